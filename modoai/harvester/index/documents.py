"""Converts a stored record into the document that the index holds."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from urllib.parse import unquote

from modoai.extractors import analysis, words
from modoai.harvester.index import dublin_core, terms
from modoai.harvester.index import text as text_format
from modoai.harvester.store.stored_record import StoredRecord
from modoai.search import dates, fields, keywords
from modoai.search.corpus import PUBLIC
from modoai.search.engine import DuplicateKeys, IndexDocument, Removal
from modoai.search.fields import digest

MAX_FREQUENCY = 1000
"""The highest count that is kept for a word. Larger counts hardly change a ranking, but make the index larger."""
MAX_WORDS = 2_000_000
MAX_VALUES, MAX_VALUE_LENGTH = 200, 10_000
"""How many values of one field are kept for display, and how many characters of each."""

_NOT_PROSE = frozenset(["identifier", "format", "date", "language", "rights", "relation", "type"])
_ORDERED = frozenset([*fields.SEARCHABLE, "body"])
_MIME = re.compile(r"[\w.+-]+/[\w.+-]+")
_WEB_ADDRESS = re.compile(r"https?://\S+", re.IGNORECASE)
_DOI = re.compile(r"(?:https?://(?:dx\.)?doi\.org/|doi:\s*|info:doi/)?(10\.[0-9]{4,9}/\S+)", re.IGNORECASE)
_STORED_PHRASES = 40
_MIN_WORDS_FOR_DIGEST = 3


def to_document(record: StoredRecord, store_id: str) -> IndexDocument | Removal:
    name = digest(record.source.url, record.identifier)
    # Prefer the public variants, so that a public record shows nothing that needed a password.
    variants = record.public_variants or record.variants
    xml = next((each.terms for each in variants if each.stored_terms), None)
    indexes = (each.metadata for each in variants if each.prefix.startswith("tf_") or each.prefix == "text")
    body = _body(xml or next(indexes, None) or "")
    if record.deleted or body.noindex:
        return Removal(f"{store_id}-{name}")

    texts = dublin_core.fields_of(variants)
    passages = [(field, words.split(text)) for field, values in texts.items() if field != "date" for text in values]
    counts = _counts(body.counts, passages, record.identifier)
    date = dates.find(" ".join(texts.get("date", [])))
    kind = _kind(texts)
    link = _link(record.identifier, texts.get("identifier") or dublin_core.identifiers_in_package(variants))
    labels = record.source.labels_of(record.sets)
    values = {field: texts[field][:MAX_VALUES] for field in fields.DUBLIN_CORE if field in texts}
    exact = [fields.exactly(field, text) for field, listed in values.items() if field != "date" for text in listed]
    exact += [fields.exactly("identifier", record.identifier), fields.record(name)]
    phrases = keywords.phrase_counts([body.sequence]).most_common(_STORED_PHRASES) if body.sequence else []
    return IndexDocument(
        key=f"{store_id}-{name}",
        words=counts,
        passages=[each for each in (*passages, ("body", body.sequence)) if each[0] in _ORDERED and each[1]],
        tags=[(token.scope, token.word) for token in exact],
        facets={
            "source": [record.source.url],
            "type": [kind] if kind else [],
            "year": [date[:4]] if date else [],
            "label": labels,
            "audience": [PUBLIC.value] if record.public_variants else [],
            "stemmer": [body.stemmer] if body.stemmer else [],
        },
        ranges={"date": dates.number(date), "seen": record.first_seen},
        duplicate_keys=_duplicate_keys(record, texts, link, counts),
        display={
            "name": name,
            "identifier": record.identifier,
            "title": next(iter(texts.get("title", [])), "")[:MAX_VALUE_LENGTH],
            "link": link,
            "source": record.source.url,
            "source_name": record.source.name,
            "type": kind,
            "date": date,
            "seen": record.first_seen,
            "labels": labels,
            "fields": {field: [text[:MAX_VALUE_LENGTH] for text in listed] for field, listed in values.items()},
            "phrases": {phrase: count for phrase, count in phrases if count > 1},
        },
    )


def _body(xml: str) -> terms.Terms:
    if (found := text_format.read(xml)) is None:
        return terms.read(xml)
    sections, noindex = found
    stemmer = text_format.stemmer(xml)
    sequence = words.split("\n".join(f"{section.heading}\n{section.text}" for section in sections))
    sequence = analysis.stem(sequence, stemmer) if stemmer else sequence
    return terms.Terms(dict(Counter(sorted(sequence))), sequence, stemmer, noindex)


def _counts(counts: dict[str, int], passages: Sequence[tuple[str, list[str]]], identifier: str) -> dict[str, int]:
    # The title counts twice. If the file's own words are given, they already include it once.
    titles = [] if counts else [each for each in passages if each[0] == "title"][:1]
    for field, sequence in (*passages, *titles):
        if field in _NOT_PROSE:
            continue
        for word in sequence:
            counts[word] = counts.get(word, 0) + 1
    counts = counts or words.count(unquote(identifier).rpartition("/")[2].rsplit(".", 1)[0])
    max_count = MAX_FREQUENCY
    if sum(counts.values()) > MAX_WORDS:
        max_count = max(1, min(MAX_FREQUENCY, MAX_WORDS // len(counts)))
    if not all(counts.values()) or max(counts.values(), default=0) > max_count:
        return {word: min(count, max_count) for word, count in counts.items() if count}
    return counts


def _link(identifier: str, identifiers: Sequence[str]) -> str | None:
    """Returns the address to which a hit leads.

    A modoai site gives a record's identifier, and then its public address on the same host.
    """
    links = list(filter(_WEB_ADDRESS.fullmatch, identifiers))
    if len(links) == 2 and links[0] == identifier and links[1].split("/")[:3] == identifier.split("/")[:3]:
        return links[1]
    return next(filter(_WEB_ADDRESS.fullmatch, [identifier, *identifiers]), None)


def _kind(texts: Mapping[str, list[str]]) -> str:
    """Returns the record's MIME type, or else its Dublin Core type."""
    return next(filter(_MIME.fullmatch, texts.get("format", [])), next(iter(texts.get("type", [])), ""))[:100]


def _duplicate_keys(
    record: StoredRecord, texts: Mapping[str, list[str]], link: str | None, counts: Mapping[str, int]
) -> DuplicateKeys:
    """Returns the keys by which copies of a record are found.

    Many repositories use identifiers such as `oai:localhost:1`, so an equal identifier alone does not show a copy.
    """
    doi = next(filter(None, map(_DOI.fullmatch, texts.get("identifier", []))), None)
    address = doi[1].lower() if doi else link or " ".join([record.identifier, *texts.get("title", [])[:1]])
    identities = record.identifier.split("/", 3)[-1], record.source.url, address
    content = digest(" ".join(counts), str(sum(counts.values()))) if len(counts) >= _MIN_WORDS_FOR_DIGEST else "0"
    return DuplicateKeys(*(int(each[:15], 16) for each in (*map(digest, identities), content)))
