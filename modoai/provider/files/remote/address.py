"""Where a remote root is, how to log in there, and how to speak of it without giving that away."""

import base64
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any, NamedTuple
from urllib.parse import quote, unquote, unquote_to_bytes, urlsplit

from modoai.exceptions import UsageError

TIMEOUT_SECONDS = 10

_URL = re.compile(r"[A-Za-z][A-Za-z0-9+.-]*(?=://|::)")
_LOGIN = re.compile(r"(?<=://)[^/]*@")
_PACKED = re.compile(r"(zip|tar)://(.*?)::(.+)", re.DOTALL)
_QUERY = re.compile(r"\?[^\s'\"]*")
_ARCHIVES = {"zip": (".zip",), "tar": (".tar", ".tar.gz", ".tgz", ".tar.bz2", ".tar.xz")}
WEBDAV = {"webdav": "http", "dav": "http", "webdavs": "https", "davs": "https"}
_EXTRAS = {"s3": ("s3fs", "s3"), "http": ("aiohttp", "http"), "https": ("aiohttp", "http")} | dict.fromkeys(
    WEBDAV, ("webdav4", "webdav")
)


def is_url(root: object) -> bool:
    return isinstance(root, str) and bool(_URL.match(root))


def local_path(root: str | os.PathLike[str]) -> str | os.PathLike[str]:
    return unquote(root.removeprefix("file://")) if isinstance(root, str) and root.startswith("file://") else root


def remote_url(root: object) -> str | None:
    """None for a local folder. Raises ValueError if the URL is malformed or its library is missing."""
    if not isinstance(root, str | os.PathLike):
        if _LOGIN.search(repr(root)):
            raise ValueError("give a remote's URL as text, and several in a mapping by prefix")
        return None
    if not isinstance(root, str) or not is_url(root) or root.startswith("file://"):
        path = os.path.abspath(os.path.expanduser(local_path(root)))
        return f"{kind}://::{path}" if (kind := _archive_kind(path)) and not os.path.isdir(path) else None
    packed = _PACKED.fullmatch(root)
    outer = packed[3] if packed else root
    if is_url(outer):
        _check_form(outer)
        for scheme in (match[0] for part in outer.split("::") if (match := _URL.match(part))):
            _check_library(scheme)
    kind = None if packed else _archive_kind(urlsplit(root).path)
    return f"{kind}://::{root}" if kind else root


def _archive_kind(path: str) -> str | None:
    return next((kind for kind, endings in _ARCHIVES.items() if path.lower().endswith(endings)), None)


def _check_form(url: str) -> None:
    """Part of a password that is not escaped would be taken for the host or the path, and be logged as such."""
    with suppress(ValueError):
        parts = urlsplit(url)
        has_login_or_port = parts.port is not None or parts.username is not None or parts.netloc.endswith(":")
        if not (has_login_or_port and "@" in parts.path + parts.query + parts.fragment):
            return
    raise ValueError("a remote's URL is malformed; write /, ? and # in a password as %2F, %3F and %23, and @ as %40")


def _check_library(scheme: str) -> None:
    if scheme in _EXTRAS:
        module, extra = _EXTRAS[scheme]
        if not find_spec(module):
            raise ValueError(f"{scheme}:// needs {module}: run `pip install 'modoai[{extra}]'`")
        return
    import fsspec

    try:
        fsspec.get_filesystem_class(scheme)
    except ImportError as error:
        raise ValueError(f"{scheme}:// cannot be used: {error}") from None


def public(url: str) -> str:
    return _QUERY.sub("", _LOGIN.sub("", url))


def check_options(urls: Mapping[str, str], options: Mapping[str, Any]) -> None:
    prefixes = {
        f"{name.rstrip('/')}/" for name, value in options.items() if name.startswith("/") and isinstance(value, Mapping)
    }
    if options and not (len(prefixes) == len(options) and prefixes <= urls.keys()) and (prefixes or len(urls) != 1):
        raise UsageError(
            "storage_options: give the options of the one remote root, or a table for each remote's prefix"
        )


def options_for(prefix: str, options: Mapping[str, Any]) -> Mapping[str, Any]:
    by_prefix = {f"{name.rstrip('/')}/": value for name, value in options.items() if name.startswith("/")}
    return by_prefix.get(prefix, {}) if by_prefix else options


class ArchiveAddress(NamedTuple):
    kind: str
    inside: str
    folder: "Address"
    """The one that holds the archive."""
    name: str


@dataclass(frozen=True, repr=False)
class Address:
    url: str
    options: Mapping[str, Any]

    def __str__(self) -> str:
        return public(self.url)

    @property
    def scheme(self) -> str:
        return urlsplit(self.url).scheme

    @property
    def query(self) -> str:
        return urlsplit(self.url).query

    def archive(self) -> ArchiveAddress | None:
        if not (packed := _PACKED.fullmatch(self.url)):
            return None
        kind, inside, outer = packed.groups()
        if not is_url(outer) or outer.startswith("file://"):
            outer = f"file://{quote(os.fsencode(os.path.realpath(local_path(outer))))}"
        path, mark, query = outer.partition("?")
        folder, _, name = path.rpartition("/")
        # fsspec's way is to give the options of each link of a chain under its scheme.
        options = self.options.get(urlsplit(outer).scheme, self.options)
        return ArchiveAddress(
            kind, inside, Address(f"{folder}/{mark}{query}", options), os.fsdecode(unquote_to_bytes(name))
        )

    def connect(self) -> tuple[Any, str]:
        """A file system of fsspec's that remembers nothing, and the root's path in it."""
        import fsspec

        scheme, path, defaults = self._translated()
        options = {**_merged(defaults, self.options), "skip_instance_cache": True}
        if scheme:
            system = fsspec.filesystem(scheme, **options)
        else:
            system, path = fsspec.url_to_fs(self.url, **options)
        system.dircache.use_listings_cache = False
        if scheme == "s3":
            system.retries = 1
        return system, path.rstrip("/")

    def _translated(self) -> tuple[str | None, str, dict[str, Any]]:
        """fsspec's backends each have their own idea of a URL, a login and a time limit."""
        parts = urlsplit(self.url)
        user, password = unquote(parts.username or ""), unquote(parts.password or "")
        host, path = parts.netloc.rpartition("@")[2], os.fsdecode(unquote_to_bytes(parts.path))
        url_path = quote(unquote_to_bytes(parts.path))
        match parts.scheme:
            case "file":
                return "file", path, {}
            case "ftp":
                place = {"host": parts.hostname, "port": parts.port or 21, "timeout": TIMEOUT_SECONDS}
                return "ftp", path, {**place, "username": user, "password": password}
            case "s3":
                limits = {"connect_timeout": TIMEOUT_SECONDS, "read_timeout": TIMEOUT_SECONDS}
                login = {"key": user, "secret": password} if user else {}
                return "s3", host + path, {**login, "config_kwargs": {**limits, "retries": {"max_attempts": 1}}}
            case "http" | "https":
                import aiohttp

                limit = aiohttp.ClientTimeout(sock_connect=TIMEOUT_SECONDS, sock_read=TIMEOUT_SECONDS)
                # As a header, unlike as the session's `auth`, a login does not follow a redirect to another host.
                login = {"Authorization": f"Basic {_basic(user, password)}"} if user else {}
                options = {
                    "client_kwargs": {"timeout": limit, "auto_decompress": False},
                    "headers": {"Accept-Encoding": "identity", **login},
                    "encoded": True,
                }
                return "http", f"{parts.scheme}://{host}{url_path}", options
            case scheme if scheme in WEBDAV:
                base = {"base_url": f"{WEBDAV[scheme]}://{host}{url_path}", "timeout": TIMEOUT_SECONDS}
                inside = host + path if "base_url" in self.options else ""
                return "webdav", inside, {**base, "auth": (user, password) if user else None}
        return None, "", {}

    def scrub(self, text: str) -> str:
        logins = [login[:-1].partition(":")[::2] for login in _LOGIN.findall(self.url)]
        given = (*_texts(logins), *_texts(self.options), self.url.partition("?")[2])
        secrets = {spelling for each in given for spelling in (each, unquote(each), repr(each)[1:-1])}
        secrets |= {_basic(unquote(user), unquote(password)) for user, password in logins}
        text = public(text)
        for secret in sorted(filter(None, secrets), key=len, reverse=True):
            text = re.sub(rf"(?<!\w){re.escape(secret)}(?!\w)", "…", text)
        return text


def _basic(user: str, password: str) -> str:
    return base64.b64encode(f"{user}:{password}".encode()).decode()


def _merged(defaults: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """A table of the webmaster's, such as `client_kwargs`, must not cost us the time limits in ours."""
    merged = {**defaults, **given}
    for name, value in given.items():
        if isinstance(value, Mapping) and isinstance(defaults.get(name), Mapping):
            merged[name] = {**defaults[name], **value}
        elif name == "auth" and isinstance(value, list):  # TOML has no tuples.
            merged[name] = tuple(value)
    return merged


def _texts(value: object) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, Mapping | list | tuple):
        for each in value.values() if isinstance(value, Mapping) else value:
            yield from _texts(each)
