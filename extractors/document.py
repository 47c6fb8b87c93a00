"""What an extractor finds."""

from dataclasses import dataclass

MAX_FIELD_LENGTH = 2000


@dataclass(frozen=True)
class Document:
    text: str = ""
    title: str = ""
    creators: tuple[str, ...] = ()
    description: str = ""
    language: str = ""


def one_line(text: str | None) -> str:
    """Text made fit for a metadata field."""
    return " ".join((text or "").split())[:MAX_FIELD_LENGTH]
