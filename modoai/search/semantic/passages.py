"""Chooses the texts that are embedded for a record."""

import heapq
from collections.abc import Iterable, Iterator

from modoai.extractors.document import Section
from modoai.search import analysis
from modoai.search.engine import IndexDocument
from modoai.search.fields import COUNTS_ONLY

MAX_PASSAGES = 8
MAX_LENGTH = 1200
"""The characters in a passage, apart from the title. In English they are about 256 tokens."""
_MIN_LENGTH = 300
"""A shorter section is joined to the next one, and a shorter end of a section is left out."""
_MAX_TITLE_LENGTH = 200
_FREQUENT_WORDS = 60


def of_document(document: IndexDocument) -> list[str]:
    """Returns up to MAX_PASSAGES texts, each of which starts with the title.

    The start of every section is taken before the later parts of any section. An empty page has no passage.
    """
    title = " ".join(document.display["title"][:_MAX_TITLE_LENGTH].split())
    fields = document.display["fields"]
    start = " ".join(" ".join(section.text[:MAX_LENGTH] for section in document.sections[:3]).split())
    described = [text for name in ("description", "subject") for text in fields.get(name, []) if text[:50] not in start]
    if not title and not described and not _has_body(document):
        return []
    if not document.sections and sum(map(len, described)) < _MIN_LENGTH:
        described.append(_frequent_words(document))
    texts = _joined([" ".join(described), *map(_text_of, document.sections)])
    parts = ((depth, position, part) for position, text in enumerate(texts) for depth, part in enumerate(_split(text)))
    chosen = [part for _, _, part in heapq.nsmallest(MAX_PASSAGES, parts)] or [""]
    passages = (part if part.startswith(title) else f"{title} {part}".strip() for part in chosen)
    return list(dict.fromkeys(filter(None, passages)))


def _has_body(document: IndexDocument) -> bool:
    """The words of an empty page are those of its file's name."""
    has_counts = (COUNTS_ONLY.scope, COUNTS_ONLY.word) in document.tags
    return has_counts or any(field == "body" for field, _ in document.passages)


def _text_of(section: Section) -> str:
    return f"{section.heading} {section.text[: MAX_PASSAGES * MAX_LENGTH]}"


def _frequent_words(document: IndexDocument) -> str:
    """Returns a substitute for the text of a record that has only word counts."""
    words = (word for word in document.words if analysis.is_content_word(word, document.language))
    return " ".join(heapq.nsmallest(_FREQUENT_WORDS, words, key=lambda word: (-document.words[word], word)))


def _joined(texts: Iterable[str]) -> Iterator[str]:
    pending = ""
    for text in texts:
        pending = " ".join(f"{pending} {text}".split())
        if len(pending) >= _MIN_LENGTH:
            yield pending
            pending = ""
    if pending:
        yield pending


def _split(text: str) -> Iterator[str]:
    while len(text) > MAX_LENGTH:
        end = max(text.rfind(" ", _MIN_LENGTH, MAX_LENGTH), 0) or MAX_LENGTH
        yield text[:end]
        text = text[end:].lstrip()
        if len(text) < _MIN_LENGTH:
            return
    yield text
