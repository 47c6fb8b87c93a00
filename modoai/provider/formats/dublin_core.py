"""`oai_dc`."""

from modoai.protocol import datestamps
from modoai.protocol.namespaces import DC, OAI_DC
from modoai.protocol.xmltext import element
from modoai.provider.formats.context import Context
from modoai.provider.resource import Resource

_INDEX_ONLY = "Access is restricted. Only the title and the word counts are offered."


def write(resource: Resource, context: Context) -> str:
    document = resource.document()
    fields = [
        ("dc:title", document.title),
        *(("dc:creator", creator) for creator in document.creators),
        ("dc:description", document.description),
        ("dc:date", datestamps.write(resource.modified)),
        ("dc:format", resource.mime),
        ("dc:format", "" if resource.index_only else f"{resource.size} bytes"),
        ("dc:identifier", resource.url),
        ("dc:language", document.language),
        ("dc:rights", _INDEX_ONLY if resource.index_only else ""),
    ]
    elements = "".join([element(name, value) for name, value in fields if value])
    return f'<oai_dc:dc {OAI_DC.declare(context.base_url, "oai_dc")} xmlns:dc="{DC}">{elements}</oai_dc:dc>'
