"""From a stored record to the document that the index holds."""

import re
from collections import Counter
from urllib.parse import unquote

from lxml import etree
from lxml.etree import _Element as Element

from modoai.extractors import words
from modoai.harvester.page import LOCAL
from modoai.harvester.store import Stored
from modoai.protocol.namespaces import DIDL, HEADERS, TERMS
from modoai.search import analysis
from modoai.search.engine import Document

MAX_FREQUENCY = 1000
"""A word's count is cut to this. No ranking model tells larger ones apart, and an index pays for each."""
MAX_WORDS = 2_000_000

_WORDLESS = (DIDL.namespace, HEADERS.namespace, TERMS.namespace)
_NOT_PROSE = frozenset(["identifier", "format", "date", "language", "rights", "relation", "type"])
_YEAR = re.compile(r"(?<!\d)[12]\d{3}(?!\d)")
_PARSER = etree.XMLParser(resolve_entities=False, no_network=True, huge_tree=True, recover=True)


def to_document(record: Stored) -> Document:
    # What anybody may see comes first, so that a public record shows nothing that took a password.
    versions = [version for version in record.versions if not version.user] or record.versions
    roots = {version.prefix: _parse(version.metadata) for version in reversed(versions)}
    described = roots.get("oai_dc")
    if described is None:
        described = next(
            (root for root in roots.values() if root is not None and etree.QName(root).namespace not in _WORDLESS), None
        )
    fields = _fields(described)
    title = next(iter(fields.get("title", [])), "")

    terms = next((_parse(version.terms) for version in versions if version.packed_terms), None)
    if terms is None:
        terms = next((root for root in roots.values() if root is not None and LOCAL[root.tag] == "terms"), None)
    prose = " ".join(text for name, texts in fields.items() if name not in _NOT_PROSE for text in texts)
    counts = Counter(_counts(terms))
    # The title is in either text already, so it counts twice.
    counts.update(words.count(prose if counts else f"{title} {prose}"))
    if not counts:
        counts.update(words.count(unquote(record.identifier).rpartition("/")[2].rsplit(".", 1)[0]))

    kind = next((each for each in fields.get("format", []) if "/" in each), next(iter(fields.get("type", [])), ""))
    year = _YEAR.search(" ".join(fields.get("date", [])))
    facets = {"source": record.source, "type": kind[:100], "year": year[0] if year else ""}
    return Document(
        key=str(record.id),
        counts=_capped(analysis.stem_counts(counts)),
        title=analysis.stems(words.split(title)),
        facets={name: value for name, value in facets.items() if value},
        display={"identifier": record.identifier, "title": title, "source": record.source},
    )


def _parse(xml: str | None) -> Element | None:
    return etree.fromstring(xml, _PARSER) if xml else None


def _fields(root: Element | None) -> dict[str, list[str]]:
    """Texts by element name. In a format other than Dublin Core, `title` mostly means the same."""
    fields: dict[str, list[str]] = {}
    for element in () if root is None else root.iter("*"):
        if text := " ".join(" ".join([element.text or "", *(child.tail or "" for child in element)]).split()):
            fields.setdefault(LOCAL[element.tag], []).append(text)
    return fields


def _counts(terms: Element | None) -> dict[str, int]:
    counts: dict[str, int] = {}
    for term in () if terms is None else terms:
        name, frequency = term.get("name", ""), term.get("freq", "1")
        count = int(frequency[:9]) if frequency.isascii() and frequency.isdigit() else 1
        # A stranger's "word" may be any text at all.
        for word in (
            (name,) if name.isascii() and name.isalnum() and name.islower() and len(name) < 64 else words.split(name)
        ):
            counts[word] = counts.get(word, 0) + count
    return counts


def _capped(counts: dict[str, int]) -> dict[str, int]:
    most = max(1, min(MAX_FREQUENCY, MAX_WORDS // len(counts))) if sum(counts.values()) > MAX_WORDS else MAX_FREQUENCY
    return {word: count if count < most else most for word, count in counts.items() if count}
