"""Writes `oai_dc`: unqualified Dublin Core."""

from collections.abc import Iterable, Sequence

from modoai.extractors.summary import Summary
from modoai.protocol.namespaces import DC, OAI_DC
from modoai.protocol.xmltext import element

_START_TAG = f'<oai_dc:dc {OAI_DC.declare("", "oai_dc")} xmlns:dc="{DC}">'


def write(
    summary: Summary,
    modified: str,
    formats: Sequence[str],
    identifiers: Sequence[str],
    *,
    relations: Sequence[str] = (),
    rights: str = "",
) -> str:
    """The datestamp `modified` is the date of a document that states none."""
    parts = [_START_TAG]
    if summary.title:
        parts.append(element("dc:title", summary.title))
    if summary.creators:
        parts += _elements("dc:creator", summary.creators.splitlines())
    if summary.subjects:
        parts += _elements("dc:subject", summary.subjects.splitlines())
    if summary.description:
        parts.append(element("dc:description", summary.description))
    parts.append(element("dc:date", summary.date or modified))
    parts += _elements("dc:format", formats)
    parts += _elements("dc:identifier", identifiers)
    if summary.language:
        parts.append(element("dc:language", summary.language))
    if relations:
        parts += _elements("dc:relation", relations)
    if rights:
        parts.append(element("dc:rights", rights))
    return "".join(parts) + "</oai_dc:dc>"


def _elements(name: str, texts: Iterable[str]) -> list[str]:
    return [element(name, text) for text in texts]
