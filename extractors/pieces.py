"""The text of a document that comes in pieces: pages, slides, rows or chapters."""

from collections.abc import Iterable

from modoai.extractors.document import MAX_TEXT_LENGTH


def join(texts: Iterable[str]) -> str:
    """Joins the texts that `take` returns, with line breaks."""
    return "\n".join(take(texts))


def take(texts: Iterable[str]) -> list[str]:
    """Returns the texts. It stops reading them once it has `MAX_TEXT_LENGTH` characters."""
    kept = []
    length = 0
    for text in texts:
        kept.append(text)
        length += len(text) + 1
        if length >= MAX_TEXT_LENGTH:
            break
    return kept
