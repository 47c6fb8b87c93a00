"""Reads the wrapped app's response for a dynamic page. The page's content is whatever the app renders."""

import hashlib
import os
import re
import time
from collections.abc import Iterable
from contextlib import suppress

from werkzeug.http import parse_date

from modoai import mime
from modoai.extractors import encoding
from modoai.filters import answer, content_encoding
from modoai.filters.answer import Reply, Verdict
from modoai.filters.app_client import Headers
from modoai.provider import urls
from modoai.provider.catalog.rows import Entry
from modoai.provider.files.file import File
from modoai.provider.files.tree import FileTree

MAX_BYTES = 7_000_000

_TOKEN_TAG = re.compile(
    rb"""<(?:input|meta)\s[^<>]{0,500}?name=["']?(?:[\w-]{0,20}[cx]srf|authenticity_token)[^<>]{0,500}>"""
    rb"""|\snonce=["'][\w+/=-]{1,200}["']|csrf[\w-]{0,20}["']?\s?[:=]\s?["'][\w.+/=-]{20,200}["']""",
    re.IGNORECASE,
)


def read(tree: FileTree, entry: Entry, url_path: str, headers: Headers, body: Iterable[bytes]) -> Reply:
    """Reads a response with status 200, to a request for the page at `url_path`."""
    content = bytearray()
    is_packed = content_encoding.is_declared(headers)
    for chunk in content_encoding.decode(headers, body) if is_packed else body:
        content += chunk
        if len(content) > MAX_BYTES:
            return Reply(Verdict.FAILED, f"the page is longer than {MAX_BYTES} bytes")
    if _is_hidden_source(tree, urls.to_path_without_query(url_path), content):
        return Reply(Verdict.REFUSED, "the app sends a hidden file as it is, without running it")
    if is_packed:
        headers = content_encoding.plain_headers(headers, len(content))
    version = "" if entry.is_dated_page else f"{digest(content)} {_validator_digest(headers)}".strip()
    return Reply(Verdict.GRANTED, headers=headers, body=bytes(content), version=version)


def digest(content: bytes | bytearray) -> str:
    """Returns a digest of a page without its CSRF tokens and nonces, which are new in every response."""
    return hashlib.sha256(_TOKEN_TAG.sub(b"", content)).hexdigest()[:32]


def _validator_digest(headers: Headers) -> str:
    """Returns a digest of the `ETag`, or else of `Last-Modified`, or "" if neither can show that nothing changed."""
    validator = answer.header(headers, "etag").removeprefix("W/")
    modified = parse_date(answer.header(headers, "last-modified"))
    # By section 8.8.2.2 of RFC 9110, a date in the current second would hide a second edit in it.
    if not validator and modified and modified.timestamp() < time.time() - 1:
        validator = modified.isoformat()
    return validator and hashlib.sha256(validator.encode()).hexdigest()[:16]


def mime_type(reply: Reply) -> str:
    return mime.clean(answer.header(reply.headers, "content-type"))


def body_for_extractor(reply: Reply) -> bytes:
    return encoding.with_declared_charset(reply.body or b"", answer.header(reply.headers, "content-type"))


def _is_hidden_source(tree: FileTree, path: str, content: bytearray) -> bool:
    """Whether the content is the bytes of a hidden file at this path, such as a script that was not run."""
    if isinstance(tree.find(path), File):
        return False
    for root in tree.roots:
        where = f"{root.disk}/{path.removeprefix(root.prefix)}"
        with suppress(OSError):
            if path.startswith(root.prefix) and os.path.isfile(where) and os.path.getsize(where) == len(content):
                with open(where, "rb") as file:
                    return file.read() == content
    return False
