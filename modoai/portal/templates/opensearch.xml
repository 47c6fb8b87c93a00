<?xml version="1.0" encoding="UTF-8"?>
<OpenSearchDescription xmlns="http://a9.com/-/spec/opensearch/1.1/">
  <ShortName>{{ name[:16] }}</ShortName>
  <Description>Search {{ name }}</Description>
  <InputEncoding>UTF-8</InputEncoding>
  <Url type="text/html" template="{{ home }}/?q={searchTerms}"/>
  <Url type="application/x-suggestions+json" rel="suggestions" template="{{ home }}/suggest.json?q={searchTerms}"/>
  <Url type="application/rss+xml" template="{{ home }}/feed?q={searchTerms}"/>
  <Url type="application/atom+xml" template="{{ home }}/feed?format=atom&amp;q={searchTerms}"/>
</OpenSearchDescription>
