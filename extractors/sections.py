"""Says whether extractors need to make sections, and turns a document's sections into those of its record."""

import json
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from typing import NamedTuple

from modoai.extractors.document import (
    MAX_FIELD_LENGTH,
    MAX_TERM_LENGTH,
    MAX_TEXT_LENGTH,
    Document,
    Section,
    one_line,
    without_break_hints,
)

MAX_RECORD_LENGTH = 5_000_000
"""The most characters in one record, with headings, anchors and terms."""
MAX_SECTION_LENGTH = 200_000
"""A longer text goes on in a further section, so that no XML parser meets its limit for one text."""
MAX_SECTIONS = 20_000
MAX_TERMS = 50_000
MAX_PAGE = 999_999

_are_wanted = ContextVar("sections_are_wanted", default=True)


class RecordText(NamedTuple):
    sections: list[Section]
    is_truncated: bool = False


def are_wanted() -> bool:
    """Whether an extractor should make sections. For a web page, they take as long as all the rest."""
    return _are_wanted.get()


@contextmanager
def wanted(value: bool) -> Iterator[None]:
    token = _are_wanted.set(value)
    try:
        yield
    finally:
        _are_wanted.reset(token)


def lines(text: str) -> str:
    """Collapses the white space in each line, and drops the empty lines."""
    return "\n".join(filter(None, map(" ".join, map(str.split, without_break_hints(text).splitlines()))))


def paragraphs(text: str) -> str:
    """Puts each paragraph of plain text on one line. Empty lines separate them; without any, each line is one."""
    stripped = "\n".join(map(str.strip, without_break_hints(text).strip().splitlines()))
    if "\n\n" not in stripped:
        return lines(stripped)
    return "\n".join(filter(None, (" ".join(each.split()) for each in stripped.split("\n\n"))))


def from_blocks(blocks: Iterable[tuple[int, str]]) -> tuple[Section, ...]:
    """Makes sections from headings and paragraphs. Each block is a level, which is 0 for a paragraph, and a text."""
    parts: list[tuple[int, str, list[str]]] = [(0, "", [])]
    for level, text in blocks:
        if level and (heading := one_line(text)):
            parts.append((min(level, 6), heading, []))
        else:
            parts[-1][2].append(text)
    made = (Section(lines("\n".join(texts)), heading, level) for level, heading, texts in parts)
    return tuple(each for each in made if each.text or each.heading)


def without_anchors(sections: Iterable[Section]) -> tuple[Section, ...]:
    """This is for HTML that a browser never sees as a page, such as the chapters of a book."""
    return tuple(replace(section, anchor="") for section in sections)


def of(document: Document) -> RecordText:
    """Returns the sections for a document's record."""
    if document.noindex:
        return RecordText([])
    text = limit(document.sections or [Section(paragraphs(document.text[:MAX_TEXT_LENGTH]))])
    return text._replace(is_truncated=text.is_truncated or len(document.text) > MAX_TEXT_LENGTH)


def limit(sections: Iterable[Section]) -> RecordText:
    """Keeps as much of the sections as fits into a record, with every field in its range."""
    kept: list[Section] = []
    room, room_for_terms = MAX_RECORD_LENGTH, MAX_TERMS
    for section in sections:
        heading = one_line(section.heading)
        terms = tuple(
            term for term in map(one_line, section.terms[:room_for_terms]) if 0 < len(term) <= MAX_TERM_LENGTH
        )
        anchor = section.anchor if len(section.anchor) <= MAX_FIELD_LENGTH else ""
        level = min(max(int(section.level), 1), 6) if heading else 0
        page = int(section.page) if 0 < section.page <= MAX_PAGE else 0
        room -= len(heading) + len(anchor) + sum(map(len, terms))
        room_for_terms -= len(terms)
        rest = section.text
        while rest or heading:
            if room <= 0 or len(kept) == MAX_SECTIONS:
                return RecordText(kept, is_truncated=True)
            length = min(room, MAX_SECTION_LENGTH)
            text, rest = _cut(rest, length)
            kept.append(Section(text, heading, level, anchor, page, terms))
            room -= length if rest else len(text)
            heading, level, terms = "", 0, ()
            room -= len(anchor) if rest else 0
    return RecordText(kept)


def _cut(text: str, length: int) -> tuple[str, str]:
    """Returns at most `length` characters, and the rest. It cuts between paragraphs or words where it can."""
    if len(text) <= length:
        return text, ""
    for separator in "\n ":
        if (at := text.rfind(separator, max(length - 2000, 1), length)) > 0:
            return text[:at], text[at + 1 :]
    return text[:length], text[length:]


def dump(text: RecordText) -> bytes:
    rows = [(each.text, each.heading, each.level, each.anchor, each.page, each.terms) for each in text.sections]
    return json.dumps([rows, text.is_truncated], ensure_ascii=False).encode(errors="replace")


def load(dumped: str) -> RecordText:
    rows, is_truncated = json.loads(dumped) if dumped else ([], False)
    sections = [
        Section(text, heading, level, anchor, page, tuple(terms)) for text, heading, level, anchor, page, terms in rows
    ]
    return RecordText(sections, is_truncated)
