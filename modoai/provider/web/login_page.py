"""Lets a person log in to the endpoint's pages. A browser sends a password only after it has been challenged."""

from collections.abc import Sequence
from urllib.parse import urljoin

from lxml import etree
from lxml.builder import E
from werkzeug import Request, Response

from modoai.protocol import browsing, transport
from modoai.provider.access.logins import LoginCheck

QUERY = "login"


def is_asked_for(request: Request) -> bool:
    return request.query_string == QUERY.encode() and transport.prefers_html(request)


def status(login: LoginCheck, request: Request, endpoint: str) -> browsing.Login:
    """Returns what the pages show about the login: who is logged in, or where to log in."""
    name = request.authorization.username if request.authorization else None
    return browsing.Login(f"{endpoint}?{QUERY}", (name or "a member") if login.is_accepted() else None)


def respond(login: LoginCheck, endpoint: str, login_urls: Sequence[str]) -> Response:
    """Returns a challenge or, once the login is accepted, a redirect back to the pages.

    `login_urls` are the site's own login pages. The first is offered to a person who cancels the challenge.
    """
    if login.is_accepted():
        return Response(status=303, headers={"Location": endpoint, "Cache-Control": "private, no-store"})
    links = [E.a("Go on without logging in", href=endpoint)]
    if login_urls:
        links.append(E.a("Use the site's login page", href=urljoin(endpoint, login_urls[0])))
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
