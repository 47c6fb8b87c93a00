"""Writes the index formats: a resource's words, with how often or where each occurs."""

from modoai.protocol import terms
from modoai.provider.content.resource import SiteResource


def write_counts(resource: SiteResource) -> str:
    counts = resource.counts()
    return _terms(resource, counts if resource.counts_as_lines else terms.elements_of_counts(counts))


def write_names(resource: SiteResource) -> str:
    return _terms(resource, terms.elements("\n".join(resource.counts().split()[::2])))


def write_positions(resource: SiteResource) -> str:
    if resource.index_only:
        return write_counts(resource)  # Positions would give the whole text away.
    positions: dict[str, list[str]] = {}
    for position, word in enumerate(resource.words()):
        if word:
            positions.setdefault(word, []).append(str(position))
    lines = (f'{word}" freq="{len(at)}" at="{" ".join(at)}' for word, at in sorted(positions.items()))
    return _terms(resource, terms.elements("\n".join(lines)))


def _terms(resource: SiteResource, content: str) -> str:
    summary, analysis = resource.summary(), resource.analysis.declaration
    return terms.write(content, int(summary.length), analysis, resource.endpoint, noindex=bool(summary.noindex))
