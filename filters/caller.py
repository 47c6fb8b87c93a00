"""Who is asking: an address, and perhaps a name and a password."""

import re
from base64 import b64decode
from dataclasses import dataclass, field
from ipaddress import IPv4Address, IPv6Address, ip_address
from wsgiref.types import WSGIEnvironment

from modoai.filters import passwords

Address = IPv4Address | IPv6Address

NOWHERE = IPv4Address("192.88.99.1")
"""From a retired public range (RFC 7526): nobody's address, and no rule's idea of a private one."""

_FORWARDED_FOR = re.compile(r'for="?([^;,"]*)', re.IGNORECASE)
_PORT = re.compile(r"^\[(.*)\](?::\d+)?$|^([\d.]+):\d+$")


@dataclass
class Caller:
    addresses: tuple[Address, ...] = (NOWHERE,)
    """Every address that the request may be from. A rule has to admit them all."""
    user: str | None = None
    password: bytes | None = field(default=None, repr=False)
    """None beside a user means that the name is taken on trust, as in an audit."""
    _tried: dict[str, bool] = field(default_factory=dict, repr=False)

    def knows(self, password_hash: str) -> bool:
        if self.password is None:
            return True
        if password_hash not in self._tried:
            self._tried[password_hash] = passwords.verify(self.password, password_hash)
        return self._tried[password_hash]


def from_request(environ: WSGIEnvironment, proxies: int) -> Caller:
    return Caller(_addresses(environ, proxies), *_credentials(environ.get("HTTP_AUTHORIZATION", "")))


def _addresses(environ: WSGIEnvironment, proxies: int) -> tuple[Address, ...]:
    hops = [hop for hop in environ.get("HTTP_X_FORWARDED_FOR", "").split(",") if hop.strip()]
    hops.append(environ.get("REMOTE_ADDR", ""))
    if proxies:
        return (parse_address(hops[-1 - proxies]) if len(hops) > proxies else NOWHERE,)
    # Behind a proxy that we were not told of, the peer's address would make every caller a local one.
    hops += _FORWARDED_FOR.findall(environ.get("HTTP_FORWARDED", ""))
    hops += filter(None, [environ.get("HTTP_X_REAL_IP")])
    return tuple(dict.fromkeys(map(parse_address, hops)))


def parse_address(text: str) -> Address:
    try:
        address = ip_address(_PORT.sub(r"\1\2", text.strip()))
    except ValueError:
        return NOWHERE
    return getattr(address, "ipv4_mapped", None) or address


def _credentials(header: str) -> tuple[str, bytes] | tuple[None, None]:
    """Names are kept byte for byte, as Latin-1, since that is how Apache compares them."""
    scheme, _, encoded = header.strip().partition(" ")
    if scheme.lower() != "basic":
        return None, None
    try:
        user, _, password = b64decode(encoded.strip() + "==").partition(b":")
    except ValueError:
        return None, None
    return user.decode("latin-1"), password
