<?xml version="1.0" encoding="UTF-8"?>
{% import "sru/parts.xml" as parts %}
<searchRetrieveResponse xmlns="{{ parts.namespace(version, "sruResponse") }}">
<version>{{ version }}</version>
<numberOfRecords>{{ total | default(0) }}</numberOfRecords>
{% if hits | default([]) %}
<records>
{% for hit in hits %}
{% call parts.record(version, schema, escaped, start + loop.index0) %}
<srw_dc:dc xmlns:srw_dc="info:srw/schema/1/dc-schema" xmlns:dc="http://purl.org/dc/elements/1.1/">
  {% for field in dublin_core %}
  {% for text in hit.display.fields.get(field, []) %}
  <dc:{{ field }}>{{ text }}</dc:{{ field }}>
  {% endfor %}
  {% endfor %}
  {% if hit.display.identifier not in hit.display.fields.get("identifier", []) %}
  <dc:identifier>{{ hit.display.identifier }}</dc:identifier>
  {% endif %}
</srw_dc:dc>
{% endcall %}
{% endfor %}
</records>
{% if start + hits | length <= total %}
<nextRecordPosition>{{ start + hits | length }}</nextRecordPosition>
{% endif %}
{% endif %}
{{ parts.diagnostics(version, diagnostic) }}
{% if suggestions | default({}) %}
<extraResponseData>
  <suggestions xmlns="urn:modoai:sru:1">
    {% if corrected %}
    <didYouMean>{{ corrected }}</didYouMean>
    {% endif %}
    {% for kind, by_word in suggestions.items() %}
    {% for word, others in by_word.items() %}
    <{{ kind }} of="{{ word }}">{% for other in others %}<word>{{ other }}</word>{% endfor %}</{{ kind }}>
    {% endfor %}
    {% endfor %}
  </suggestions>
</extraResponseData>
{% endif %}
</searchRetrieveResponse>
