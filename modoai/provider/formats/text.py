"""Gives a resource in the format `text`, or as word counts if the caller may not read it."""

from modoai.metadata import text
from modoai.provider.content.resource import SiteResource
from modoai.provider.formats import terms


def write(resource: SiteResource) -> str:
    if resource.index_only:
        return terms.write_counts(resource)
    sections = resource.text()
    noindex = bool(resource.summary().noindex)
    return text.write(sections, resource.endpoint, noindex=noindex, stemmer=resource.analysis.stemmer)
