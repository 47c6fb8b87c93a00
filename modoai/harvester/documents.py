"""From a stored record to the document that the index holds."""

import re
from collections import Counter
from urllib.parse import unquote

from lxml import etree
from lxml.etree import _Element as Element

from modoai.extractors import words
from modoai.extractors.analysis import STEMMED, stemmers
from modoai.harvester.page import LOCAL
from modoai.harvester.store import Stored
from modoai.protocol.namespaces import DIDL, HEADERS, TERMS
from modoai.search import analysis
from modoai.search.engine import FIELDS, Document, Removal

MAX_FREQUENCY = 1000
"""A word's count is cut to this. No ranking model tells larger ones apart, and an index pays for each."""
MAX_WORDS = 2_000_000

_WORDLESS = (DIDL.namespace, HEADERS.namespace, TERMS.namespace)
_NOT_PROSE = frozenset(["identifier", "format", "date", "language", "rights", "relation", "type"])
_YEAR = re.compile(r"(?<!\d)[12]\d{3}(?!\d)")
_POSITION = re.compile(r"[0-9]{1,9}")
_PARSER = etree.XMLParser(resolve_entities=False, no_network=True, huge_tree=True, recover=True)


def to_document(record: Stored) -> Document | Removal:
    if record.deleted:
        return Removal(str(record.id))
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
    if terms is not None and terms.get("noindex") in ("true", "1"):
        return Removal(str(record.id))
    prose = " ".join(text for name, texts in fields.items() if name not in _NOT_PROSE for text in texts)
    counts = Counter(_counts(terms))
    # The title is in either text already, so it counts twice.
    counts.update(words.count(prose if counts else f"{title} {prose}"))
    if not counts:
        counts.update(words.count(unquote(record.identifier).rpartition("/")[2].rsplit(".", 1)[0]))

    kind = next((each for each in fields.get("format", []) if "/" in each), next(iter(fields.get("type", [])), ""))
    year = _YEAR.search(" ".join(fields.get("date", [])))
    facets = {"source": record.source, "type": kind[:100], "year": year[0] if year else "", "stemmer": _stemmer(terms)}
    return Document(
        key=str(record.id),
        counts=_capped(analysis.stem_counts(counts)),
        passages=[
            *((name, analysis.stems(words.split(text))) for name in FIELDS for text in fields.get(name, [])),
            ("body", analysis.stems(_sequence(terms))),
        ],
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


def _sequence(terms: Element | None) -> list[str]:
    """The words in their order, where the source has given positions."""
    if terms is None or not len(terms) or terms[0].get("at") is None:
        return []
    placed = {
        int(position): name
        for term in terms
        for name in [term.get("name", "")]
        for position in _POSITION.findall(term.get("at", ""))
    }
    return words.split(" ".join(placed[position] for position in sorted(placed)[:MAX_WORDS]))


def _stemmer(terms: Element | None) -> str:
    steps = "" if terms is None else terms.get("analysis", "")
    return next((name for name in stemmers() if STEMMED + name in steps.split()), "") if STEMMED in steps else ""


def _capped(counts: dict[str, int]) -> dict[str, int]:
    most = max(1, min(MAX_FREQUENCY, MAX_WORDS // len(counts))) if sum(counts.values()) > MAX_WORDS else MAX_FREQUENCY
    return {word: count if count < most else most for word, count in counts.items() if count}
