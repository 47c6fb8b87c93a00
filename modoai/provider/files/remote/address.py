"""Parses the URL of a remote root, connects to it, and removes its credentials from messages."""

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
_ARCHIVE_URL = re.compile(r"(zip|tar)://(.*?)::(.+)", re.DOTALL)
_QUERY = re.compile(r"\?[^\s'\"]*")
_ARCHIVE_SUFFIXES = {"zip": (".zip",), "tar": (".tar", ".tar.gz", ".tgz", ".tar.bz2", ".tar.xz")}
WEBDAV_SCHEMES = {"webdav": "http", "dav": "http", "webdavs": "https", "davs": "https"}
_EXTRAS = {"s3": ("s3fs", "s3"), "http": ("aiohttp", "http"), "https": ("aiohttp", "http")} | dict.fromkeys(
    WEBDAV_SCHEMES, ("webdav4", "webdav")
)


def is_url(root: object) -> bool:
    return isinstance(root, str) and bool(_URL.match(root))


def local_path(root: str | os.PathLike[str]) -> str | os.PathLike[str]:
    return unquote(root.removeprefix("file://")) if isinstance(root, str) and root.startswith("file://") else root


def remote_url(root: object) -> str | None:
    """Returns the fsspec URL of a remote root or an archive, or None for a local folder.

    Raises ValueError if the URL is malformed or its library is missing.
    """
    if not isinstance(root, str | os.PathLike):
        if _LOGIN.search(repr(root)):
            raise ValueError("give a remote's URL as text, and several in a mapping by prefix")
        return None
    if not isinstance(root, str) or not is_url(root) or root.startswith("file://"):
        path = os.path.abspath(os.path.expanduser(local_path(root)))
        return f"{kind}://::{path}" if (kind := _archive_kind(path)) and not os.path.isdir(path) else None
    archive_match = _ARCHIVE_URL.fullmatch(root)
    outer = archive_match[3] if archive_match else root
    if is_url(outer):
        _check_form(outer)
        for scheme in (match[0] for part in outer.split("::") if (match := _URL.match(part))):
            _check_library(scheme)
    kind = None if archive_match else _archive_kind(urlsplit(root).path)
    return f"{kind}://::{root}" if kind else root


def _archive_kind(path: str) -> str | None:
    return next((kind for kind, suffixes in _ARCHIVE_SUFFIXES.items() if path.lower().endswith(suffixes)), None)


def _check_form(url: str) -> None:
    """Raises ValueError if the URL is malformed, or seems to have a password that is not escaped.

    Part of such a password would be parsed as the host or the path, and would then appear in the log.
    """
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
    """Returns the URL without its login and its query, either of which may be secret."""
    return _QUERY.sub("", _LOGIN.sub("", url))


def check_options(urls: Mapping[str, str], options: Mapping[str, Any]) -> None:
    """Raises UsageError if it is not clear to which remote root each of the `storage_options` belongs."""
    prefixes = {
        f"{name.rstrip('/')}/" for name, value in options.items() if name.startswith("/") and isinstance(value, Mapping)
    }
    are_by_prefix = len(prefixes) == len(options) and prefixes <= urls.keys()
    are_for_only_remote = not prefixes and len(urls) == 1
    if not (are_by_prefix or are_for_only_remote):
        raise UsageError(
            "storage_options: give the options of the one remote root, or a table for each remote's prefix"
        )


def options_for(prefix: str, options: Mapping[str, Any]) -> Mapping[str, Any]:
    by_prefix = {f"{name.rstrip('/')}/": value for name, value in options.items() if name.startswith("/")}
    return by_prefix.get(prefix, {}) if by_prefix else options


class ArchiveAddress(NamedTuple):
    kind: str
    inner_path: str
    """The folder in the archive that is the root."""
    folder: "Address"
    """The folder that holds the archive file."""
    name: str


@dataclass(frozen=True, repr=False)
class Address:
    """The URL of a remote root, with its `storage_options`. `str()` gives the URL without credentials."""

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
        """Returns the parts of a URL such as `zip://www::ftp://host/site.zip`, or None if it is not an archive's."""
        if not (archive_match := _ARCHIVE_URL.fullmatch(self.url)):
            return None
        kind, inner_path, outer = archive_match.groups()
        if not is_url(outer) or outer.startswith("file://"):
            outer = f"file://{quote(os.fsencode(os.path.realpath(local_path(outer))))}"
        path, mark, query = outer.partition("?")
        folder, _, name = path.rpartition("/")
        # For a chained URL, fsspec expects the options of each part under the name of its scheme.
        options = self.options.get(urlsplit(outer).scheme, self.options)
        return ArchiveAddress(
            kind, inner_path, Address(f"{folder}/{mark}{query}", options), os.fsdecode(unquote_to_bytes(name))
        )

    def connect(self) -> tuple[Any, str]:
        """Returns an fsspec file filesystem with its caches turned off, and the root's path in it."""
        import fsspec

        scheme, path, defaults = self._fsspec_arguments()
        options = {**_merged(defaults, self.options), "skip_instance_cache": True}
        if scheme:
            filesystem = fsspec.filesystem(scheme, **options)
        else:
            filesystem, path = fsspec.url_to_fs(self.url, **options)
        filesystem.dircache.use_listings_cache = False
        if scheme == "s3":
            filesystem.retries = 1
        return filesystem, path.rstrip("/")

    def _fsspec_arguments(self) -> tuple[str | None, str, dict[str, Any]]:
        """Returns the fsspec protocol, the root's path and the default options. The protocol is None for other schemes.

        Each of fsspec's file systems takes the URL, the login and the time limit in a different way.
        """
        parts = urlsplit(self.url)
        user, password = unquote(parts.username or ""), unquote(parts.password or "")
        host, path = parts.netloc.rpartition("@")[2], os.fsdecode(unquote_to_bytes(parts.path))
        url_path = quote(unquote_to_bytes(parts.path))
        match parts.scheme:
            case "file":
                return "file", path, {}
            case "ftp":
                server = {"host": parts.hostname, "port": parts.port or 21, "timeout": TIMEOUT_SECONDS}
                return "ftp", path, {**server, "username": user, "password": password}
            case "s3":
                limits = {"connect_timeout": TIMEOUT_SECONDS, "read_timeout": TIMEOUT_SECONDS}
                login = {"key": user, "secret": password} if user else {}
                return "s3", host + path, {**login, "config_kwargs": {**limits, "retries": {"max_attempts": 1}}}
            case "http" | "https":
                import aiohttp

                limit = aiohttp.ClientTimeout(sock_connect=TIMEOUT_SECONDS, sock_read=TIMEOUT_SECONDS)
                # The login goes in a header. The session's `auth` would also be sent after a redirect to another host.
                login = {"Authorization": f"Basic {_basic_credentials(user, password)}"} if user else {}
                options = {
                    "client_kwargs": {"timeout": limit, "auto_decompress": False},
                    "headers": {"Accept-Encoding": "identity", **login},
                    "encoded": True,
                }
                return "http", f"{parts.scheme}://{host}{url_path}", options
            case scheme if scheme in WEBDAV_SCHEMES:
                base = {"base_url": f"{WEBDAV_SCHEMES[scheme]}://{host}{url_path}", "timeout": TIMEOUT_SECONDS}
                inner_path = host + path if "base_url" in self.options else ""
                return "webdav", inner_path, {**base, "auth": (user, password) if user else None}
        return None, "", {}

    def redact(self, text: str) -> str:
        """Returns the text without the login, the query or any value of the options, since each may be secret."""
        logins = [login[:-1].partition(":")[::2] for login in _LOGIN.findall(self.url)]
        given = (*_strings_in(logins), *_strings_in(self.options), self.url.partition("?")[2])
        secrets = {spelling for each in given for spelling in (each, unquote(each), repr(each)[1:-1])}
        secrets |= {_basic_credentials(unquote(user), unquote(password)) for user, password in logins}
        text = public(text)
        for secret in sorted(filter(None, secrets), key=len, reverse=True):
            text = re.sub(rf"(?<!\w){re.escape(secret)}(?!\w)", "…", text)
        return text


def _basic_credentials(user: str, password: str) -> str:
    return base64.b64encode(f"{user}:{password}".encode()).decode()


def _merged(defaults: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """Returns the defaults, overridden by the given options.

    Nested tables such as `client_kwargs` are merged too, so that the default time limits in them are kept.
    """
    merged = {**defaults, **given}
    for name, value in given.items():
        if isinstance(value, Mapping) and isinstance(defaults.get(name), Mapping):
            merged[name] = {**defaults[name], **value}
        elif name == "auth" and isinstance(value, list):  # TOML has no tuples.
            merged[name] = tuple(value)
    return merged


def _strings_in(value: object) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, Mapping | list | tuple):
        for each in value.values() if isinstance(value, Mapping) else value:
            yield from _strings_in(each)
