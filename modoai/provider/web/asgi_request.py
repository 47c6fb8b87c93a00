"""Describes an ASGI request as a WSGI environ, which is the form that both middlewares work with."""

import io
import sys
from collections.abc import Iterator
from urllib.parse import unquote_to_bytes
from wsgiref.types import WSGIEnvironment

from modoai.protocol.transport import MAX_ARGUMENT_BYTES
from modoai.provider.web.interfaces import Receive, Scope

# WSGI gives `X_User` and `X-User` the same key, so a caller could forge a header that a proxy removes. To keep them
# apart, an underscore becomes a space, which no header's name has.
_TO_KEY = str.maketrans("-_", "_ ")
_TO_NAME = str.maketrans("_ ", "-_")


def route_path(scope: Scope) -> str:
    """Returns the path below `root_path`. uvicorn puts `root_path` in front of `path` since 0.26, and not before."""
    path: str = scope["path"]
    root = scope.get("root_path")
    if root and path.startswith(root) and path[len(root) : len(root) + 1] in ("/", ""):
        return path[len(root) :]
    return path


def path_prefix(scope: Scope) -> str:
    """Returns what `path` has in front of the `route_path`."""
    path: str = scope["path"]
    return path.removesuffix(route_path(scope))


async def read_body(receive: Receive) -> bytes | None:
    """Returns the body, or just enough of it to show that it is too long. Returns None if the client has left."""
    body = bytearray()
    while len(body) <= MAX_ARGUMENT_BYTES:
        message = await receive()
        if message["type"] == "http.disconnect":
            return None
        body += message.get("body", b"")
        if not message.get("more_body"):
            break
    return bytes(body)


def to_environ(scope: Scope, body: bytes = b"") -> WSGIEnvironment:
    host, port = scope.get("server") or ("", None)
    scheme = scope.get("scheme", "http")
    return {
        **{key: _join(key, values) for key, values in _header_values(scope).items()},
        "REQUEST_METHOD": scope["method"],
        "SCRIPT_NAME": _encode(scope.get("root_path", "").rstrip("/")).decode("latin-1"),
        "PATH_INFO": _path_bytes(scope).removeprefix(_encode(path_prefix(scope))).decode("latin-1"),
        "QUERY_STRING": scope.get("query_string", b"").decode("latin-1"),
        "SERVER_NAME": host if port else "localhost",
        "SERVER_PORT": str(port or (443 if scheme == "https" else 80)),
        "SERVER_PROTOCOL": f"HTTP/{scope.get('http_version', '1.1')}",
        "REMOTE_ADDR": (scope.get("client") or [""])[0],
        "wsgi.url_scheme": scheme,
        "wsgi.input": io.BytesIO(body),
        "wsgi.input_terminated": True,
        "wsgi.errors": sys.stderr,
    }


def to_headers(environ: WSGIEnvironment, original: Scope) -> Iterator[tuple[bytes, bytes]]:
    """Yields the headers of an environ. One that came in several lines, and is unchanged, has those lines again."""
    lines = _header_values(original)
    for key, value in environ.items():
        if key.startswith("HTTP_"):
            name = key[5:].translate(_TO_NAME).lower().encode("latin-1")
            is_unchanged = key in lines and _join(key, lines[key]) == value
            for line in lines[key] if is_unchanged else [value]:
                yield name, line.encode("latin-1")


def _header_values(scope: Scope) -> dict[str, list[str]]:
    values: dict[str, list[str]] = {}
    for name, value in scope["headers"]:
        key = "HTTP_" + name.upper().decode("latin-1").translate(_TO_KEY)
        values.setdefault(key, []).append(value.decode("latin-1"))
    return values


def _join(key: str, values: list[str]) -> str:
    return ("; " if key == "HTTP_COOKIE" else ",").join(values)


def _path_bytes(scope: Scope) -> bytes:
    """Only `raw_path` has the bytes of a name that is not UTF-8. It is not used if a middleware has changed `path`."""
    exact = unquote_to_bytes(scope.get("raw_path") or b"")
    return exact if exact.decode(errors="replace") == scope["path"] else _encode(scope["path"])


def _encode(path: str) -> bytes:
    return path.encode(errors="surrogateescape")
