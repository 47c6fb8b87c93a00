"""Maps a URL to file and folder names. No URL can give a name that leads out of the archive."""

import hashlib
import os
import re
from urllib.parse import unquote, urlsplit

MAX_NAME_BYTES = 255
MAX_PATH_BYTES = 3000
"""The longest path inside an archive. It leaves room for the archive's own path within the system's 4,096 bytes."""
MAX_DEPTH = 100
"""The deepest nesting of folders. Many programs recurse into folders, and Python's recursion ends at 1,000."""
_SUBSTITUTE_BYTES = len("/~0123456789abcdef")
INDEX_NAME = "index.html"
NO_HOST = "_"


def path_segments(url: str) -> list[str]:
    """Returns the host and the decoded segments of the URL's path. They may not be valid names yet."""
    try:
        parts = urlsplit(url)
    except ValueError:
        return [NO_HOST, url]
    if not parts.netloc:
        return [NO_HOST, url]
    *folders, name = (unquote(each, errors="surrogateescape") for each in parts.path.removeprefix("/").split("/"))
    host = parts.netloc.rpartition("@")[2].lower().replace(":", "_")
    names = [host, *folders, (name or INDEX_NAME) + (f"?{parts.query}" if parts.query else "")]
    fits = len(names) <= MAX_DEPTH and _size("".join(names)) + len(names) * _SUBSTITUTE_BYTES < MAX_PATH_BYTES
    return names if fits else [host, url]


def is_valid_name(name: str) -> bool:
    return name not in ("", ".", "..") and "/" not in name and "\0" not in name and _size(name) <= MAX_NAME_BYTES


def substitute(name: str, reason: str) -> str:
    """Returns a replacement name that any disk can hold. It keeps the extension, and differs for each `reason`."""
    stem, extension = os.path.splitext(re.sub(r"[^A-Za-z0-9._-]", "_", name))
    digest = hashlib.sha256(f"{name}/{reason}".encode(errors="surrogateescape")).hexdigest()
    return f"{stem[:100]}~{digest[:16]}{extension[:20]}"


def _size(name: str) -> int:
    return len(name.encode(errors="surrogateescape"))
