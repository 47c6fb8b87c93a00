"""Compares URLs by their origin: the scheme, the host and the port."""

from urllib.parse import urlsplit

from modoai.exceptions import UsageError


def origin(url: str) -> tuple[str, str, int]:
    try:
        parts = urlsplit(url)
        port = parts.port
    except ValueError:
        parts, port = urlsplit(""), None
    if parts.scheme not in ("http", "https") or not parts.hostname:
        raise UsageError(f"{url} is not a URL that starts with http:// or https://")
    return parts.scheme, parts.hostname, port or (443 if parts.scheme == "https" else 80)


def has_origin(url: str, expected: tuple[str, str, int]) -> bool:
    """Whether `url` has the expected origin. An upgrade from HTTP to HTTPS on the default ports also counts."""
    scheme, host, port = expected
    return origin(url) == expected or ((scheme, port) == ("http", 80) and origin(url) == ("https", host, 443))
