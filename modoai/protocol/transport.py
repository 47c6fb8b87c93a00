"""OAI-PMH over HTTP (section 3.1): arguments out of a request, XML into a response."""

import gzip
from urllib.parse import parse_qsl

from werkzeug import Request, Response
from werkzeug.exceptions import ClientDisconnected, MethodNotAllowed

from modoai.protocol import arguments
from modoai.protocol.errors import BadArgument, BadVerb
from modoai.protocol.namespaces import SCHEMA_FOLDER
from modoai.protocol.server import Server

MAX_ARGUMENT_BYTES = 65_536
SCHEMAS = {f"/schemas/{path.name}": path for path in SCHEMA_FOLDER.glob("*.xsd")}


def respond(request: Request, server: Server) -> Response:
    if request.method not in ("GET", "HEAD", "POST"):
        raise MethodNotAllowed(["GET", "HEAD", "POST"])
    try:
        checked = arguments.check(_pairs(request))
    except (BadVerb, BadArgument) as error:
        xml = server.refuse(error, {})
    else:
        xml = server.answer(checked)

    body = xml.encode()
    headers = {
        # The answer depends on who asks, down to their address, and on the second in which they do.
        "Cache-Control": "private, no-store",
        "Vary": "Accept-Encoding, Authorization, Cookie",
        "X-Content-Type-Options": "nosniff",
    }
    if request.accept_encodings["gzip"]:
        body = gzip.compress(body, compresslevel=1, mtime=0)
        headers["Content-Encoding"] = "gzip"
    return Response(body, headers=headers, mimetype="text/xml")


def schema(route: str) -> Response:
    return Response(SCHEMAS[route].read_bytes(), mimetype="application/xml")


def _pairs(request: Request) -> list[tuple[str, str]]:
    encoded = request.query_string
    if request.method == "POST":
        encoded += b"&" + _body(request)
    if len(encoded) > MAX_ARGUMENT_BYTES:
        raise BadArgument(f"The arguments take more than {MAX_ARGUMENT_BYTES} bytes.")
    text = encoded.decode(errors="surrogateescape")
    return parse_qsl(text, keep_blank_values=True, errors="surrogateescape")


def _body(request: Request) -> bytes:
    """The body, or just enough of it to show that it is too long."""
    body = b""
    try:
        while len(body) <= MAX_ARGUMENT_BYTES and (chunk := request.stream.read(MAX_ARGUMENT_BYTES)):
            body += chunk
    except (ClientDisconnected, OSError):
        raise BadArgument("The request's body was cut short.") from None
    return body
