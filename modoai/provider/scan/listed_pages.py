"""Dynamic pages: URLs that the webmaster lists, whose content is whatever the app renders."""

import os
from collections.abc import Iterable
from contextlib import suppress

from werkzeug.http import parse_options_header

from modoai.exceptions import Unavailable
from modoai.filters import answer, content_encoding
from modoai.filters.answer import Reply, Verdict
from modoai.filters.app_client import Headers
from modoai.filters.audience import Audience
from modoai.filters.hidden import Hidden
from modoai.logs import log_once
from modoai.provider import urls
from modoai.provider.catalog.catalog import Catalog, Entry
from modoai.provider.files import mime
from modoai.provider.files.tree import File, FileTree
from modoai.provider.settings import Settings

MAX_BYTES = 7_000_000


def listed(settings: Settings, site: FileTree) -> dict[str, Audience | Hidden]:
    """By URL path."""
    try:
        given = list(settings.pages() if callable(settings.pages) else settings.pages)
    except Exception as error:
        raise Unavailable(f"the `pages` callable raised {error!r}") from error
    pages: dict[str, Audience | Hidden] = {}
    for page in given:
        if url_path := isinstance(page, str) and urls.canonical(page):
            path = _path(url_path)
            folder = site.find(path.rpartition("/")[0] + "/")
            hidden = folder if isinstance(folder, Hidden) else settings.names.excluded(path)
            pages[url_path] = hidden or site.guard(path)
        else:
            log_once(f"the page {page!r} is left out: it is not a URL path such as /news/today")
    return pages


def synchronise(settings: Settings, site: FileTree, catalog: Catalog) -> None:
    """Give each listed page an entry. Whether anybody gets it is for the app to say."""
    verdicts = listed(settings, site)
    wanted = {path: found for path, found in verdicts.items() if isinstance(found, Audience)}
    known = {path: audience for path, (_, audience) in catalog.versions_in("").items()}
    if known == {path: audience.key for path, audience in wanted.items()}:
        return
    with catalog.changing() as change:
        for path in known.keys() - wanted.keys():
            verdict = verdicts.get(path)
            if isinstance(verdict, Hidden) and verdict.in_doubt:
                change.suspend(path)
            else:
                change.remove(path)
        change.put((entry(path, audience), audience) for path, audience in wanted.items())


def entry(url_path: str, audience: Audience) -> Entry:
    return Entry(url_path, 0, mime.by_name(_path(url_path)) or "text/html", audience.key, folder="")


def rendering(site: FileTree, url_path: str, headers: Headers, body: Iterable[bytes]) -> Reply:
    content, is_packed = bytearray(), content_encoding.is_declared(headers)
    for chunk in content_encoding.decode(headers, body) if is_packed else body:
        content += chunk
        if len(content) > MAX_BYTES:
            return Reply(Verdict.FAILED, f"the page is longer than {MAX_BYTES} bytes")
    if _is_source(site, _path(url_path), content):
        return Reply(Verdict.REFUSED, "the app sends a hidden file as it is, without running it")
    if is_packed:
        headers = content_encoding.plain_headers(headers, len(content))
    return Reply(Verdict.GRANTED, headers=headers, body=bytes(content))


def type_of(reply: Reply) -> str:
    return mime.clean(_content_type(reply))


def self_describing(reply: Reply) -> bytes:
    """The body for an extractor, which sees no headers: a charset that they declare becomes a byte order mark."""
    body, charset = reply.body or b"", parse_options_header(_content_type(reply))[1].get("charset")
    with suppress(LookupError, UnicodeError):
        if charset and type_of(reply).startswith("text/"):
            return body.decode(charset).removeprefix("\ufeff").encode("utf-8-sig")
    return body


def _content_type(reply: Reply) -> str:
    return answer.header(reply.headers, "content-type")


def _is_source(site: FileTree, path: str, content: bytearray) -> bool:
    if isinstance(site.find(path), File):
        return False
    for root in site.roots:
        where = f"{root.disk}/{path.removeprefix(root.prefix)}"
        with suppress(OSError):
            if path.startswith(root.prefix) and os.path.isfile(where) and os.path.getsize(where) == len(content):
                with open(where, "rb") as file:
                    return file.read() == content
    return False


def _path(url_path: str) -> str:
    return urls.to_path(url_path.partition("?")[0])
