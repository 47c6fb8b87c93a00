"""Where a remote root is, how to log in there, and how to speak of it without giving that away."""

import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any
from urllib.parse import quote, unquote, urlsplit

from modoai.failure import UsageError

TIMEOUT_SECONDS = 10

_URL = re.compile(r"[A-Za-z][A-Za-z0-9+.-]*(?=://|::)")
_LOGIN = re.compile(r"(?<=//)[^\s/]*@")
_QUERY = re.compile(r"\?[^\s'\"]*")
_ARCHIVES = {"zip": (".zip",), "tar": (".tar", ".tar.gz", ".tgz", ".tar.bz2", ".tar.xz")}
_WEBDAV = {"webdav": "http", "dav": "http", "webdavs": "https", "davs": "https"}
_EXTRAS = {"s3": ("s3fs", "s3"), "http": ("aiohttp", "http"), "https": ("aiohttp", "http")} | dict.fromkeys(
    _WEBDAV, ("webdav4", "webdav")
)


def is_url(root: object) -> bool:
    return isinstance(root, str) and bool(_URL.match(root))


def local_path(root: str | os.PathLike[str]) -> str | os.PathLike[str]:
    return unquote(root.removeprefix("file://")) if isinstance(root, str) and root.startswith("file://") else root


def remote_url(root: object) -> str | None:
    """None for a local folder. Raises ValueError if the URL's library is missing."""
    if not isinstance(root, str | os.PathLike):
        return None
    if not isinstance(root, str) or not is_url(root) or root.startswith("file://"):
        path = os.path.abspath(os.path.expanduser(local_path(root)))
        kind = next((kind for kind, endings in _ARCHIVES.items() if path.lower().endswith(endings)), None)
        return f"{kind}://::{path}" if kind and not os.path.isdir(path) else None
    for scheme in (match[0] for part in root.split("::") if (match := _URL.match(part))):
        module, extra = _EXTRAS.get(scheme, ("fsspec", ""))
        if not find_spec(module):
            raise ValueError(f"{scheme}:// needs {module}: run `pip install 'modoai[{extra}]'`")
        if not extra:
            import fsspec

            try:
                fsspec.get_filesystem_class(scheme)
            except ImportError as error:
                raise ValueError(f"{scheme}:// cannot be used: {error}") from None
    try:
        urlsplit(root.rpartition("::")[2] if "[" not in root else root).port  # noqa: B018
    except ValueError:
        raise ValueError("a remote's URL is malformed; write /, ? and # in a password as %2F, %3F and %23") from None
    return root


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


@dataclass(frozen=True, repr=False)
class Address:
    url: str
    options: Mapping[str, Any]

    def __str__(self) -> str:
        return public(self.url)

    @property
    def is_web(self) -> bool:
        return self.url.startswith(("http://", "https://"))

    def connect(self) -> tuple[Any, str]:
        """A file system of fsspec's that remembers nothing, and the root's path in it."""
        import fsspec

        url, options = self._translated()
        system, path = fsspec.url_to_fs(url, **{**options, **self.options, "skip_instance_cache": True})
        system.dircache.use_listings_cache = False
        return system, str(path).rstrip("/")

    def _translated(self) -> tuple[str, dict[str, Any]]:
        """fsspec's backends each have their own idea of a URL, a login and a time limit."""
        parts = urlsplit(self.url)
        user, password = unquote(parts.username or ""), unquote(parts.password or "")
        host, path = parts.netloc.rpartition("@")[2], unquote(parts.path)
        if parts.scheme == "ftp":
            login = {"username": user, "password": password} if user else {}
            return f"ftp://{host}{path}", {**login, "timeout": TIMEOUT_SECONDS}
        if parts.scheme in _WEBDAV and "base_url" not in self.options:
            base = {"base_url": f"{_WEBDAV[parts.scheme]}://{host}{parts.path}", "timeout": TIMEOUT_SECONDS}
            return "webdav://", {**base, "auth": (user, password) if user else None, "retry": False}
        if parts.scheme == "s3":
            limits = {"connect_timeout": TIMEOUT_SECONDS, "read_timeout": TIMEOUT_SECONDS}
            login = {"key": user, "secret": password} if user else {}
            return f"s3://{host}{parts.path}", {**login, "config_kwargs": {**limits, "retries": {"max_attempts": 1}}}
        if self.is_web:
            import aiohttp

            limit = aiohttp.ClientTimeout(sock_connect=TIMEOUT_SECONDS, sock_read=TIMEOUT_SECONDS)
            client = {"timeout": limit, "auth": aiohttp.BasicAuth(user, password, "utf-8") if user else None}
            url = f"{parts.scheme}://{host}{quote(path)}"
            return url, {"client_kwargs": client, "simple_links": False, "encoded": True, "block_size": 0}
        return self.url, {}

    def scrub(self, text: str) -> str:
        logins = (part for login in _LOGIN.findall(self.url) for part in login[:-1].split(":", 1))
        secrets = {spelling for each in (*logins, *_texts(self.options)) for spelling in (each, unquote(each))}
        text = public(text)
        for secret in sorted(filter(None, secrets), key=len, reverse=True):
            text = re.sub(rf"(?<!\w){re.escape(secret)}(?!\w)", "…", text)
        return text


def _texts(value: object) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, Mapping | list | tuple):
        for each in value.values() if isinstance(value, Mapping) else value:
            yield from _texts(each)
