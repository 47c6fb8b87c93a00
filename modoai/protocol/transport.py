"""OAI-PMH over HTTP (section 3.1): reads the arguments from a request, and puts the XML into a response."""

from collections.abc import Callable
from dataclasses import replace
from urllib.parse import parse_qsl

from werkzeug import Request, Response
from werkzeug.exceptions import ClientDisconnected, MethodNotAllowed

from modoai.protocol import arguments, attachments, browsing, compression, terms
from modoai.protocol.errors import BadArgument, BadVerb
from modoai.protocol.page_query import PageQuery
from modoai.protocol.repository import CompactForms
from modoai.protocol.routes import BROWSE, SCHEMAS
from modoai.protocol.server import Server

MAX_ARGUMENT_BYTES = 65_536


def prefers_html(request: Request) -> bool:
    return request.method != "POST" and request.accept_mimetypes["text/html"] > request.accept_mimetypes["text/xml"]


def compact_forms(request: Request) -> CompactForms:
    """Returns the compact forms that the Accept header names explicitly. `*/*` does not count."""
    named = {name for name, quality in request.accept_mimetypes if quality}
    return CompactForms(attachments.MEDIA_TYPE in named, terms.AS_LINES in named)


def respond(
    request: Request, server: Server, *, for_a_person: bool = False, login: Callable[[], browsing.Login] | None = None
) -> Response:
    """Answers with XML or, for a person with a browser, with an HTML page.

    A request with a verb gets XML whatever it accepts, since some harvesters ask for HTML first.
    `login` tells the HTML page who is logged in. It is None where nobody can log in.
    """
    if request.method not in ("GET", "HEAD", "POST"):
        raise MethodNotAllowed(["GET", "HEAD", "POST"])
    if for_a_person or (prefers_html(request) and not request.query_string):
        return _page_for_a_person(request, server, login)
    try:
        checked = arguments.check(pairs(request))
    except (BadVerb, BadArgument) as error:
        return send(request, server.refuse(error, {}), "text/xml")
    xml = server.answer(checked)
    if server.attached:
        return send(request, attachments.write(xml, server.attached), attachments.MEDIA_TYPE)
    return send(request, xml, "text/xml")


def _page_for_a_person(request: Request, server: Server, login: Callable[[], browsing.Login] | None) -> Response:
    server = replace(server, page_bytes=min(server.page_bytes, browsing.PAGE_BYTES))
    query = PageQuery()
    try:
        query = PageQuery.read(pairs(request))
        checked = arguments.check(query.pairs)
    except (BadVerb, BadArgument) as error:
        xml = server.refuse(error, {})
    else:
        xml = server.answer(checked, newest_first=query.newest_first)
    here = server.base_url.rstrip("/") + BROWSE
    html = browsing.page(xml, here, query.subject(server.repository), login() if login else None)
    response = send(request, html, "text/html")
    response.headers["Content-Security-Policy"] = browsing.POLICY
    return response


def send(request: Request, text: str | bytes, mimetype: str) -> Response:
    """Builds a response that no cache may keep, compressed if the request allows that."""
    body = text.encode() if isinstance(text, str) else text
    headers = {
        # The answer depends on who asks, down to their address, and on the second in which they do.
        "Cache-Control": "private, no-store",
        "Vary": "Accept, Accept-Encoding, Authorization, Cookie",
        "X-Content-Type-Options": "nosniff",
    }
    if coding := compression.choose(request.accept_encodings):
        body, headers["Content-Encoding"] = compression.pack(body, coding), coding
    return Response(body, headers=headers, mimetype=mimetype)


def schema(route: str) -> Response:
    return Response(SCHEMAS[route].read_bytes(), mimetype="application/xml")


def pairs(request: Request) -> list[tuple[str, str]]:
    """Returns the names and values of the arguments, from the query and from the body of a POST."""
    encoded = request.query_string
    if request.method == "POST":
        encoded += b"&" + _body(request)
    if len(encoded) > MAX_ARGUMENT_BYTES:
        raise BadArgument(f"The arguments take more than {MAX_ARGUMENT_BYTES} bytes.")
    text = encoded.decode(errors="surrogateescape")
    return parse_qsl(text, keep_blank_values=True, errors="surrogateescape")


def _body(request: Request) -> bytes:
    """Returns the body, or just enough of it to show that it is too long."""
    body = b""
    try:
        while len(body) <= MAX_ARGUMENT_BYTES and (chunk := request.stream.read(MAX_ARGUMENT_BYTES)):
            body += chunk
    except (ClientDisconnected, OSError):
        raise BadArgument("The request's body was cut short.") from None
    return body
