"""Reads the option `pages`, which lists the site's dynamic pages."""

import hashlib
from collections.abc import Callable, Iterable
from datetime import UTC, date, datetime, time

from modoai.exceptions import Unavailable
from modoai.logs import log_once
from modoai.provider import urls

Lastmod = date | str | None
Page = str | tuple[str, Lastmod]
Pages = Iterable[Page] | Callable[[], Iterable[Page]]


def read(pages: Pages) -> dict[str, Lastmod]:
    """Returns the `lastmod` of each page, by its URL path. An item that cannot be a page is logged and left out."""
    try:
        items = list(pages() if callable(pages) else pages)
    except Exception as error:
        raise Unavailable(f"the `pages` callable raised {error!r}") from error
    listed: dict[str, Lastmod] = {}
    for item in items:
        try:
            url_path, lastmod = parse(item)
        except ValueError as error:
            log_once(f"a page is left out: {error}")
        else:
            listed[url_path] = _combined(listed[url_path], lastmod) if url_path in listed else lastmod
    return listed


def _combined(one: Lastmod, other: Lastmod) -> Lastmod:
    """Returns the `lastmod` of a page that is listed twice, as in two sitemaps. It changes when either does."""
    if one is None or other is None or one == other:
        return other if one is None else one
    return " ".join(sorted(map(fingerprint, (one, other))))


def parse(item: object) -> tuple[str, Lastmod]:
    """Returns an item's URL path and `lastmod`. Raises ValueError if it is neither a path nor such a pair."""
    path, lastmod = item if isinstance(item, (tuple, list)) and len(item) == 2 else (item, None)
    url_path = urls.canonical(path) if isinstance(path, str) else None
    if url_path is None:
        raise ValueError(f"{item!r:.200} is neither a URL path such as /news/today, nor a pair of a path and a lastmod")
    # A row's version number or a UUID serves as well as a string.
    return url_path, lastmod if lastmod is None or isinstance(lastmod, (date, str)) else str(lastmod)


def fingerprint(lastmod: Lastmod) -> str:
    """Returns a text with no space in it that changes with `lastmod`. It is empty for None."""
    if lastmod is None:
        return ""
    if isinstance(lastmod, date):
        return f"at{_timestamp(lastmod)}"
    return "v" + hashlib.blake2b(lastmod.encode(errors="surrogatepass"), digest_size=12).hexdigest()


def modified(lastmod: Lastmod) -> int:
    """Returns a date or a datetime in seconds since 1970, and 0 for anything else."""
    return max(0, int(_timestamp(lastmod))) if isinstance(lastmod, date) else 0


def _timestamp(lastmod: date) -> float:
    """A value with no time zone is taken as UTC, so that all servers agree."""
    moment = lastmod if isinstance(lastmod, datetime) else datetime.combine(lastmod, time())
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
