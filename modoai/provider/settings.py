"""The middleware's options, checked once."""

import hashlib
import os
import re
import stat
import tempfile
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any
from urllib.parse import quote, urlsplit

from platformdirs import user_cache_path

from modoai.failure import UsageError
from modoai.filters.hidden import Names
from modoai.filters.patterns import Patterns
from modoai.provider import urls
from modoai.provider.reporting import Unavailable

FolderName = str | os.PathLike[str]
Pattern = str | re.Pattern[str]
Pages = Iterable[str] | Callable[[], Iterable[str]]

# libxml2 refuses a text node over 10,000,000 bytes, and base64 adds a third.
MAX_INLINE_LIMIT = 7_000_000
_EMAIL = re.compile(r"\S+@(\S+\.)+\S+")


@dataclass(frozen=True)
class Settings:
    roots: Mapping[str, str]
    mount: str
    base_url: str | None
    name: str | None
    admin_email: str | None
    state: Path | None
    exclude: tuple[Pattern, ...]
    include: tuple[Pattern, ...]
    index_only: tuple[Pattern, ...]
    inline_limit: int
    page_bytes: int
    pages: Pages
    proxies: int
    app_timeout: float | None

    @cached_property
    def names(self) -> Names:
        return Names(self.exclude, self.include)

    @cached_property
    def index_only_patterns(self) -> Patterns:
        return Patterns(self.index_only)

    @cached_property
    def rules(self) -> str:
        """Differs between two settings that could hide different files. Empty for the defaults."""
        patterns = [
            [each if isinstance(each, str) else (each.pattern, each.flags) for each in listed]
            for listed in (self.exclude, self.include, self.index_only)
        ]
        if not any(patterns) and not self.base_url and list(self.roots) == ["/"]:
            return ""
        return _digest([patterns, self.base_url, sorted(self.roots)])

    @cached_property
    def caches(self) -> tuple[Path, Path]:
        """Where state goes by default. The second is for an account with no home, as a web server's often is."""
        return user_cache_path("modoai").resolve(), Path(tempfile.gettempdir(), f"modoai-{os.getuid()}")

    def state_folder(self) -> Path:
        """Made if it is missing."""
        if self.state:
            self.state.mkdir(mode=0o700, parents=True, exist_ok=True)
            return self.state
        name = _digest([sorted(self.roots.items()), self.mount, self.base_url])
        try:
            return _private_folder(self.caches[0], name)
        except OSError:
            return _private_folder(self.caches[1], name)


def _digest(value: object) -> str:
    return hashlib.sha256(ascii(value).encode()).hexdigest()[:16]


def _private_folder(parent: Path, name: str) -> Path:
    parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    status = parent.lstat()
    if status.st_uid != os.getuid() or (stat.S_ISDIR(status.st_mode) and status.st_mode & 0o022):
        raise Unavailable(f"{parent} is not private to this user: set `state` to a folder that is")
    (parent / name).mkdir(mode=0o700, exist_ok=True)
    return parent / name


def check(options: Mapping[str, Any]) -> Settings:
    """Raises UsageError, naming the option, for any value that cannot work."""
    checked = {}
    for name, value in options.items():
        try:
            checked["roots" if name == "root" else name] = _CHECKS[name](value)
        except (TypeError, ValueError, re.error) as error:
            raise UsageError(f"{name}: {error}") from None
    settings = Settings(**checked)
    for folder in settings.roots.values():
        if settings.state and settings.state.resolve().is_relative_to(os.path.realpath(folder)):
            raise UsageError(f"state: {settings.state} lies inside the root {folder}; choose a folder outside it")
    return settings


def _folder(value: FolderName) -> str:
    if not isinstance(value, str | os.PathLike) or not os.fspath(value) or "\0" in os.fspath(value):
        raise ValueError(f"{value!r} is not a folder's name")
    return os.path.abspath(os.path.expanduser(value))


def _roots(value: FolderName | Mapping[str, FolderName]) -> dict[str, str]:
    roots = {}
    for given, folder in (value if isinstance(value, Mapping) else {"/": value}).items():
        prefix, disk = f"/{_text(given, empty=True).strip('/')}/".replace("//", "/", 1), _folder(folder)
        if urls.names(prefix) is None or prefix in roots:
            raise ValueError(f"the prefix {given!r} is malformed or given twice")
        if "*" in prefix and (prefix.count("*") != 1 or disk.count("*") != 1 or "/*/" not in disk + "/"):
            raise ValueError('per-user folders are written like {"/~*": "/home/*/public_html"}')
        roots[prefix] = disk
    if not roots:
        raise ValueError("give at least one folder")
    return roots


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
        raise ValueError("give the site's address, such as https://example.org/site, with no login or query")
    return origin + quote(url.path, safe="/%").rstrip("/")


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
        if urls.canonical(_text(page)) is None:
            raise ValueError(f"{page!r} is not a URL path such as /news/today")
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


def _optional(check_value: Callable[[Any], object]) -> Callable[[Any], object]:
    return lambda value: None if value is None else check_value(value)


_CHECKS: dict[str, Callable[[Any], Any]] = {
    "root": _roots,
    "mount": _mount,
    "base_url": _optional(_base_url),
    "name": _optional(_text),
    "admin_email": _optional(_email),
    "state": _optional(lambda value: Path(_folder(value))),
    "exclude": _patterns,
    "include": _patterns,
    "index_only": _patterns,
    "inline_limit": _whole_number(0, MAX_INLINE_LIMIT),
    "page_bytes": _whole_number(1, 1_000_000_000),
    "pages": _pages,
    "proxies": _whole_number(0, 10),
    "app_timeout": _optional(_seconds),
}
OPTIONS = tuple(_CHECKS)
