"""Reads the wrapped app's response for a dynamic page. The page's content is whatever the app renders."""

import os
from collections.abc import Iterable
from contextlib import suppress

from werkzeug.http import parse_options_header

from modoai.filters import answer, content_encoding
from modoai.filters.answer import Reply, Verdict
from modoai.filters.app_client import Headers
from modoai.provider import urls
from modoai.provider.files import mime
from modoai.provider.files.file import File
from modoai.provider.files.tree import FileTree

MAX_BYTES = 7_000_000


def read(tree: FileTree, url_path: str, headers: Headers, body: Iterable[bytes]) -> Reply:
    """Reads a response with status 200."""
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
    return Reply(Verdict.GRANTED, headers=headers, body=bytes(content))


def mime_type(reply: Reply) -> str:
    return mime.clean(answer.header(reply.headers, "content-type"))


def body_for_extractor(reply: Reply) -> bytes:
    """Returns the body. An extractor sees no headers, so text with a declared charset becomes UTF-8 with a BOM."""
    body = reply.body or b""
    charset = parse_options_header(answer.header(reply.headers, "content-type"))[1].get("charset")
    with suppress(LookupError, UnicodeError):
        if charset and mime_type(reply).startswith("text/"):
            return body.decode(charset).removeprefix("\ufeff").encode("utf-8-sig")
    return body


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
