"""Computes the numbers by which `search/copies.py` finds the copies and the translations of a record."""

import re
import zlib
from collections.abc import Mapping
from urllib.parse import unquote

from modoai.extractors.page_head import HTML_TYPES
from modoai.harvester.store.stored_record import StoredRecord
from modoai.search import analysis, copies
from modoai.search.engine import CopyMarks, DuplicateKeys
from modoai.search.fields import digest

_DOI = re.compile(r"(?:https?://(?:dx\.)?doi\.org/|doi:\s*|info:doi/)?(10\.[0-9]{4,9}/\S+)", re.IGNORECASE)
_MIN_WORDS_FOR_DIGEST = 3
_OTHER_CODES = {"no": "no|nb|nn", "he": "he|iw"}
_SKETCH_WORDS, _SKETCH_BITS = 12, 61
_PAGE = re.compile(r"(?P<stem>.*?)(?:/index|/README)?(?:\.html?|/)?")
_SOURCE_TEXT = re.compile(r"(?P<stem>.*?)(?:/index|/README)?(?:\.html)?\.(?:md|markdown|rst)(?P<published>\.txt)?")
_SPHINX_SOURCE = re.compile(r"(?P<site>.*)/_sources(?P<stem>/.*?)??(?:/index)?(?:\.[a-z]+)?\.txt")


def duplicate_keys(
    record: StoredRecord, texts: Mapping[str, list[str]], link: str | None, counts: Mapping[str, int]
) -> DuplicateKeys:
    """`counts` has the words of the body or, if there is none, of the metadata.

    Many repositories use identifiers such as `oai:localhost:1`, so an equal identifier alone does not show a copy.
    """
    doi = next(filter(None, map(_DOI.fullmatch, texts.get("identifier", []))), None)
    address = doi[1].lower() if doi else link or " ".join([record.identifier, *texts.get("title", [])[:1]])
    content = 0
    if len(counts) >= _MIN_WORDS_FOR_DIGEST:
        ordered = sorted(counts)
        content = _number(" ".join(ordered), str(list(map(counts.__getitem__, ordered))))
    path = record.identifier.split("/", 3)[-1]
    return DuplicateKeys(_number(path), _number(record.source.url), _number(address), content)


def copy_marks(
    record: StoredRecord, kind: str, language: str, body: Mapping[str, int], facets: Mapping[str, list[str]]
) -> CopyMarks:
    """`body` has the counts of the words in the record's body."""
    url = unquote(record.identifier[:2000])
    is_page = kind in HTML_TYPES
    stem, is_certain = None, False
    if is_page:
        stem = match["stem"] if (match := _PAGE.fullmatch(url)) else None
    elif match := _SPHINX_SOURCE.fullmatch(url):
        stem, is_certain = match["site"] + (match["stem"] or ""), True
    elif match := _SOURCE_TEXT.fullmatch(url):
        stem, is_certain = match["stem"], bool(match["published"])
    in_own_folder = bool(language) and f"/{language.lower()}/" in url.lower()
    preference = (
        copies.IS_SOURCE_TEXT * (stem is not None and not is_page)
        + copies.HAS_NO_BODY * (not body)
        + copies.IS_NOT_A_PAGE * (not is_page)
        + copies.IS_IN_OTHER_LANGUAGES_FOLDER * (not in_own_folder)
        + min(len(url), copies.MAX_PATH_LENGTH)
    )
    in_any_language = _without_language(url.lower(), language) if language else ""
    is_translatable = bool(language) and (is_page or stem is None)
    return CopyMarks(
        translation_mark=_number(record.source.url, in_any_language) if is_translatable else 0,
        has_language_part=int(in_any_language != url.lower()),
        page_mark=_number(record.source.url, stem) if stem and body else 0,
        sketch=_sketch(body) if stem and not is_certain else copies.ANY_SKETCH,
        preference=preference,
        facets_mark=_number(repr(facets)),
    )


def _without_language(url: str, language: str) -> str:
    """Removes the parts that name this language, as in `/de/x.html`, `x.de.html`, `x.html.de` and `?lang=de`."""
    tag = rf"(?:{_OTHER_CODES.get(language, language)})(?:[-_][a-z0-9]{{2,4}}){{0,2}}"
    parts = (
        rf"(?:/translations)?/{tag}(?=/)",
        rf"(?<=\w)[._-]{tag}(?=\.\w+$)",
        rf"\.{tag}(?:\.(?:utf|euc|iso|koi)[\w-]*)?$",
        rf"[?&](?:lang|language|locale|hl)={tag}$",
    )
    return re.sub("|".join(parts), "", url)


def _sketch(counts: Mapping[str, int]) -> int:
    candidates = sorted(counts, key=counts.__getitem__, reverse=True)[: 5 * _SKETCH_WORDS]
    frequent = sorted(filter(analysis.is_content_word, candidates), key=lambda word: (-counts[word], word))
    return sum({1 << zlib.crc32(word.encode()) % _SKETCH_BITS for word in frequent[:_SKETCH_WORDS]}) or 1


def _number(*texts: str) -> int:
    return int(digest(*texts)[:15], 16)
