"""Lists the dynamic pages of Django's sitemap classes, each with its `lastmod`."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any, TypeAlias
from urllib.parse import quote, urlsplit

from django.conf import settings
from django.contrib.sitemaps import Sitemap
from django.db import connections
from django.db.models import QuerySet
from django.urls import get_script_prefix, set_script_prefix
from django.utils import translation

from modoai.exceptions import UsageError
from modoai.logs import log_once
from modoai.provider.pages import Lastmod

SitemapOrClass: TypeAlias = Sitemap | type[Sitemap]
Sitemaps: TypeAlias = Mapping[str, SitemapOrClass] | Iterable[SitemapOrClass] | SitemapOrClass
DatedPage = tuple[str, Lastmod]

_ANY_SITE = SimpleNamespace(domain="localhost", name="localhost")
"""Stands in for a site of `django.contrib.sites`. Only the paths of the URLs are used."""


def check(sitemaps: Sitemaps) -> list[SitemapOrClass]:
    """Returns the sitemaps as a list. Raises UsageError if there is something else among them."""
    if isinstance(sitemaps, Mapping):
        sitemaps = sitemaps.values()
    listed = list(sitemaps) if isinstance(sitemaps, Iterable) and not isinstance(sitemaps, str) else [sitemaps]
    for each in listed:
        if not issubclass(each if isinstance(each, type) else type(each), Sitemap):
            raise UsageError(f"sitemaps: {each!r} is neither a class nor an instance of Django's Sitemap")
    return listed


def read(sitemaps: Sequence[SitemapOrClass], script: str) -> list[DatedPage]:
    """Returns the pages that the sitemaps have now. Their paths are given without `script`, the project's prefix."""
    prefix = quote(script) + "/"
    pages = []
    with _outside_a_request(script):
        for each in sitemaps:
            for location, lastmod in _locations(each() if isinstance(each, type) else each):
                if location.startswith(prefix):
                    pages.append((location[len(prefix) - 1 :], lastmod))
                else:
                    log_once(f"the page {location!r} of a sitemap is left out: it does not start with {prefix}")
    return pages


@contextmanager
def _outside_a_request(script: str) -> Iterator[None]:
    """Does what Django does around a request, and shuts out what an earlier request has left in this thread."""
    script_before = get_script_prefix()
    set_script_prefix(script + "/")
    for connection in _idle_connections():
        connection.close_if_unusable_or_obsolete()
    try:
        with translation.override(settings.LANGUAGE_CODE):
            yield
    finally:
        set_script_prefix(script_before)
        # This thread may never serve a request, so not even a persistent connection would be used or closed again.
        for connection in _idle_connections():
            connection.close()


def _idle_connections() -> list[Any]:
    return [each for each in connections.all(initialized_only=True) if not each.in_atomic_block]


def _locations(sitemap: Sitemap) -> Iterator[DatedPage]:
    """Yields what `Sitemap.get_urls` would. It is faster, since it needs no paging, priorities or alternates."""
    if type(sitemap).get_urls is not Sitemap.get_urls or type(sitemap)._urls is not Sitemap._urls:
        yield from _locations_from_get_urls(sitemap)
        return
    location, lastmod = _getter(sitemap, "location"), _getter(sitemap, "lastmod")
    for language, items in _items_by_language(sitemap).items():
        with translation.override(language):
            pages = [(str(location(item)), lastmod(item)) for item in items]
        yield from pages


def _getter(sitemap: Sitemap, name: str) -> Callable[[Any], Any]:
    """A sitemap gives each property of an item either by a method, or by one attribute for all items."""
    value = getattr(sitemap, name, None)
    return value if callable(value) else lambda item: value


def _items_by_language(sitemap: Sitemap) -> Mapping[str, Iterable[Any]]:
    items = sitemap.items()
    if isinstance(items, QuerySet):
        items = items.all()  # The sitemap may keep its QuerySet, which would then keep these rows.
    if not sitemap.i18n:
        return {settings.LANGUAGE_CODE: items}
    by_language = defaultdict(list)
    for item in items:
        for language in sitemap.get_languages_for_item(item):
            by_language[language].append(item)
    return by_language


def _locations_from_get_urls(sitemap: Sitemap) -> Iterator[DatedPage]:
    """Reads a sitemap whose class makes its URLs in a way of its own."""
    for number in sitemap.paginator.page_range:
        for url in sitemap.get_urls(page=number, site=_ANY_SITE, protocol="https"):
            yield urlsplit(url["location"])._replace(scheme="", netloc="").geturl(), url.get("lastmod")
