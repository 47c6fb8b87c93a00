"""Who is asking: an address, the headers of a request, and perhaps a name and a password."""

import re
from base64 import b64decode
from collections.abc import Mapping
from dataclasses import dataclass, field
from ipaddress import IPv4Address, IPv6Address, ip_address

from modoai.filters import passwords

Address = IPv4Address | IPv6Address

NOWHERE = IPv4Address("192.88.99.1")
"""The address of an anonymous caller. Its range is public but retired (RFC 7526), so no rule favours it."""

ORIGIN_VARIABLES = ("HTTPS", "REQUEST_SCHEME", "SERVER_NAME", "SERVER_PORT")

_HOST_AND_PORT = re.compile(r":(?=\d*\Z)")
_FORWARDED_FOR = re.compile(r'for="?([^;,"]*)', re.IGNORECASE)
_PORT = re.compile(r"^\[(.*)\](?::\d+)?$|^([\d.]+):\d+$")


@dataclass
class Caller:
    addresses: tuple[Address, ...] = (NOWHERE,)
    """Every address that the request may be from. A rule has to admit them all."""
    user: str | None = None
    password: bytes | None = field(default=None, repr=False)
    """If there is a user and this is None, the user counts as logged in. `modoai audit` uses that."""
    headers: Mapping[str, str] = field(default_factory=lambda: {"user-agent": "modoai"}, repr=False)
    """The request's headers, by their names in lower case."""
    scheme: str = "http"
    _tried: dict[str, bool] = field(default_factory=dict, repr=False)

    def anonymous(self) -> "Caller":
        """Returns a member of the public at the same site."""
        host = {"host": self.headers["host"]} if "host" in self.headers else {}
        return Caller(headers={**Caller().headers, **host}, scheme=self.scheme)

    def variable(self, name: str, address: Address) -> str:
        """The value of one of Apache's variables for this caller. A header is named like `HTTP:user-agent`."""
        if name == "REMOTE_ADDR":
            return str(address)
        if name in ORIGIN_VARIABLES:
            return origin_variables(self.scheme, self.headers.get("host", ""))[name]
        return self.headers.get(name.removeprefix("HTTP:"), "")

    def knows(self, password_hash: str) -> bool:
        """Whether the caller's password matches the hash. Each hash is checked once, since that can be slow."""
        if self.password is None:
            return True
        if password_hash not in self._tried:
            self._tried[password_hash] = passwords.verify(self.password, password_hash)
        return self._tried[password_hash]


def from_headers(headers: Mapping[str, str], peer: str, scheme: str, proxies: int) -> Caller:
    """Builds the caller of a request. The headers' names are in lower case, and `peer` is the connection's address."""
    user, password = _credentials(headers.get("authorization", ""))
    return Caller(_addresses(headers, peer, proxies), user, password, headers, scheme)


def origin_variables(scheme: str, host: str) -> dict[str, str]:
    """Apache's variables for a request with this scheme and `Host` header."""
    name, *port = _HOST_AND_PORT.split(host.lower())
    is_secure = scheme == "https"
    return {
        "HTTP:host": host,
        "HTTPS": "on" if is_secure else "off",
        "REQUEST_SCHEME": scheme,
        "SERVER_NAME": name,
        "SERVER_PORT": "".join(port) or ("443" if is_secure else "80"),
    }


def _addresses(headers: Mapping[str, str], peer: str, proxies: int) -> tuple[Address, ...]:
    hops = [hop for hop in headers.get("x-forwarded-for", "").split(",") if hop.strip()]
    hops.append(peer)
    if proxies:
        return (parse_address(hops[-1 - proxies]) if len(hops) > proxies else NOWHERE,)
    # Behind a proxy that we were not told of, the peer's address would make every caller a local one.
    hops += _FORWARDED_FOR.findall(headers.get("forwarded", ""))
    hops += filter(None, [headers.get("x-real-ip")])
    return tuple(dict.fromkeys(map(parse_address, hops)))


def parse_address(text: str) -> Address:
    try:
        address = ip_address(_PORT.sub(r"\1\2", text.strip()))
    except ValueError:
        return NOWHERE
    return getattr(address, "ipv4_mapped", None) or address


def _credentials(header: str) -> tuple[str, bytes] | tuple[None, None]:
    """Returns the user and the password of a Basic login. The name is read as Latin-1, since Apache compares bytes."""
    scheme, _, encoded = header.strip().partition(" ")
    if scheme.lower() != "basic":
        return None, None
    try:
        user, _, password = b64decode(encoded.strip() + "==").partition(b":")
    except ValueError:
        return None, None
    return user.decode("latin-1"), password
