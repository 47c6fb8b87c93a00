"""Writes the index formats: a resource's words, with how often or where each occurs.

A word holds only letters, digits and marks, so it needs no escaping.
"""

from modoai.protocol.namespaces import TERMS
from modoai.provider.content.resource import SiteResource


def write_counts(resource: SiteResource) -> str:
    return _terms(resource, resource.counts().replace(" ", '" freq="'))


def write_names(resource: SiteResource) -> str:
    return _terms(resource, "\n".join(resource.counts().split()[::2]))


def write_positions(resource: SiteResource) -> str:
    if resource.index_only:
        return write_counts(resource)  # Positions would give the whole text away.
    positions: dict[str, list[str]] = {}
    for position, word in enumerate(resource.words()):
        if word:
            positions.setdefault(word, []).append(str(position))
    lines = (f'{word}" freq="{len(at)}" at="{" ".join(at)}' for word, at in sorted(positions.items()))
    return _terms(resource, "\n".join(lines))


def _terms(resource: SiteResource, lines: str) -> str:
    """Returns the `terms` element. Each line has the text between the first and the last quotation mark of one term."""
    terms = '<term name="{}"/>'.format(lines.replace("\n", '"/><term name="')) if lines else ""
    summary = resource.summary()
    noindex = ' noindex="true"' if summary.noindex else ""
    attributes = f'length="{summary.length}" analysis="{resource.analysis.declaration}"{noindex}'
    return f"<terms {TERMS.declare(resource.endpoint)} {attributes}>{terms}</terms>"
