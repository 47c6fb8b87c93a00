"""Any string as XML text. Responses are joined from strings, which is many times faster than a tree."""

import re

_FORBIDDEN = r"\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff"
_ENTITIES = {"&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;", "\t": "&#9;", "\n": "&#10;", "\r": "&#13;"}
_special = re.compile(rf'[&<>"\t\n\r{_FORBIDDEN}]')
_forbidden = re.compile(f"[{_FORBIDDEN}]")


def escape(text: str) -> str:
    """Fit for content and for double-quoted attributes. What XML 1.0 cannot hold becomes U+FFFD."""
    is_plain = text.isprintable() and not ("&" in text or "<" in text or ">" in text or '"' in text)
    return text if is_plain else _special.sub(_entity, text)


def _entity(match: re.Match[str]) -> str:
    return _ENTITIES.get(match[0], "\ufffd")


def legal(text: str) -> str:
    return _forbidden.sub("\ufffd", text)


def is_legal(text: str) -> bool:
    return not _forbidden.search(text)


def element(name: str, text: str) -> str:
    return f"<{name}>{escape(text)}</{name}>"
