"""`oai_dc`."""

from modoai.protocol import datestamps
from modoai.protocol.namespaces import DC, OAI_DC
from modoai.protocol.xmltext import element
from modoai.provider.resource import Resource

_INDEX_ONLY = "Access is restricted. Only the title and the word counts are offered."


def write(resource: Resource) -> str:
    document = resource.document()
    fields = [
        ("dc:title", document.title),
        *(("dc:creator", creator) for creator in document.creators),
        *(("dc:subject", subject) for subject in document.subjects),
        ("dc:description", document.description),
        ("dc:date", document.date or datestamps.write(resource.modified)),
        ("dc:format", resource.mime),
        ("dc:format", "" if resource.index_only else f"{resource.size} bytes"),
        ("dc:format", document.extent),
        *(("dc:format", other.mime) for other in resource.others),
        ("dc:identifier", resource.url),
        ("dc:language", document.language),
        *(("dc:relation", other.url) for other in resource.others),
        ("dc:rights", _INDEX_ONLY if resource.index_only else ""),
    ]
    elements = "".join([element(name, value) for name, value in fields if value])
    return f'<oai_dc:dc {OAI_DC.declare(resource.endpoint, "oai_dc")} xmlns:dc="{DC}">{elements}</oai_dc:dc>'
