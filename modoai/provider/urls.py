"""Between a file's path in the site and its URL. All escaping is done here.

A *path* is made of names as the disk has them, as in `/café menu.txt`. Its *URL path* is ASCII,
as in `/caf%C3%A9%20menu.txt`, and is the file's key in the catalog.
"""

import os
import re
from urllib.parse import quote, unquote_to_bytes
from wsgiref.types import WSGIEnvironment

needs_no_escape = re.compile(r"[A-Za-z0-9_.~/-]*").fullmatch
_HOST = re.compile(r"(?:[A-Za-z0-9_.-]{1,253}|\[[0-9A-Fa-f:.]{2,45}\])(?::[0-9]{1,5})?")
_DEFAULT_PORTS = {"http": ":80", "https": ":443"}


def to_url_path(path: str) -> str:
    return path if needs_no_escape(path) else quote(os.fsencode(path))


def to_path(url_path: str) -> str:
    return os.fsdecode(unquote_to_bytes(url_path)) if "%" in url_path else url_path


def from_wsgi(path_info: str) -> str:
    return os.fsdecode(path_info.encode("latin-1", "replace"))


def names(path: str) -> list[str] | None:
    """The names along `path`, the last one empty for a folder. None if no file could have that path."""
    first, *parts = path.split("/")
    if first or not parts or "\0" in path or "" in parts[:-1] or "." in parts or ".." in parts:
        return None
    return parts


def canonical(reference: str) -> str | None:
    """The one spelling of a URL path, with its query if it has one."""
    path, mark, query = reference.partition("?")
    if "#" in reference or "%2f" in path.lower() or names(to_path(path)) is None:
        return None
    query = quote(re.sub("%(?![0-9A-Fa-f]{2})", "%25", query), safe="%&=+/:@,;?!$'()*")
    return to_url_path(to_path(path)) + mark + query


def origin(scheme: str, host: str) -> str | None:
    return f"{scheme}://{host.removesuffix(_DEFAULT_PORTS.get(scheme, ''))}" if _HOST.fullmatch(host) else None


def site_url(environ: WSGIEnvironment) -> str | None:
    """The site's URL as this request has it, without a final slash. None if its Host is no host."""
    host = environ.get("HTTP_HOST") or f"{environ['SERVER_NAME']}:{environ['SERVER_PORT']}"
    start = origin(environ["wsgi.url_scheme"], host)
    return start and start + to_url_path(from_wsgi(environ.get("SCRIPT_NAME", ""))).rstrip("/")
