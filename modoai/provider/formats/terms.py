"""The index formats: a resource's words, with how often or where each occurs.

A word holds only letters, digits and marks, so it needs no escaping.
"""

from modoai.protocol.namespaces import TERMS
from modoai.provider.content.resource import Resource


def write_counts(resource: Resource) -> str:
    return _terms(resource, resource.counts().replace(" ", '" freq="'))


def write_names(resource: Resource) -> str:
    return _terms(resource, "\n".join(resource.counts().split()[::2]))


def write_positions(resource: Resource) -> str:
    if resource.index_only:
        return write_counts(resource)  # Positions would give the whole text away.
    positions: dict[str, list[str]] = {}
    for position, word in enumerate(resource.words()):
        if word:
            positions.setdefault(word, []).append(str(position))
    lines = (f'{word}" freq="{len(at)}" at="{" ".join(at)}' for word, at in sorted(positions.items()))
    return _terms(resource, "\n".join(lines))


def _terms(resource: Resource, lines: str) -> str:
    """Each line holds what goes between a term's first and last quotation mark."""
    terms = lines and '<term name="{}"/>'.format(lines.replace("\n", '"/><term name="'))
    summary = resource.summary()
    noindex = ' noindex="true"' * bool(summary.noindex)
    attributes = f'length="{summary.length}" analysis="{resource.desk.settings.analysis.declaration}"{noindex}'
    return f"<terms {TERMS.declare(resource.endpoint)} {attributes}>{terms}</terms>"
