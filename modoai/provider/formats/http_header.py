"""`http_header`: the headers of the resource's GET response."""

from werkzeug.http import is_hop_by_hop_header

from modoai.protocol.namespaces import HEADERS
from modoai.protocol.xmltext import escape
from modoai.provider.resource import Resource

_PERSONAL = ("set-cookie", "set-cookie2", "authentication-info")


def write(resource: Resource) -> str:
    headers = resource.headers()
    # RFC 9110, 7.6.1: Connection names further headers that concern one hop only.
    connection = ",".join(value for name, value in headers if name.lower() == "connection")
    left_out = {*_PERSONAL, *(name.strip() for name in connection.lower().split(","))}
    fields = "".join(
        f'<field name="{escape(name)}">{escape(value)}</field>'
        for name, value in headers
        if name.lower() not in left_out and not is_hop_by_hop_header(name)
    )
    return f"<headers {HEADERS.declare(resource.endpoint)}>{fields}</headers>"
