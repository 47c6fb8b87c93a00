"""Reads from a WSGI environ what the rest of the provider needs to know about a request."""

import os
from wsgiref.types import WSGIEnvironment

from modoai.filters.caller import Caller, from_headers
from modoai.provider import urls


def caller(environ: WSGIEnvironment, proxies: int) -> Caller:
    headers = {key[5:].lower().replace("_", "-"): value for key, value in environ.items() if key.startswith("HTTP_")}
    return from_headers(headers, environ.get("REMOTE_ADDR", ""), environ.get("wsgi.url_scheme", "http"), proxies)


def path(environ: WSGIEnvironment, key: str) -> str:
    """Returns `PATH_INFO` or `SCRIPT_NAME` with its names as they are on the disk."""
    return os.fsdecode(environ.get(key, "").encode("latin-1", "replace"))


def site_url(environ: WSGIEnvironment) -> str | None:
    """Returns the site's URL without a final slash, or None if the `Host` header is not a valid host."""
    host = environ.get("HTTP_HOST") or f"{environ['SERVER_NAME']}:{environ['SERVER_PORT']}"
    origin = urls.origin(environ["wsgi.url_scheme"], host)
    return origin + urls.to_url_path(path(environ, "SCRIPT_NAME")).rstrip("/") if origin else None
