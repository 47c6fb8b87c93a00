"""Puts the middleware around a Django application."""

from collections.abc import Iterable
from functools import partial
from typing import Any

from modoai.django import project_settings, sitemap_pages
from modoai.django.sitemap_pages import Sitemaps
from modoai.exceptions import UsageError
from modoai.provider import options as checks
from modoai.provider.pages import Page, Pages
from modoai.provider.web.interfaces import is_asgi, is_async
from modoai.provider.web.middleware import ModOAI


def wrap(application: Any, *, sitemaps: Sitemaps | None = None, **options: Any) -> Any:
    """Returns the application with a `ModOAI` around it. Call this in `wsgi.py` or `asgi.py`.

    Args:
        application: What `get_wsgi_application` or `get_asgi_application` returned, or a middleware around that.
        sitemaps: The classes or instances of `django.contrib.sitemaps.Sitemap` whose pages are to be offered.
            Give the dictionary that Django's sitemap view takes, or a list.
        options: Any options of `ModOAI`. `root` and `login_url` replace what the settings say. `pages` are
            offered in addition to those of the sitemaps.

    Raises:
        ValueError: An option has a value that cannot work.
    """
    base_url = checks.check_one("base_url", options.get("base_url"))
    address = project_settings.site_address(base_url)
    if "root" not in options:
        options["root"] = project_settings.roots(address)
    if "login_url" not in options:
        options["login_url"] = project_settings.login_urls()
    if sitemaps:
        if is_async(options.get("pages")):
            raise UsageError("pages: beside `sitemaps`, give a list or a plain function, and not an async one")
        from_sitemaps = partial(sitemap_pages.read, sitemap_pages.check(sitemaps), address.script)
        options["pages"] = partial(_all_pages, from_sitemaps, checks.check_one("pages", options.get("pages")))
    if is_asgi(application):
        from modoai import asgi  # A WSGI site does not need to load it.

        return asgi.ModOAI(application, **options)
    return ModOAI(application, **options)


def _all_pages(*sources: Pages) -> Iterable[Page]:
    return [page for source in sources for page in (source() if callable(source) else source)]
