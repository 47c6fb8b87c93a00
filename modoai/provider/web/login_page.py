"""Lets a person log in to the endpoint's pages. A browser sends a password only after it has been challenged."""

from urllib.parse import urljoin

from lxml import etree
from lxml.builder import E
from werkzeug import Request, Response

from modoai.protocol import browsing, transport

QUERY = "login"


def is_asked_for(request: Request) -> bool:
    return request.query_string == QUERY.encode() and transport.prefers_html(request)


def respond(is_accepted: bool, endpoint: str, login_url: str | None) -> Response:
    """A challenge, or a redirect back to the pages once the login is accepted. `login_url` is the site's own form."""
    if is_accepted:
        return Response(status=303, headers={"Location": endpoint, "Cache-Control": "private, no-store"})
    links = [E.a("Go on without logging in", href=endpoint)]
    if login_url:
        links.append(E.a("Use the site's login page", href=urljoin(endpoint, login_url)))
    text = "The site did not accept a name and password. Use those that open its protected files."
    head = E.head(E.meta(charset="utf-8"), E.title("Not logged in"))
    page = E.html(head, E.body(E.h1("Not logged in"), E.p(text), *map(E.p, links)), lang="en")
    headers = {
        "WWW-Authenticate": 'Basic realm="modoai", charset="UTF-8"',
        "Cache-Control": "private, no-store",
        "Content-Security-Policy": browsing.POLICY,
    }
    html = etree.tostring(page, method="html", doctype="<!doctype html>", encoding="unicode")
    return Response(html, 401, headers, mimetype="text/html")
