"""From a URL to names on the disk. Whatever the URL holds, none of them leads out of its folder."""

import hashlib
import os
import re
from urllib.parse import unquote, urlsplit

MAX_NAME_BYTES = 255
MAX_PATH_BYTES = 3000
"""Leaves room, under the system's 4,096, for the archive's own path."""
MAX_DEPTH = 100
"""Many programs recurse into folders, and Python's own give up at 1,000."""
_MOST_ADDED = len("/~0123456789abcdef")
INDEX_NAME = "index.html"
NO_HOST = "_"


def wanted(url: str) -> list[str]:
    """The host and the names along the path, as the site has them."""
    try:
        parts = urlsplit(url)
    except ValueError:
        return [NO_HOST, url]
    if not parts.netloc:
        return [NO_HOST, url]
    *folders, name = (unquote(each, errors="surrogateescape") for each in parts.path.removeprefix("/").split("/"))
    host = parts.netloc.rpartition("@")[2].lower().replace(":", "_")
    names = [host, *folders, (name or INDEX_NAME) + (parts.query and f"?{parts.query}")]
    fits = len(names) <= MAX_DEPTH and _size("".join(names)) + len(names) * _MOST_ADDED < MAX_PATH_BYTES
    return names if fits else [host, url]


def is_possible(name: str) -> bool:
    return name not in ("", ".", "..") and "/" not in name and "\0" not in name and _size(name) <= MAX_NAME_BYTES


def substitute(name: str, reason: str) -> str:
    """A name that any disk can hold. It keeps the extension, and differs for each `reason`."""
    stem, extension = os.path.splitext(re.sub(r"[^A-Za-z0-9._-]", "_", name))
    digest = hashlib.sha256(f"{name}/{reason}".encode(errors="surrogateescape")).hexdigest()
    return f"{stem[:100]}~{digest[:16]}{extension[:20]}"


def _size(name: str) -> int:
    return len(name.encode(errors="surrogateescape"))
