"""The result of an extractor: a Document, or the exception Unreadable."""

from dataclasses import dataclass

MAX_FIELD_LENGTH = 2000
MAX_TERM_LENGTH = 300
MAX_TEXT_LENGTH = 10_000_000
"""Text beyond this length is ignored."""


@dataclass(frozen=True)
class Section:
    """A part of a document's main text, to which a link can lead."""

    text: str = ""
    """Its text without the heading, with one paragraph on each line."""
    heading: str = ""
    level: int = 0
    """The level of the heading, from 1 to 6. It is 0 if there is no heading."""
    anchor: str = ""
    """The `id` in the page at which it starts."""
    page: int = 0
    """The number of its page in a PDF, from 1."""
    terms: tuple[str, ...] = ()
    """The terms that it defines, as they stand in its text."""


@dataclass(frozen=True)
class Document:
    """A file's text, and the metadata that it contains. Every field may be left empty."""

    text: str = ""
    title: str = ""
    creators: tuple[str, ...] = ()
    description: str = ""
    subjects: tuple[str, ...] = ()
    language: str = ""
    date: str = ""
    """When it was written, as `YYYY`, `YYYY-MM` or `YYYY-MM-DD`."""
    extent: str = ""
    """Such as `640 x 480 pixels`."""
    noindex: bool = False
    """The author asks that its words be kept out of search engines."""
    sections: tuple[Section, ...] = ()
    """The main text as people read it, for the format `text`. If there are none, `text` is the only section."""


class Unreadable(Exception):
    """No text can be extracted from a file. The message says why, in a few words for the webmaster's log."""

    def __init__(self, reason: str, known: Document | None = None) -> None:
        super().__init__(reason)
        self.known = known or Document()
        """The metadata that could still be read, such as the title of a scanned PDF."""


def one_line(text: str | None) -> str:
    """Collapses white space and shortens the text to fit a metadata field."""
    return " ".join(without_break_hints(text).split())[:MAX_FIELD_LENGTH] if text else ""


def without_break_hints(text: str) -> str:
    """Removes soft hyphens and word joiners. They are invisible, and only say where a line may or may not end."""
    return text.replace("\u00ad", "").replace("\u2060", "")
