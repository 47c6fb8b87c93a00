"""Writes `oai_dc`: unqualified Dublin Core."""

from functools import lru_cache

from modoai.protocol import datestamps
from modoai.protocol.namespaces import DC, OAI_DC
from modoai.protocol.xmltext import element
from modoai.provider.content.resource import SiteResource

_INDEX_ONLY = element("dc:rights", "Access is restricted. Only the title and the word counts are offered.")


def write(resource: SiteResource) -> str:
    summary = resource.visible_summary()
    formats = [resource.mime]
    if not resource.index_only:
        formats.append(f"{resource.size} bytes")
    if summary.extent:
        formats.append(summary.extent)
    formats += [other.mime for other in resource.others]

    parts = [_start_tag(resource.endpoint)]
    if summary.title:
        parts.append(element("dc:title", summary.title))
    if summary.creators:
        parts += _elements("dc:creator", summary.creators.splitlines())
    if summary.subjects:
        parts += _elements("dc:subject", summary.subjects.splitlines())
    if summary.description:
        parts.append(element("dc:description", summary.description))
    parts.append(element("dc:date", summary.date or datestamps.write(resource.modified)))
    parts += _elements("dc:format", formats)
    parts.append(element("dc:identifier", resource.url))
    if resource.address() != resource.path:
        parts.append(element("dc:identifier", resource.public_url()))
    if summary.language:
        parts.append(element("dc:language", summary.language))
    if resource.others:
        parts += _elements("dc:relation", [other.url for other in resource.others])
    if resource.index_only:
        parts.append(_INDEX_ONLY)
    return "".join(parts) + "</oai_dc:dc>"


@lru_cache(maxsize=64)
def _start_tag(endpoint: str) -> str:
    return f'<oai_dc:dc {OAI_DC.declare(endpoint, "oai_dc")} xmlns:dc="{DC}">'


def _elements(name: str, texts: list[str]) -> list[str]:
    return [element(name, text) for text in texts]
