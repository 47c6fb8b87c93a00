<?xml version="1.0" encoding="UTF-8"?>
<rss version="2.0" xmlns:atom="http://www.w3.org/2005/Atom" xmlns:dc="http://purl.org/dc/elements/1.1/">
<channel>
  <title>{{ name }}: {{ asked.q | inert or "all that is new" }}</title>
  <link>{{ home }}/?{{ asked.but() }}</link>
  <description>First seen in the last {{ asked.days }} days</description>
  <lastBuildDate>{{ updated | mail_date }}</lastBuildDate>
  <atom:link rel="self" type="application/rss+xml" href="{{ home }}/feed?{{ asked.but() }}"/>
  {% for hit in hits %}
  <item>
    <title>{{ hit | heading | inert }}</title>
    <link>{{ hit.display.link or home ~ "/record/" ~ hit.display.name }}</link>
    {# Readers take a description for HTML, so it is escaped once for that and once for XML. #}
    <description>{{ hit | summary | truncate(1000) | forceescape | forceescape }}</description>
    <guid isPermaLink="false">urn:modoai:record:{{ hit.display.name }}</guid>
    <pubDate>{{ hit.display.seen | mail_date }}</pubDate>
    {% for creator in hit.display.fields.get("creator", [])[:20] %}
    <dc:creator>{{ creator | inert }}</dc:creator>
    {% endfor %}
  </item>
  {% endfor %}
</channel>
</rss>
