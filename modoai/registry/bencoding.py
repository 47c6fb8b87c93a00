"""Reads a tracker's reply (BEP 3).

fastbencode refuses a dictionary whose keys are not sorted. That is right for a key file, whose hash depends on the
order. But trackers send such dictionaries, and BitTorrent clients accept them.
"""

import re
from typing import Any

_INTEGER = re.compile(rb"i(-?[0-9]+)e")
_LENGTH = re.compile(rb"([0-9]+):")


def decode(content: bytes) -> Any:
    """Raises ValueError if the content is not a bencoded value. White space around the value is ignored."""
    content = content.lstrip()
    value, end = _read(content, 0)
    if content[end:].strip():
        raise ValueError("more follows the value")
    return value


def _read(content: bytes, start: int) -> tuple[Any, int]:
    """Returns the value that begins at `start`, and the position after it."""
    if integer := _INTEGER.match(content, start):
        return int(integer[1]), integer.end()
    if length := _LENGTH.match(content, start):
        end = length.end() + int(length[1])
        if end > len(content):
            raise ValueError("a string is cut short")
        return content[length.end() : end], end
    if content.startswith(b"l", start):
        return _read_items(content, start + 1)
    if content.startswith(b"d", start):
        items, end = _read_items(content, start + 1)
        keys, values = items[::2], items[1::2]
        if not all(isinstance(key, bytes) for key in keys):
            raise ValueError("a key is not a string")
        return dict(zip(keys, values, strict=True)), end
    raise ValueError(f"no value begins at byte {start}")


def _read_items(content: bytes, position: int) -> tuple[list[Any], int]:
    items = []
    while not content.startswith(b"e", position):
        item, position = _read(content, position)
        items.append(item)
    return items, position + 1
