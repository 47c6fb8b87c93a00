"""Finds the repository behind a submitted address, or says in plain words why there is none."""

import re
import socket
import ssl
from collections.abc import Iterator
from contextlib import closing, suppress

from urllib3 import exceptions

from modoai.exceptions import ModoaiError
from modoai.harvester.http import public_address
from modoai.harvester.oai import discovery
from modoai.harvester.oai.session import Identity, NotARepository, Session
from modoai.registry import client, urls

_INDEX_PAGE = re.compile(r"(?<=[^/]/)(?:index|default)\.\w+$")
_STATUS = re.compile(r"the server answered ([0-9]{3})")
_TOO_SLOW = f"it did not answer within {client.SECONDS} seconds"
# The first that is among the causes of a failure gives its reason.
_REASONS: dict[type[BaseException], str] = {
    public_address.NotPublic: "its address is not public, and this node calls only public addresses",
    socket.gaierror: "no host has that name; check the spelling",
    ssl.SSLCertVerificationError: "its HTTPS certificate is not trusted, has expired or is for another host",
    TimeoutError: _TOO_SLOW,
    exceptions.SSLError: "no HTTPS connection could be made; check whether the address should start with http://",
    exceptions.NewConnectionError: "no server accepts connections there; check the host and the port",
    exceptions.ProxyError: "this node cannot reach other hosts just now; try again later",
    exceptions.ProtocolError: "the server closed the connection, or does not speak HTTP",
}


def find_repository(url: str, allow_private: bool) -> tuple[str, str]:
    """The base URL and the name of the repository that `url` is, redirects to, or is the home page of."""
    with closing(Session(urls.without_slash(url), client.limits(allow_private))) as exchange:
        identity = _identify(exchange, url)
        return _after_redirects(exchange), client.name_in(identity)


def _identify(exchange: Session, url: str) -> Identity:
    """The first try is without a final slash, so that one is kept only where the repository needs it."""
    try:
        return exchange.identify()
    except ModoaiError as fault:
        if exchange.connection.last_url is None:
            raise
        starts = [url, _INDEX_PAGE.sub("", url)]
        if (target := _after_redirects(exchange)) != exchange.url:
            starts.append(_INDEX_PAGE.sub("", target))
        if not isinstance(fault, NotARepository) and "?" not in url:
            # Discovery gives up on a home page that is empty, very long or behind a login.
            starts.append(f"{urls.without_slash(url)}/modoai")
        for start in dict.fromkeys(starts):
            exchange.url = start
            with suppress(ModoaiError):
                return discovery.identify(exchange)
        raise


def _after_redirects(exchange: Session) -> str:
    """Where the last answer came from. A redirect that only adds arguments, such as a session's, does not count."""
    try:
        asked = urls.canonical(exchange.url)
        target = urls.canonical(exchange.connection.last_url or asked)
    except ValueError as error:
        raise ModoaiError(f"it leads to an address that cannot be registered: {error}") from None
    only_adds_arguments = target.startswith(f"{asked}{'&' if '?' in asked else '?'}")
    return asked if only_adds_arguments else target


def plain_reason(fault: ModoaiError) -> str:
    """For whoever submitted the address. The fault's own message is for an operator, and may quote a library."""
    causes, message = list(_causes(fault)), str(fault)
    if message.startswith("no whole answer within"):
        return _TOO_SLOW
    for kind, reason in _REASONS.items():
        if any(isinstance(cause, kind) for cause in causes):
            return reason
    if status := _STATUS.match(message):
        advice = "try again later" if int(status[1]) >= 500 else "check the address, and that it needs no login"
        return f"the server answered with status {status[1]}; {advice}"
    if "redirect" in message:
        return "its redirects lead nowhere"
    return "it gave no valid answer to the request Identify; give the base URL, such as https://example.org/modoai"


def _causes(fault: BaseException | None) -> Iterator[BaseException]:
    while fault is not None:
        yield fault
        fault = fault.__cause__ or fault.__context__
