"""Reads the roots and the login page from a Django project's settings."""

import os
from typing import Any, NamedTuple
from urllib.parse import unquote, urlsplit

from django.conf import settings
from django.conf.urls.i18n import is_language_prefix_patterns_used
from django.shortcuts import resolve_url
from django.urls import NoReverseMatch
from django.utils import translation

from modoai.logs import log_once
from modoai.provider.settings import FolderName


class SiteAddress(NamedTuple):
    host: str
    """It is empty if `base_url` is not set."""
    script: str
    """The URL path below which the project runs, as in `/shop`. It is empty for a project at the top of its host."""


def site_address(base_url: str | None) -> SiteAddress:
    if base_url:
        url = urlsplit(base_url)
        return SiteAddress(url.netloc.lower(), unquote(url.path))
    forced = (settings.FORCE_SCRIPT_NAME or "").rstrip("/")
    from_server = os.environ.get("SCRIPT_NAME", "").rstrip("/")  # gunicorn takes it from there.
    if forced and forced != from_server:
        log_once(f"FORCE_SCRIPT_NAME is set. Set `base_url` to an address that ends in {forced}, or URLs may lack it")
    return SiteAddress("", forced or from_server)


def roots(address: SiteAddress) -> dict[str, FolderName]:
    """Returns the folders of the static files, the uploads and WhiteNoise, by their URL prefixes."""
    found: dict[str, FolderName] = {}
    for name, url in (
        ("STATIC_ROOT", _as_written("STATIC_URL")),
        ("MEDIA_ROOT", _as_written("MEDIA_URL")),
        ("WHITENOISE_ROOT", "./"),
    ):
        if not (folder := getattr(settings, name, None)):
            continue
        prefix = _prefix(str(url), address) if url else None
        if prefix is None:
            log_once(
                f"{name} is left out: its URL {url!r} is not known to be below the site's address. "
                "If it is, set `base_url` or `root`"
            )
        elif prefix in found:
            log_once(f"{name} is left out: {found[prefix]} is served at {prefix} too")
        else:
            found[prefix] = folder
    return found


def _as_written(name: str) -> Any:
    # `settings.STATIC_URL` puts the script name before a relative URL, and keeps the result for good. The script
    # name is not known before the first request, so reading it now would break the project's own links.
    settings.DEBUG  # noqa: B018  This loads the settings.
    return getattr(settings._wrapped, name)


def _prefix(url: str, address: SiteAddress) -> str | None:
    """Returns the URL's path below the site's address, or None if the URL leads somewhere else, such as to a CDN."""
    parts = urlsplit(url)
    if parts.netloc and parts.netloc.lower() != address.host:
        return None
    path = unquote(parts.path).removeprefix("./")
    if parts.netloc or path.startswith("/"):
        if not f"{path}/".startswith(f"{address.script}/"):
            return None
        path = path.removeprefix(address.script)
    return f"/{path.strip('/')}/".replace("//", "/")


def login_urls() -> list[str]:
    """Returns the URL of the login page, once for each language that has its own. LOGIN_URL may be a view's name."""
    login = settings.LOGIN_URL
    if not login:
        return []
    if isinstance(login, str) and login.startswith(("/", "http://", "https://")):
        return [login]
    is_translated, _ = is_language_prefix_patterns_used(settings.ROOT_URLCONF)
    found = set()
    try:
        for language in [code for code, _ in settings.LANGUAGES] if is_translated else [settings.LANGUAGE_CODE]:
            with translation.override(language):
                found.add(str(resolve_url(login)))
    except NoReverseMatch:
        log_once("LOGIN_URL is ignored, since it names no view")
    return sorted(url for url in found if url.startswith(("/", "http://", "https://")))
