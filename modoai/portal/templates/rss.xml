<?xml version="1.0" encoding="UTF-8"?>
<rss version="2.0" xmlns:atom="http://www.w3.org/2005/Atom" xmlns:dc="http://purl.org/dc/elements/1.1/">
<channel>
  <title>{{ name }}: {{ params.q | without_angle_brackets or "all that is new" }}</title>
  <link>{{ home }}/?{{ params.query_string() }}</link>
  <description>First seen in the last {{ params.days }} days{{ (". " ~ repairs | join(" ")) | without_angle_brackets if repairs }}</description>
  <lastBuildDate>{{ updated | mail_date }}</lastBuildDate>
  <atom:link rel="self" type="application/rss+xml" href="{{ home }}/feed?{{ params.query_string() }}"/>
  {% for hit, copies, first_seen in items %}
  <item>
    <title>{{ hit | heading | without_angle_brackets }}</title>
    <link>{{ hit | url(home) }}</link>
    {# Feed readers treat a description as HTML, so it is escaped once for HTML and once for XML. #}
    <description>{{ snippets.of(hit).text | forceescape | forceescape }}</description>
    <guid isPermaLink="false">urn:modoai:record:{{ copies[0].display.name }}</guid>
    <pubDate>{{ first_seen | mail_date }}</pubDate>
    {% if hit.display.language %}
    <dc:language>{{ hit.display.language }}</dc:language>
    {% endif %}
    {% for creator in hit.display.fields.get("creator", [])[:20] %}
    <dc:creator>{{ creator | without_angle_brackets }}</dc:creator>
    {% endfor %}
  </item>
  {% endfor %}
</channel>
</rss>
