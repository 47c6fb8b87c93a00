"""Gives each link of a website one spelling, and keeps out those that lead elsewhere."""

import re
from urllib.parse import quote, urljoin, urlsplit

from modoai.exceptions import UsageError
from modoai.harvester.http.origins import origin

MAX_URL_LENGTH = 8000
_SAFE = "%/:?@!$&'()*+,;=[]"
_is_plain = re.compile(r"(?:/(?!\.)[\w~:@!$&'()*+,;=.-]*+)++", re.ASCII).fullmatch
_STRAY_PERCENT = re.compile("%(?![0-9A-Fa-f]{2})")


class OwnOrigins:
    """The origin of a source's address. One that this address redirects to may be added."""

    def __init__(self, url: str) -> None:
        self.first = _root_of(url)
        """The source's origin, as a URL without a final slash."""
        self._roots: dict[str, str] = {}
        self.add(url)

    def add(self, url: str) -> None:
        root = _root_of(url)
        self._roots[root] = root
        if root.count(":") == 1:  # With the default port, a site may write either scheme. It is never downgraded.
            secure, plain = (scheme + root.partition(":")[2] for scheme in ("https:", "http:"))
            self._roots.setdefault(secure, secure)
            self._roots.setdefault(plain, secure)

    def resolve(self, link: str, base: str) -> str | None:
        """Returns the URL for a link in the document at `base`, or None if it is on another origin or no URL at all."""
        if len(link) > MAX_URL_LENGTH:
            return None
        if link.startswith(self.first) and _is_plain(link, len(self.first)):
            return link
        try:
            parts = urlsplit(urljoin(base, link))
            root = self._roots.get(_root_of(parts.geturl()))
        except ValueError:
            return None
        if root is None or "@" in parts.netloc:
            return None
        # `urljoin` removes the segments `.` and `..` only from a relative link.
        path = urlsplit(urljoin(f"{root}/", f".{parts.path}")).path if "/." in parts.path else parts.path or "/"
        rest = f"{path}?{parts.query}" if parts.query else path
        return root + quote(_STRAY_PERCENT.sub("%25", rest), _SAFE)


def _root_of(url: str) -> str:
    scheme, host, port = origin(url)
    try:
        name = f"[{host}]" if ":" in host else host.encode("idna").decode()
    except UnicodeError:
        raise UsageError(f"{url} has no valid host name") from None
    return f"{scheme}://{name}" if port == (443 if scheme == "https" else 80) else f"{scheme}://{name}:{port}"
