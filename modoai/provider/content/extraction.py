"""The work that is done in the sandbox: from a file's bytes to its findings."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from isal import isal_zlib

from modoai.extractors import encoding, words
from modoai.extractors.analysis import Analysis
from modoai.extractors.document import MAX_TEXT_LENGTH, Document, Unreadable, one_line
from modoai.extractors.program import Program
from modoai.protocol.xmltext import legal
from modoai.provider.catalog.cache import SUMMARY, CachedValue
from modoai.provider.settings import Settings

MAX_FILE_BYTES = 100_000_000
MAX_VALUES = 200
_LINES = ("title", "description", "language", "date", "extent")
_LISTS = ("creators", "subjects")

COUNTS, TEXT, OUTPUT = "counts", "text", "output"


class Summary(NamedTuple):
    """A Document without its text. It is kept as its fields in a row, since every record of a list reads one."""

    title: str = ""
    creators: str = ""
    """A line each, like the subjects."""
    subjects: str = ""
    description: str = ""
    language: str = ""
    date: str = ""
    extent: str = ""
    noindex: str = ""
    length: str = "0"

    @classmethod
    def read(cls, finding: CachedValue) -> "Summary":
        return cls._make(str(finding).split("\t"))

    def document(self) -> Document:
        lists: dict[str, Any] = {name: tuple(getattr(self, name).splitlines()) for name in _LISTS}
        return Document(**{name: getattr(self, name) for name in _LINES}, **lists, noindex=bool(self.noindex))


class Outcome(NamedTuple):
    found: dict[str, CachedValue]
    problem: str = ""


Task = int | Program
"""The place of an extractor in the settings, or a program whose output is wanted."""


def perform(settings: Settings, task: Task, content: bytes) -> Outcome:
    try:
        if isinstance(task, Program):
            return Outcome({OUTPUT: task(content)})
        if not content:
            raise Unreadable("it is empty")
        document = settings.all_extractors[task].read(content)
        if not isinstance(document, Document):
            document = Document(document if isinstance(document, str) else encoding.decode(document))
        return Outcome(_findings(document, settings.analysis))
    except Unreadable as error:
        known, problem = error.known, str(error)
    except Exception as error:
        known, problem = Document(), f"reading it failed with {error!r:.300}"
    if len(content) >= MAX_FILE_BYTES:
        problem += f", and only its first {MAX_FILE_BYTES} bytes are read"
    return Outcome(without_words(known), problem)


def without_words(document: Document) -> dict[str, CachedValue]:
    return {SUMMARY: _summary(document, 0), COUNTS: b"", TEXT: b""}


def _findings(document: Document, analysis: Analysis) -> dict[str, CachedValue]:
    if document.noindex:
        return without_words(document)
    title, text = one_line(document.title), document.text[:MAX_TEXT_LENGTH]
    simplified = words.simplify(text if title in text else f"{title} {text}")
    counts = analysis.merge(words.count_simplified(simplified))
    # In alphabetical order, which gives nothing of the text's own order away, and compresses better.
    lines = "\n".join(sorted([f"{word} {count}" for word, count in counts.items()]))
    summary = _summary(document, sum(counts.values()))
    return {SUMMARY: summary, COUNTS: isal_zlib.compress(lines.encode(), 1), TEXT: isal_zlib.compress(simplified, 1)}


def unpack(finding: CachedValue) -> str:
    return isal_zlib.decompress(finding).decode() if finding and isinstance(finding, bytes) else ""


def _summary(document: Document, length: int) -> str:
    lines = {name: one_line(getattr(document, name)) for name in _LINES}
    lists = {name: "\n".join(_values(getattr(document, name))) for name in _LISTS}
    return legal("\t".join(Summary(**lines, **lists, noindex="1" * bool(document.noindex), length=str(length))))


def _values(given: str | Iterable[str]) -> list[str]:
    cleaned = map(one_line, [given] if isinstance(given, str) else given)
    return list(dict.fromkeys(filter(None, cleaned)))[:MAX_VALUES]
