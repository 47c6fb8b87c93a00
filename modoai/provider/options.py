"""Checks the middleware's options, and turns them into Settings."""

import os
import re
from collections.abc import Callable, Iterable, Mapping
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import Any
from urllib.parse import quote, urlsplit

from werkzeug.urls import iri_to_uri

from modoai import mime
from modoai.exceptions import UsageError
from modoai.extractors import analysis, ocr, words
from modoai.extractors.extractor import Extractor
from modoai.filters.patterns import Patterns
from modoai.logs import log_once
from modoai.provider import coverage, pages, urls
from modoai.provider.coverage import Pattern
from modoai.provider.files.remote import address
from modoai.provider.formats.table import RESERVED_PREFIXES
from modoai.provider.pages import Pages
from modoai.provider.plugins import MetadataFormat
from modoai.provider.settings import FolderName, Settings, SharedCatalog

# libxml2 refuses a text node over 10,000,000 bytes, and base64 adds a third.
MAX_INLINE_LIMIT = 7_000_000
MANIFESTATIONS = ("html", "htm", "xhtml", "pdf", "epub", "docx", "odt", "doc", "rtf", "ps", "md", "rst", "txt")
DEFAULT_SITE = "default"
_EMAIL = re.compile(r"\S+@(\S+\.)+\S+")


def check(options: Mapping[str, Any]) -> Settings:
    """Returns the settings. Raises UsageError, which names the option, for any value that cannot work."""
    checked = {}
    if options["state"] is None:
        options = {**options, "state": os.environ.get("MODOAI_STATE") or None}
    for name, value in options.items():
        checked["roots" if name == "root" else name] = check_one(name, value)
    for name in ("extractors", "formats"):
        checked[name] = _with_installed(name, checked[name])
    site = checked.pop("site") or checked["base_url"] or DEFAULT_SITE
    checked["shared_catalog"] = None
    if isinstance(checked["state"], str):
        if checked["compare"] != "content":
            raise UsageError("compare: servers that share a catalog can compare only content")
        checked["shared_catalog"] = SharedCatalog(checked["state"], site)
        checked["state"] = None
    settings = Settings(**checked)
    _check_against_roots(settings)
    address.check_options(settings.remote_urls, settings.storage_options)
    for folder in settings.local_roots.values():
        if settings.state and settings.state.resolve().is_relative_to(os.path.realpath(folder)):
            raise UsageError(f"state: {settings.state} lies inside the root {folder}; choose a folder outside it")
    return settings


def check_one(name: str, value: object) -> Any:
    """Returns one option's value in its normal form, or raises UsageError."""
    try:
        return _CHECKS[name](value)
    except (TypeError, ValueError, re.error) as error:
        raise UsageError(f"{name}: {error}") from None


def _check_against_roots(settings: Settings) -> None:
    if not settings.roots and not settings.pages:
        raise UsageError("root: give at least one folder, or some `pages`")
    if not settings.roots and not (settings.state or settings.shared_catalog or settings.base_url):
        # The default state folder is named after the roots and `base_url`, so two such sites would share it.
        raise UsageError("root: a site that has only pages needs `state` or `base_url`")
    for prefix in settings.front_served:
        if prefix not in settings.roots:
            known = ", ".join(settings.roots) or "none"
            raise UsageError(f"front_served: {prefix} is not the prefix of a root. The roots have: {known}")


def _with_installed(option: str, given: tuple[object, ...]) -> tuple[object, ...]:
    """Adds the plug-ins of installed packages. A broken one is logged, and does not keep the site from starting."""
    for point in _entry_points(f"modoai.{option}"):
        try:
            given = _CHECKS[option]((*given, *_CHECKS[option](point.load())))
        except Exception as error:
            log_once(f"the plug-in {point.name} is left out: {error!r}")
    return given


@cache
def _entry_points(group: str) -> list[EntryPoint]:
    return sorted(entry_points(group=group), key=lambda point: point.name)


def _folder(value: FolderName) -> str:
    if not isinstance(value, str | os.PathLike) or not os.fspath(value) or "\0" in os.fspath(value):
        raise ValueError(f"{value!r} is not a folder's name")
    return os.path.abspath(os.path.expanduser(value))


def _state(value: FolderName) -> Path | str:
    """Returns a folder as a Path, and the URL of a database as text."""
    # A mistyped address must not become the name of a folder, since messages would then show its password.
    if not isinstance(value, str) or not re.search(r"://|\b(host|dbname|password)\s*=", value):
        return Path(_folder(value))
    value = value.strip()
    if not value.startswith(("postgresql://", "postgres://")):
        raise ValueError("give a folder, or the database as a URL that starts with postgresql://")
    try:
        from modoai.provider.catalog import postgres
    except ImportError:
        raise ValueError("a catalog in PostgreSQL needs psycopg: run `pip install 'modoai[postgres]'`") from None
    postgres.check_url(value)
    return value


def _one_of(*choices: str) -> Callable[[object], object]:
    def check_choice(value: object) -> object:
        if value not in choices:
            raise ValueError(f"{value!r} is not one of: {', '.join(choices)}")
        return value

    return check_choice


def _roots(value: FolderName | Mapping[str, FolderName]) -> dict[str, str]:
    roots = {}
    for given, folder in (value if isinstance(value, Mapping) else {"/": value}).items():
        prefix = _prefix(given)
        disk = address.remote_url(folder) or _folder(address.local_path(folder))
        if urls.names(prefix) is None or prefix in roots:
            raise ValueError(f"the prefix {given!r} is malformed or given twice")
        per_user = prefix.count("*") == disk.count("*") == 1 and disk.startswith("/") and "/*/" in disk + "/"
        if "*" in prefix and not per_user:
            raise ValueError('per-user folders are written like {"/~*": "/home/*/public_html"}')
        roots[prefix] = disk
    return roots


def _prefix(value: object) -> str:
    return f"/{_text(value, empty=True).strip('/')}/".replace("//", "/", 1)


def _front_served(value: str | Iterable[str] | None) -> tuple[str, ...]:
    listed = (value,) if isinstance(value, str) else value or ()
    return tuple(sorted({_prefix(_text(prefix)) for prefix in listed}))


def _text(value: object, *, empty: bool = False) -> str:
    if not isinstance(value, str) or not (empty or value.strip()):
        raise ValueError(f"{value!r} is not text")
    return value


def _mount(value: str) -> str:
    mount = "/" + _text(value).strip("/")
    if mount == "/" or urls.names(mount) is None:
        raise ValueError(f"{value!r} is not a path such as /modoai")
    return mount


def _base_url(value: str) -> str:
    url = urlsplit(_text(value).strip())
    origin = urls.origin(url.scheme, url.netloc.encode("idna").decode())
    if url.scheme not in ("http", "https") or not origin or url.port == 0 or url.query or url.fragment:
        raise ValueError("give an address such as https://example.org/site, with no login or query")
    return origin + quote(url.path, safe="/%").rstrip("/")


def _login_urls(value: str | Iterable[str] | None) -> tuple[str, ...]:
    listed = (value,) if isinstance(value, str) else tuple(value or ())
    for url in listed:
        if not _text(url).startswith(("/", "http://", "https://")) or not url.isprintable():
            raise ValueError(f"{url!r} is neither a path such as /accounts/login nor a URL")
    return tuple(map(iri_to_uri, listed))


def _email(value: str) -> str:
    if not _EMAIL.fullmatch(_text(value)):
        raise ValueError(f"{value!r} is not an address such as webmaster@example.org")
    return value


def _patterns(value: Pattern | Iterable[Pattern] | None) -> tuple[Pattern, ...]:
    listed = (value,) if isinstance(value, str | re.Pattern) else tuple(value or ())
    for pattern in listed:
        _text(pattern.pattern if isinstance(pattern, re.Pattern) else pattern, empty=True)
    Patterns(listed)
    return listed


def _pages(value: Pages | None) -> Pages:
    if callable(value):
        return value
    listed = (value,) if isinstance(value, str) else tuple(value or ())
    for page in listed:
        pages.parse(page)
    return listed


def _whole_number(least: int, most: int) -> Callable[[object], int]:
    def check_number(value: object) -> int:
        if type(value) is not int or not least <= value <= most:
            raise ValueError(f"{value!r} is not a whole number from {least} to {most}")
        return value

    return check_number


def _seconds(value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 < value <= 3600:
        raise ValueError(f"{value!r} is not a number of seconds above 0 and up to 3600")
    return value


def _share(value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 < value <= 1:
        raise ValueError(f"{value!r} is not a share above 0 and up to 1")
    return value


def _flag(value: object) -> bool:
    if not isinstance(value, bool):
        raise ValueError(f"{value!r} is neither true nor false")
    return value


def _extractors(value: Extractor | Iterable[Extractor] | None) -> tuple[Extractor, ...]:
    listed = (value,) if isinstance(value, Extractor) else tuple(value or ())
    for extractor in listed:
        if not isinstance(extractor, Extractor) or not callable(extractor.read):
            raise ValueError(f"{extractor!r} is not a modoai.plugins.Extractor with a callable in it")
        if coverage.of(extractor).is_everything:
            raise ValueError("an extractor needs types or urls")
    return listed


def _formats(value: MetadataFormat | Iterable[MetadataFormat] | None) -> tuple[MetadataFormat, ...]:
    listed = (value,) if isinstance(value, MetadataFormat) else tuple(value or ())
    taken = set(RESERVED_PREFIXES)
    for form in listed:
        if not isinstance(form, MetadataFormat) or not callable(form.write):
            raise ValueError(f"{form!r} is not a modoai.plugins.MetadataFormat with a callable in it")
        if form.prefix in taken or not re.fullmatch(r"[A-Za-z0-9_.-]+", form.prefix):
            raise ValueError(f"the prefix {form.prefix!r} is taken, or has more than letters, digits and _.- in it")
        if not re.fullmatch(r"\w+:\S+", form.namespace) or not re.fullmatch(r"\w+://\S+", form.schema):
            raise ValueError(f"{form.prefix} needs a URI as its namespace, and a URL as its schema")
        coverage.of(form)
        taken.add(form.prefix)
    return listed


def _language(value: bool | str, known: Iterable[str]) -> str:
    name = "english" if value is True else _text(value).strip().lower()
    if name not in known:
        raise ValueError(f"{value!r} is not one of: {', '.join(known)}")
    return name


def _stop_words(value: bool | str | Iterable[str] | None) -> frozenset[str]:
    if not value:
        return frozenset()
    if isinstance(value, bool | str):
        return analysis.stop_lists()[_language(value, analysis.stop_lists())]
    return frozenset(words.split(" ".join(value)))


def _ocr(value: bool | str | Iterable[str] | None) -> str:
    if not value:
        return ""
    if not isinstance(value, bool | Iterable):
        raise ValueError('give true, or tesseract\'s language codes, such as "deu+eng"')
    given = "eng" if isinstance(value, bool) else value
    return ocr.check_languages(map(_text, [given] if isinstance(given, str) else given))


def _manifestations(value: bool | Iterable[str] | None) -> tuple[str, ...]:
    if isinstance(value, str):
        raise ValueError('give a list of extensions, such as ["html", "pdf"]')
    extensions: list[str] = []
    for given in MANIFESTATIONS if value is True else value or ():
        name = _text(given).lower().removeprefix(".")
        if not (found := mime.extensions(name) if "/" in name else re.findall(r"\A[a-z0-9]+\Z", name)):
            raise ValueError(f"{given!r} is neither an extension nor a known MIME type")
        extensions += found
    return tuple(dict.fromkeys(extensions))


def _storage_options(value: Mapping[str, Any] | None) -> Mapping[str, Any]:
    if not isinstance(value, Mapping | None):
        raise ValueError("give a mapping of fsspec's options")
    return dict(value or {})


def _optional(check_value: Callable[[Any], object]) -> Callable[[Any], object]:
    return lambda value: None if value is None else check_value(value)


_CHECKS: dict[str, Callable[[Any], Any]] = {
    "root": _roots,
    "mount": _mount,
    "base_url": _optional(_base_url),
    "name": _optional(_text),
    "admin_email": _optional(_email),
    "state": _optional(_state),
    "site": _optional(_text),
    "compare": _one_of("content", "stat"),
    "first_scan": _one_of("mtime", "now"),
    "exclude": _patterns,
    "include": _patterns,
    "index_only": _patterns,
    "inline_limit": _whole_number(0, MAX_INLINE_LIMIT),
    "page_bytes": _whole_number(1, 1_000_000_000),
    "pages": _pages,
    "proxies": _whole_number(0, 10),
    "app_timeout": _optional(_seconds),
    "extractors": _extractors,
    "formats": _formats,
    "extract_timeout": _seconds,
    "ocr": _ocr,
    "stop_words": _stop_words,
    "stem": lambda value: _language(value, analysis.stemmers()) if value else None,
    "manifestations": _manifestations,
    "storage_options": _storage_options,
    "robots": _flag,
    "sitemap": _one_of("indexable", "all"),
    "front_served": _front_served,
    "harvest_share": _optional(_share),
    "harvest_requests": _optional(_whole_number(1, 1000)),
    "login_url": _login_urls,
    "announce": lambda value: tuple(map(_base_url, [value] if isinstance(value, str) else value or ())),
}
OPTIONS = tuple(_CHECKS)
