<?xml version="1.0" encoding="UTF-8"?>
{% import "sru/parts.xml" as parts %}
<explainResponse xmlns="{{ parts.namespace(version, "sruResponse") }}">
<version>{{ version }}</version>
{% call parts.record(version, "http://explain.z3950.org/dtd/2.0/", escaped) %}
<explain xmlns="http://explain.z3950.org/dtd/2.0/">
  <serverInfo protocol="SRU" version="{{ version }}" transport="{{ endpoint.scheme }}">
    <host>{{ endpoint.hostname }}</host>
    <port>{{ endpoint.port or (443 if endpoint.scheme == "https" else 80) }}</port>
    <database>{{ endpoint.path[1:] }}</database>
  </serverInfo>
  <databaseInfo>
    <title>{{ name }}</title>
    <description>Harvested records. x-database takes a source or a label, and x-spell and x-thesaurus take 0 to 3.</description>
  </databaseInfo>
  <indexInfo>
    {% for prefix, identifier in context_sets.items() %}
    <set name="{{ prefix }}" identifier="{{ identifier }}"/>
    {% endfor %}
    <index search="true" scan="true" sort="false"><title>Any word</title><map><name set="cql">serverChoice</name></map></index>
    <index search="true" scan="false" sort="false"><title>All records</title><map><name set="cql">allRecords</name></map></index>
    {% for field in dublin_core %}
    <index search="true" scan="{{ (field != "date") | lower }}" sort="true"><title>{{ field | capitalize }}</title><map><name set="dc">{{ field }}</name></map></index>
    {% endfor %}
  </indexInfo>
  <schemaInfo>
    <schema identifier="{{ schema }}" name="dc" sort="false" retrieve="true"><title>Dublin Core</title></schema>
  </schemaInfo>
  <configInfo>
    <default type="numberOfRecords">{{ limits[0] }}</default>
    <default type="contextSet">dc</default>
    <setting type="maximumRecords">{{ limits[1] }}</setting>
    {% for relation in ["=", "==", "any", "all", "adj", "<", "<=", ">", ">=", "<>", "within"] %}
    <supports type="relation">{{ relation }}</supports>
    {% endfor %}
    <supports type="maskingCharacter">*</supports>
    <supports type="maskingCharacter">?</supports>
    <supports type="proximity"/>
    <supports type="sort"/>
  </configInfo>
</explain>
{% endcall %}
{{ parts.diagnostics(version, diagnostic) }}
</explainResponse>
