"""Adds the endpoint and the sitemap to the site's own `robots.txt`."""

from collections.abc import Iterable
from urllib.parse import urlsplit

from werkzeug import Request, Response

from modoai.exceptions import Unavailable
from modoai.filters.answer import header
from modoai.filters.app_client import Headers
from modoai.logs import log_once
from modoai.provider import routes
from modoai.provider.web.base_client import Connect


def robots_response(connect: Connect, request: Request, endpoint: str) -> Response | None:
    """Returns None if the app has to answer the request itself."""
    if request.method not in ("GET", "HEAD"):
        return None
    try:
        own_rules = connect(None).get(routes.ROBOTS, _read_rules)
    except Unavailable as fault:  # A 503 would keep crawlers from the whole site.
        log_once(f"robots.txt does not name the endpoint: {fault}")
        return None
    if own_rules is None:
        return None
    # RFC 9309 merges the groups of one user agent, and lets the longest rule win.
    added = (
        f"User-agent: *\nAllow: {urlsplit(endpoint).path}\n\nSitemap: {endpoint}{routes.SITEMAP}\nOAI-PMH: {endpoint}\n"
    )
    return Response(b"\n\n".join(filter(None, [own_rules.rstrip(), added.encode()])), mimetype="text/plain")


def _read_rules(status: int, headers: Headers, body: Iterable[bytes]) -> bytes | None:
    """Returns the app's own rules. For an error or a redirect it returns None, since a crawler must see those."""
    if status == 200:
        content = b"".join(body)
        is_html_page = "html" in header(headers, "content-type") and content.lstrip().startswith(b"<")
        return b"" if is_html_page else content
    return b"" if status in (404, 410) else None
