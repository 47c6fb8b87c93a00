"""What an extractor finds."""

from dataclasses import dataclass

MAX_FIELD_LENGTH = 2000
MAX_TEXT_LENGTH = 10_000_000
"""Of a longer text, only this much counts."""


@dataclass(frozen=True)
class Document:
    """A file's text, and what the file says of itself. Every field may be left empty."""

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


class Unreadable(Exception):
    """A file gives no words. The message says why, in a few words for the webmaster's log."""

    def __init__(self, reason: str, known: Document | None = None) -> None:
        super().__init__(reason)
        self.known = known or Document()
        """What could be learnt all the same, such as the title of a scanned PDF."""


def one_line(text: str | None) -> str:
    """Text made fit for a metadata field."""
    return " ".join((text or "").split())[:MAX_FIELD_LENGTH]
