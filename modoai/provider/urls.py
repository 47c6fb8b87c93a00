"""Converts between a file's path in the site and its URL. All escaping is done here.

A *path* is made of names as they are on the disk, as in `/café menu.txt`. Its *URL path* is ASCII,
as in `/caf%C3%A9%20menu.txt`, and is the file's key in the catalog.
"""

import os
import re
from urllib.parse import quote, unquote_to_bytes

needs_no_escape = re.compile(r"[A-Za-z0-9_.~/-]*").fullmatch
_is_plain = re.compile(r"(?=/)(?:/[A-Za-z0-9_~-][A-Za-z0-9_.~-]*+)*+/?(?:\?[A-Za-z0-9_.~=&/-]*+)?").fullmatch
_HOST = re.compile(r"(?:[A-Za-z0-9_.-]{1,253}|\[[0-9A-Fa-f:.]{2,45}\])(?::[0-9]{1,5})?")
_DEFAULT_PORTS = {"http": ":80", "https": ":443"}


def to_url_path(path: str) -> str:
    return path if needs_no_escape(path) else quote(os.fsencode(path))


def to_path(url_path: str) -> str:
    return os.fsdecode(unquote_to_bytes(url_path)) if "%" in url_path else url_path


def to_path_without_query(url_path: str) -> str:
    return to_path(url_path.partition("?")[0])


def names(path: str) -> list[str] | None:
    """Splits a path into its names. The last one is empty for a folder. Returns None if no file can have that path."""
    first, *parts = path.split("/")
    if first or not parts or "\0" in path or "" in parts[:-1] or "." in parts or ".." in parts:
        return None
    return parts


def canonical(reference: str) -> str | None:
    """Returns the normal form of a URL path and its query, or None if it is not a valid URL path."""
    if _is_plain(reference):
        return reference
    path, mark, query = reference.partition("?")
    if "#" in reference or "%2f" in path.lower() or names(to_path(path)) is None:
        return None
    query = quote(re.sub("%(?![0-9A-Fa-f]{2})", "%25", query), safe="%&=+/:@,;?!$'()*")
    return to_url_path(to_path(path)) + mark + query


def origin(scheme: str, host: str) -> str | None:
    """Returns `scheme://host` without a default port, or None if `host` is not a valid host."""
    return f"{scheme}://{host.removesuffix(_DEFAULT_PORTS.get(scheme, ''))}" if _HOST.fullmatch(host) else None
