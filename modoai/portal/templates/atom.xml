<?xml version="1.0" encoding="UTF-8"?>
<feed xmlns="http://www.w3.org/2005/Atom">
  <title type="text">{{ name }}: {{ params.q or "all that is new" }}</title>
  <subtitle>First seen in the last {{ params.days }} days{{ ". " ~ repairs | join(" ") if repairs }}</subtitle>
  <id>{{ home }}/feed?format=atom&amp;{{ params.query_string() }}</id>
  <link rel="self" href="{{ home }}/feed?format=atom&amp;{{ params.query_string() }}"/>
  <link rel="alternate" href="{{ home }}/?{{ params.query_string() }}"/>
  <updated>{{ updated | datestamp }}</updated>
  <author><name>{{ name }}</name></author>
  {% for hit, copies, first_seen in items %}
  <entry{% if hit.display.language %} xml:lang="{{ hit.display.language }}"{% endif %}>
    <title type="text">{{ hit | heading }}</title>
    <id>urn:modoai:record:{{ copies[0].display.name }}</id>
    <link rel="alternate" href="{{ hit | url(home) }}"/>
    <updated>{{ first_seen | datestamp }}</updated>
    <summary type="text">{{ snippets.of(hit).text }}</summary>
    {% for creator in hit.display.fields.get("creator", [])[:20] %}
    <author><name>{{ creator }}</name></author>
    {% endfor %}
  </entry>
  {% endfor %}
</feed>
