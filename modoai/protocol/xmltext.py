"""Escapes strings for XML. Responses are joined from strings, which is many times faster than building a tree."""

import re

_FORBIDDEN = r"\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff"
_ENTITIES = {"&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;", "\t": "&#9;", "\n": "&#10;", "\r": "&#13;"}
_special = re.compile(rf'[&<>"\t\n\r{_FORBIDDEN}]')
_forbidden = re.compile(f"[{_FORBIDDEN}]")


def escape(text: str) -> str:
    """Escapes text for element content or a double-quoted attribute. Characters that XML 1.0 forbids become U+FFFD."""
    is_plain = text.isprintable() and not ("&" in text or "<" in text or ">" in text or '"' in text)
    return text if is_plain else _special.sub(_entity, text)


def escape_lines(text: str) -> str:
    """Escapes a long text for element content. Its line breaks stay as they are."""
    return legal(text).replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def _entity(match: re.Match[str]) -> str:
    return _ENTITIES.get(match[0], "\ufffd")


def legal(text: str) -> str:
    """Replaces the characters that XML 1.0 forbids with U+FFFD, and escapes nothing."""
    return _forbidden.sub("\ufffd", text)


def is_legal(text: str) -> bool:
    return not _forbidden.search(text)


def element(name: str, text: str) -> str:
    return f"<{name}>{escape(text)}</{name}>"
