"""Turns a file's bytes into a summary, word counts and simplified text, with the help of an extractor."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from modoai.extractors import encoding, sections, words
from modoai.extractors.analysis import Analysis
from modoai.extractors.document import MAX_TEXT_LENGTH, Document, Unreadable, one_line, without_break_hints

MAX_FILE_BYTES = 100_000_000
MAX_VALUES = 200
_SINGLE_FIELDS = ("title", "description", "language", "date", "extent")
_LIST_FIELDS = ("creators", "subjects")


class Summary(NamedTuple):
    """A Document without its text. Every field is a string with no tab in it, so that it is cheap to store and read."""

    title: str = ""
    creators: str = ""
    """One creator on each line. The subjects are written in the same way."""
    subjects: str = ""
    description: str = ""
    language: str = ""
    date: str = ""
    extent: str = ""
    noindex: str = ""
    """This is "1" if the document asks not to be indexed."""
    length: str = "0"
    """The number of its words."""

    @classmethod
    def of(cls, document: Document, length: int = 0) -> "Summary":
        single = {name: one_line(getattr(document, name)) for name in _SINGLE_FIELDS}
        lists = {name: "\n".join(_distinct_values(getattr(document, name))) for name in _LIST_FIELDS}
        return cls(**single, **lists, noindex="1" if document.noindex else "", length=str(length))

    def document(self) -> Document:
        lists: dict[str, Any] = {name: tuple(getattr(self, name).splitlines()) for name in _LIST_FIELDS}
        return Document(**{name: getattr(self, name) for name in _SINGLE_FIELDS}, **lists, noindex=bool(self.noindex))


class Extracted(NamedTuple):
    summary: Summary = Summary()
    counts: str = ""
    """One line for each word, with a space and its count."""
    text: bytes = b""
    """The text as `words.simplify` leaves it."""
    problem: str = ""
    """Why the file has no words, if that is because it could not be read."""
    sections: bytes = b""
    """The result of `sections.dump`, if sections were asked for."""


def extract(
    read: Callable[[bytes], Document | str | bytes], content: bytes, analysis: Analysis, *, with_sections: bool = False
) -> Extracted:
    """Runs an extractor's `read` function on a file's bytes. A failure is reported in the result, and not raised."""
    try:
        if not content:
            raise Unreadable("it is empty")
        with sections.wanted(with_sections):
            document = read(content)
        if not isinstance(document, Document):
            document = Document(document if isinstance(document, str) else encoding.decode(document))
        extracted = count_words(document, analysis)
        return extracted._replace(sections=sections.dump(sections.of(document))) if with_sections else extracted
    except Exception as error:
        known = error.known if isinstance(error, Unreadable) else Document()
        return Extracted(Summary.of(known), problem=describe_failure(error, content))


def describe_failure(error: Exception, content: bytes) -> str:
    problem = str(error) if isinstance(error, Unreadable) else f"reading it failed with {error!r:.300}"
    if len(content) >= MAX_FILE_BYTES:
        problem += f", and only its first {MAX_FILE_BYTES} bytes are read"
    return problem


def count_words(document: Document, analysis: Analysis) -> Extracted:
    if document.noindex:
        return Extracted(Summary.of(document))
    title = one_line(document.title)
    text = without_break_hints(document.text[:MAX_TEXT_LENGTH])
    simplified = words.simplify(text if title in text else f"{title} {text}")
    counts = analysis.merge(words.count_simplified(simplified))
    # Alphabetical order gives nothing of the text's own order away, and it compresses better.
    lines = "\n".join(sorted([f"{word} {count}" for word, count in counts.items()]))
    return Extracted(Summary.of(document, sum(counts.values())), lines, simplified)


def _distinct_values(given: str | Iterable[str]) -> list[str]:
    cleaned = map(one_line, [given] if isinstance(given, str) else given)
    return list(dict.fromkeys(filter(None, cleaned)))[:MAX_VALUES]
