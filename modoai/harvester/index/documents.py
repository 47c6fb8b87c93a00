"""Converts a stored record into the document that the index holds."""

import re
from collections import Counter
from collections.abc import Collection, Mapping

from modoai.extractors import titles, words
from modoai.harvester.index import body, copy_keys, dublin_core, language, site_names
from modoai.harvester.index.body import Body
from modoai.harvester.store.addresses import public_address
from modoai.harvester.store.stored_record import StoredRecord
from modoai.search import analysis, dates, fields, keywords, names, signals
from modoai.search.corpus import PUBLIC
from modoai.search.engine import IndexDocument, Removal
from modoai.search.fields import digest
from modoai.search.languages import ENGLISH

MAX_FREQUENCY = 1000
"""The highest count that is kept for a word. Larger counts hardly change a ranking, but make the index larger."""
MAX_WORDS = 2_000_000
MAX_VALUES, MAX_VALUE_LENGTH = 200, 10_000
"""How many values of one field are kept for display, and how many characters of each."""

_NOT_PROSE = frozenset(["identifier", "format", "date", "language", "rights", "relation", "type"])
_ORDERED = frozenset([*fields.SEARCHABLE, "body"])
_MIME = re.compile(r"[\w.+-]+/[\w.+-]+")
_STORED_PHRASES = 40
_WITH_PLACEHOLDER_TITLES = ("application/pdf", "application/vnd.", "application/msword", "application/rtf")


def to_document(record: StoredRecord, store_id: str, site_name_parts: Collection[str] = ()) -> IndexDocument | Removal:
    """`site_name_parts` is what the record's source repeats in its titles."""
    name = digest(record.source.url, record.identifier)
    # Prefer the public variants, so that a public record shows nothing that needed a password.
    variants = record.public_variants or record.variants
    texts = dublin_core.fields_of(variants)
    title = next(iter(texts.get("title", [])), "")[:MAX_VALUE_LENGTH]
    content = body.read(variants, title)
    if record.deleted or content.noindex:
        return Removal(f"{store_id}-{name}")

    kind = _kind(texts)
    own_title = site_names.remove(title, site_name_parts)
    if kind.startswith(_WITH_PLACEHOLDER_TITLES) and titles.is_placeholder(title):
        own_title = ""
        texts.pop("title", None)
    passages = [(field, words.split(text)) for field, values in texts.items() if field != "date" for text in values]
    date = dates.find(" ".join(texts.get("date", [])))
    link = public_address(record.identifier, texts.get("identifier") or dublin_core.identifiers_in_package(variants))
    labels = record.source.labels_of(record.sets)
    values = {field: texts[field][:MAX_VALUES] for field in fields.DUBLIN_CORE if field in texts}
    exact = [fields.exactly(field, text) for field, listed in values.items() if field != "date" for text in listed]
    exact += [fields.exactly("identifier", record.identifier), fields.record(name)]
    tags = [(token.scope, token.word) for token in exact]
    if content.counts and not content.sequence:
        tags += [
            (fields.COUNTS_ONLY.scope, fields.COUNTS_ONLY.word),
            *signals.length_tags(sum(content.counts.values())),
        ]
    plain_counts = _plain_counts(content, texts, title, own_title)
    in_order = content.sequence or (
        [] if content.counts else [word for name, each in passages if name not in _NOT_PROSE for word in each]
    )
    of_source = [record.source.language, content.site_language]
    code = language.of_record(texts.get("language", []), of_source, plain_counts, in_order)
    # Words that a site has stemmed are found by `QueryLanguage.stemmer`.
    analysed_as = code if code and not content.stemmer else ENGLISH
    facets = {
        "language": [code] if code else [],
        "source": [record.source.url],
        "type": [kind] if kind else [],
        "year": [date[:4]] if date else [],
        "label": labels,
        "audience": [PUBLIC.value] if record.public_variants else [],
        "stemmer": [content.stemmer] if content.stemmer else [],
    }
    page = signals.of_page(own_title, link or record.identifier, content.sections)
    prose = [own_title, *(text for field in texts if field not in (*_NOT_PROSE, "title") for text in texts[field])]
    further_counts = [words.characters_in_pairs(plain_counts), content.names, names.count(" ".join(prose))]
    further_counts.append(page.counts if plain_counts else signals.words_of_file_name(link or record.identifier))
    return IndexDocument(
        key=f"{store_id}-{name}",
        words=_weighted(analysed_as, plain_counts, *further_counts),
        passages=[each for each in (*passages, ("body", content.sequence)) if each[0] in _ORDERED and each[1]],
        tags=[*tags, *page.tags, *signals.file_name_tags(record.identifier, link or "")],
        facets=facets,
        language=analysed_as,
        sections=content.sections,
        copy_marks=copy_keys.copy_marks(record, kind, code, content.counts, facets),
        ranges={"date": dates.number(date), "seen": record.first_seen},
        duplicate_keys=copy_keys.duplicate_keys(record, texts, link, plain_counts),
        display={
            "name": name,
            "identifier": record.identifier,
            "title": title if own_title else "",
            "link": link,
            "source": record.source.url,
            "source_name": record.source.name,
            "type": kind,
            "date": date,
            "language": code,
            "seen": record.first_seen,
            "labels": labels,
            "fields": {field: [text[:MAX_VALUE_LENGTH] for text in listed] for field, listed in values.items()},
            "phrases": _phrases(content, analysed_as),
        },
    )


def _plain_counts(content: Body, texts: Mapping[str, list[str]], title: str, own_title: str) -> dict[str, int]:
    """Returns the counts of the words in the body and in the metadata, without the site's name."""
    counts = Counter(content.counts)
    for field, values in texts.items():
        if field not in _NOT_PROSE:
            counts.update(words.split(" ".join([own_title, *values[1:]] if field == "title" else values)))
    if content.counts:  # They have the title already.
        counts.subtract(words.split(title))
    return counts if min(counts.values(), default=1) > 0 else +counts


def _weighted(code: str, *parts: Mapping[str, int]) -> dict[str, int]:
    """Adds up the counts, and limits them."""
    counts = dict(parts[0])
    if code == ENGLISH:
        for word in counts.keys() & analysis.stop_words(code):
            counts[word] = signals.damped(counts[word])
    for part in parts[1:]:
        for word, count in part.items():
            counts[word] = counts.get(word, 0) + count
    max_count = MAX_FREQUENCY
    if sum(counts.values()) > MAX_WORDS:
        max_count = max(1, min(MAX_FREQUENCY, MAX_WORDS // len(counts)))
    if max(counts.values(), default=0) > max_count:
        return {word: min(count, max_count) for word, count in counts.items()}
    return counts


def _phrases(content: Body, code: str) -> dict[str, int]:
    """Returns the most frequent phrases. Those of a text are found only when its record's page is shown."""
    counted = keywords.phrase_counts([] if content.sections else [content.sequence], code)
    return {phrase: count for phrase, count in counted.most_common(_STORED_PHRASES) if count > 1}


def _kind(texts: Mapping[str, list[str]]) -> str:
    """Returns the record's MIME type, or else its Dublin Core type."""
    return next(filter(_MIME.fullmatch, texts.get("format", [])), next(iter(texts.get("type", [])), ""))[:100]
