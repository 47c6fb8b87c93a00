"""From a stored record to the document that the index holds."""

import re
from collections.abc import Mapping, Sequence
from urllib.parse import unquote

from modoai.extractors import words
from modoai.harvester.index import dublin_core, terms
from modoai.harvester.store.stored_record import StoredRecord
from modoai.search import dates, fields, keywords
from modoai.search.corpus import PUBLIC
from modoai.search.engine import DuplicateKeys, IndexDocument, Removal
from modoai.search.fields import digest

MAX_FREQUENCY = 1000
"""A word's count is cut to this. No ranking model tells larger ones apart, and an index pays for each."""
MAX_WORDS = 2_000_000
MAX_VALUES, MAX_VALUE_LENGTH = 200, 10_000
"""Of one field, for display."""

_NOT_PROSE = frozenset(["identifier", "format", "date", "language", "rights", "relation", "type"])
_ORDERED = frozenset([*fields.SEARCHABLE, "body"])
_MIME = re.compile(r"[\w.+-]+/[\w.+-]+")
_WEB_ADDRESS = re.compile(r"https?://\S+", re.IGNORECASE)
_DOI = re.compile(r"(?:https?://(?:dx\.)?doi\.org/|doi:\s*|info:doi/)?(10\.[0-9]{4,9}/\S+)", re.IGNORECASE)
_STORED_PHRASES = 40
_WORDS_TO_TELL_BY = 3


def to_document(record: StoredRecord, store_id: str) -> IndexDocument | Removal:
    name = digest(record.source.url, record.identifier)
    # What anybody may see comes first, so that a public record shows nothing that took a password.
    variants = record.public_variants or record.variants
    xml = next((each.terms for each in variants if each.stored_terms), None)
    body = terms.read(xml or next((each.metadata for each in variants if each.prefix.startswith("tf_")), None))
    if record.deleted or body.noindex:
        return Removal(f"{store_id}-{name}")

    texts = dublin_core.fields_of(variants)
    passages = [(field, words.split(text)) for field, values in texts.items() if field != "date" for text in values]
    counts = _counts(body.counts, passages, record.identifier)
    date, kind = dates.find(" ".join(texts.get("date", []))), _kind(texts)
    link = next(filter(_WEB_ADDRESS.fullmatch, [record.identifier, *texts.get("identifier", [])]), None)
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
            "type": [kind] * bool(kind),
            "year": [date[:4]] * bool(date),
            "label": labels,
            "audience": [PUBLIC.value] * bool(record.public_variants),
            "stemmer": [body.stemmer] * bool(body.stemmer),
        },
        ranges={"date": dates.number(date), "seen": record.first_seen},
        duplicate_keys=_marks(record, texts, link, counts),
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


def _counts(counts: dict[str, int], passages: Sequence[tuple[str, list[str]]], identifier: str) -> dict[str, int]:
    # The title counts twice. A file's own words have it once already.
    titles = [] if counts else [each for each in passages if each[0] == "title"][:1]
    for field, sequence in (*passages, *titles):
        for word in () if field in _NOT_PROSE else sequence:
            counts[word] = counts.get(word, 0) + 1
    counts = counts or words.count(unquote(identifier).rpartition("/")[2].rsplit(".", 1)[0])
    most = max(1, min(MAX_FREQUENCY, MAX_WORDS // len(counts))) if sum(counts.values()) > MAX_WORDS else MAX_FREQUENCY
    if not all(counts.values()) or max(counts.values(), default=0) > most:
        return {word: min(count, most) for word, count in counts.items() if count}
    return counts


def _kind(texts: Mapping[str, list[str]]) -> str:
    """The MIME type, or else what the record calls its type."""
    return next(filter(_MIME.fullmatch, texts.get("format", [])), next(iter(texts.get("type", [])), ""))[:100]


def _marks(
    record: StoredRecord, texts: Mapping[str, list[str]], link: str | None, counts: Mapping[str, int]
) -> DuplicateKeys:
    """An identifier such as `oai:localhost:1` is in use at many repositories, so alone it proves no copy."""
    doi = next(filter(None, map(_DOI.fullmatch, texts.get("identifier", []))), None)
    address = doi[1].lower() if doi else link or " ".join([record.identifier, *texts.get("title", [])[:1]])
    marked = record.identifier.split("/", 3)[-1], record.source.url, address
    content = digest(" ".join(counts), str(sum(counts.values()))) if len(counts) >= _WORDS_TO_TELL_BY else "0"
    return DuplicateKeys(*(int(each[:15], 16) for each in (*map(digest, marked), content)))
