<?xml version="1.0" encoding="UTF-8"?>
{% import "sru/parts.xml" as parts %}
<scanResponse xmlns="{{ parts.namespace(version, "scan") }}">
<version>{{ version }}</version>
{% if terms | default([]) %}
{# YAZ misreads a list with white space between its terms. #}
<terms>
  {%- for value, count, where in terms -%}
  <term><value>{{ value }}</value><numberOfRecords>{{ count }}</numberOfRecords><whereInList>{{ where }}</whereInList></term>
  {%- endfor -%}
</terms>
{% endif %}
{{ parts.diagnostics(version, diagnostic) }}
</scanResponse>
