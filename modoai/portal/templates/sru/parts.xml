{% macro namespace(version, kind) -%}
{{ "http://docs.oasis-open.org/ns/search-ws/" ~ kind if version == "2.0" else "http://www.loc.gov/zing/srw/" ~ ("diagnostic/" if kind == "diagnostic" else "") }}
{%- endmacro %}

{% macro record(version, schema, escaped, position=none) %}
{% set packing = "recordXMLEscaping" if version == "2.0" else "recordPacking" %}
<record>
  <recordSchema>{{ schema }}</recordSchema>
  <{{ packing }}>{{ "string" if escaped else "xml" }}</{{ packing }}>
  <recordData>{{ caller() | trim | forceescape if escaped else caller() | trim }}</recordData>
  {% if position %}
  <recordPosition>{{ position }}</recordPosition>
  {% endif %}
</record>
{% endmacro %}

{% macro diagnostics(version, diagnostic) %}
{% if diagnostic %}
<diagnostics>
  <diagnostic xmlns="{{ namespace(version, "diagnostic") }}">
    <uri>info:srw/diagnostic/1/{{ diagnostic.code.value }}</uri>
    <details>{{ diagnostic.details }}</details>
    <message>{{ diagnostic.message }}</message>
  </diagnostic>
</diagnostics>
{% endif %}
{% endmacro %}
