"""Adds the endpoint and the sitemap to the site's own `robots.txt`."""

from collections.abc import Iterable
from urllib.parse import urlsplit
from wsgiref.types import WSGIApplication, WSGIEnvironment

from werkzeug import Response

from modoai.filters.app_client import AppClient, Headers
from modoai.provider import routes


def announce(app: WSGIApplication, environ: WSGIEnvironment, endpoint: str) -> WSGIApplication:
    own = AppClient.like(app, environ, None).get(routes.ROBOTS, _rules)
    if own is None:
        return app
    # RFC 9309 merges the groups of one user agent, and lets the longest rule win.
    ours = (
        f"User-agent: *\nAllow: {urlsplit(endpoint).path}\n\nSitemap: {endpoint}{routes.SITEMAP}\nOAI-PMH: {endpoint}\n"
    )
    return Response(own.rstrip() + b"\n\n" * bool(own.strip()) + ours.encode(), mimetype="text/plain")


def _rules(status: int, headers: Headers, body: Iterable[bytes]) -> bytes | None:
    """None leaves the answer to the app: an error or a redirect means something to a crawler."""
    is_page = any(name.lower() == "content-type" and "html" in value for name, value in headers)
    if status == 200:
        content = b"".join(body)
        return b"" if is_page and content.lstrip().startswith(b"<") else content
    return b"" if status in (404, 410) else None
