"""Writes `http_header`: the headers of the resource's GET response."""

from functools import lru_cache
from itertools import starmap

from werkzeug.http import is_hop_by_hop_header

from modoai.protocol.namespaces import HEADERS
from modoai.protocol.xmltext import escape
from modoai.provider.content.resource import SiteResource

_PERSONAL = ("set-cookie", "set-cookie2", "authentication-info")


def write(resource: SiteResource) -> str:
    headers = resource.headers()
    # RFC 9110, 7.6.1: Connection names further headers that concern one hop only.
    if connection := ",".join([value for name, value in headers if name.lower() == "connection"]):
        left_out = {name.strip() for name in connection.lower().split(",")}
        headers = [(name, value) for name, value in headers if name.lower() not in left_out]
    return f"<headers {HEADERS.declare(resource.endpoint)}>{''.join(starmap(_field, headers))}</headers>"


@lru_cache(maxsize=256)
def _field(name: str, value: str) -> str:
    """This is cached because most headers are the same for every file."""
    is_left_out = name.lower() in _PERSONAL or is_hop_by_hop_header(name)
    return "" if is_left_out else f'<field name="{escape(name)}">{escape(value)}</field>'
