"""Decides what the wrapped app is told about a caller. That is the same for WSGI and for ASGI."""

import copy
import re
import sys
from collections.abc import Callable
from typing import Self
from urllib.parse import quote, urlsplit
from wsgiref.types import WSGIEnvironment

from modoai.filters.app_client import AppClient
from modoai.filters.caller import NOWHERE

Connect = Callable[[str | None], AppClient]
"""Takes the site's `base_url`, if that is to replace the request's host, and returns the client for one request."""

# These belong to the OAI-PMH request, or would make the app send something other than the whole, plain file.
_NOT_PASSED_ON = (
    *("CONTENT_", "HTTP_CONTENT_", "HTTP_IF_", "HTTP_RANGE", "HTTP_ACCEPT", "HTTP_EXPECT"),
    *("HTTP_TRANSFER_ENCODING", "HTTP_UPGRADE", "HTTP_CONNECTION", "HTTP_KEEP_ALIVE", "HTTP_REFERER"),
    *("HTTP_ORIGIN", "HTTP_X_ORIGINAL_UR", "HTTP_X_REWRITE_URL", "HTTP_X_HTTP_METHOD", "HTTP_CACHE_CONTROL"),
    *("HTTP_PRAGMA", "PATH_TRANSLATED", "SCRIPT_UR", "werkzeug.request", "wsgi.file_wrapper"),
)
# These say which site is meant, and nothing about the caller.
_SITE = (
    *("SCRIPT_NAME", "wsgi.url_scheme", "HTTP_HOST", "HTTP_X_FORWARDED_HOST", "HTTP_X_FORWARDED_PROTO"),
    *("HTTP_X_FORWARDED_PORT", "HTTP_X_FORWARDED_PREFIX"),
)
# These differ from one request to the next, and give no access to anything.
_NOISE = (
    *("HTTP_USER_AGENT", "HTTP_FROM", "HTTP_X_REQUEST_", "HTTP_X_CORRELATION_ID", "HTTP_TRACE", "HTTP_BAGGAGE"),
    *("HTTP_X_AMZN_TRACE_ID", "HTTP_X_AMZ_CF_ID", "HTTP_X_CLOUD_TRACE_CONTEXT", "HTTP_CF_RAY", "HTTP_X_B3_"),
    *("HTTP_SENTRY_TRACE", "HTTP_X_VARNISH", "HTTP_X_QUEUE_START", "HTTP_VIA"),
)
_TOKEN_HEADER = re.compile("COOKIE|TOKEN|KEY|AUTH|SESSION")


class BaseClient:
    """All of an `AppClient` but `get`. It acts as the sender of `request`, with their credentials and address."""

    def __init__(self, request: WSGIEnvironment, base_url: str | None) -> None:
        environ = {key: value for key, value in request.items() if not key.startswith(_NOT_PASSED_ON)}
        environ.pop("HTTP_TE", None)
        # A client may outlive the request, and with it the server's own error stream.
        environ.update({"REQUEST_METHOD": "GET", "HTTP_ACCEPT": "*/*", "wsgi.errors": sys.stderr})
        if base_url:
            url = urlsplit(base_url)
            environ.update({"HTTP_HOST": url.netloc, "wsgi.url_scheme": url.scheme})
            port = str(url.port or (443 if url.scheme == "https" else 80))
            for name, value in {"HOST": url.netloc, "PROTO": url.scheme, "PORT": port, "PREFIX": url.path}.items():
                key = f"HTTP_X_FORWARDED_{name}"
                if key in environ:
                    environ[key] = value
        self._environ = environ
        self.script = quote(environ.get("SCRIPT_NAME", ""), encoding="latin-1")

    def anonymous(self) -> Self:
        kept = (*_SITE, "wsgi.", "SERVER_", "REQUEST_METHOD", "HTTP_ACCEPT")
        environ = {key: value for key, value in self._environ.items() if key.startswith(kept)}
        environ.update(REMOTE_ADDR=str(NOWHERE), HTTP_USER_AGENT="modoai")
        for key in ("HTTP_X_FORWARDED_FOR", "HTTP_X_REAL_IP"):
            environ[key] = str(NOWHERE)
        client = copy.copy(self)
        client._environ = environ
        return client

    @property
    def has_authorization(self) -> bool:
        return "HTTP_AUTHORIZATION" in self._environ

    @property
    def has_token(self) -> bool:
        return any(key.startswith("HTTP_") and _TOKEN_HEADER.search(key) for key in self._environ)

    @property
    def identifying_headers(self) -> list[tuple[str, str]]:
        identifying = (*_SITE, "HTTP_", "REMOTE_ADDR", "REMOTE_USER", "SSL_CLIENT_")
        return sorted(
            (key, str(value))
            for key, value in self._environ.items()
            if key.startswith(identifying) and not key.startswith(_NOISE)
        )
