"""Describes a resource in `oai_dc`."""

from modoai.metadata import oai_dc
from modoai.protocol import datestamps
from modoai.provider.content.resource import SiteResource

_INDEX_ONLY = "Access is restricted. Only the title and the word counts are offered."


def write(resource: SiteResource) -> str:
    summary = resource.visible_summary()
    formats = [resource.mime]
    if not resource.index_only:
        formats.append(f"{resource.size} bytes")
    if summary.extent:
        formats.append(summary.extent)
    formats += [other.mime for other in resource.others]
    identifiers = [resource.url] if resource.address() == resource.path else [resource.url, resource.public_url()]
    return oai_dc.write(
        summary,
        datestamps.write(resource.modified),
        formats,
        identifiers,
        relations=[other.url for other in resource.others],
        rights=_INDEX_ONLY if resource.index_only else "",
    )
