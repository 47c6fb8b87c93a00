"""The cookies that servers have set during one connection."""

from typing import TYPE_CHECKING
from urllib.parse import urlsplit

from urllib3 import BaseHTTPResponse

if TYPE_CHECKING:
    from http.cookiejar import CookieJar


class Cookies:
    """Each host has a jar of its own, so a cookie never reaches another host, whatever its `Domain` says.

    The standard library's cookie modules are slow to load, so they are imported only once a cookie has been set.
    """

    def __init__(self) -> None:
        self._jars: dict[str, CookieJar] = {}

    def save(self, url: str, response: BaseHTTPResponse) -> None:
        if "Set-Cookie" not in response.headers:
            return
        from http.cookiejar import CookieJar
        from urllib.request import Request

        jar = self._jars.setdefault(_host(url), CookieJar())
        jar.extract_cookies(response, Request(url))  # type: ignore[arg-type]

    def header(self, url: str, configured: str = "") -> str:
        """Returns the `Cookie` header for a request. A configured cookie replaces a received one of the same name."""
        if (jar := self._jars.get(_host(url))) is None:
            return configured
        from urllib.request import Request

        request = Request(url)
        jar.add_cookie_header(request)
        taken = {_name(pair) for pair in configured.split(";")}
        kept = [pair for pair in request.get_header("Cookie", "").split("; ") if _name(pair) not in taken]
        return "; ".join(filter(None, [configured, *kept]))


def _host(url: str) -> str:
    return urlsplit(url).netloc.lower()


def _name(pair: str) -> str:
    return pair.partition("=")[0].strip()
