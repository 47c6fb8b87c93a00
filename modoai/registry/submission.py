"""Finds the repository behind a submitted address, or says in plain words why there is none."""

import re
import socket
import ssl
from collections.abc import Iterator
from contextlib import closing, suppress

from urllib3 import exceptions

from modoai.exceptions import ModoaiError
from modoai.harvester.http import public_address
from modoai.harvester.http.robots import RobotsCache
from modoai.harvester.oai import discovery
from modoai.harvester.oai.session import Identity, NotARepository, Session
from modoai.registry import client, urls

_INDEX_PAGE = re.compile(r"(?<=[^/]/)(?:index|default)\.\w+$")
_STATUS = re.compile(r"the server answered ([0-9]{3})")
_TOO_SLOW = f"it did not answer within {client.SECONDS} seconds"
# The order matters: the first class that is among the causes of an error gives the reason.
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
    """Returns the base URL and the name of a repository.

    `url` may be its base URL, a URL that redirects there, or the home page of its site.
    """
    with closing(Session(urls.without_slash(url), client.limits(allow_private))) as session:
        identity = _identify(session, url)
        return _after_redirects(session), client.name_in(identity)


def _identify(session: Session, url: str) -> Identity:
    """Sends Identify to the URL, and then to other likely addresses until one answers.

    The first try has no final slash, so that a slash is registered only where the repository needs it.
    """
    try:
        return session.identify()
    except ModoaiError as error:
        if session.connection.last_url is None:
            raise
        starts = [url, _INDEX_PAGE.sub("", url)]
        if (target := _after_redirects(session)) != session.url:
            starts.append(_INDEX_PAGE.sub("", target))
        if not isinstance(error, NotARepository) and "?" not in url:
            # Discovery gives up on a home page that is empty, very long or behind a login.
            starts.append(f"{urls.without_slash(url)}/modoai")
        for start in dict.fromkeys(starts):
            session.url = start
            with suppress(ModoaiError):
                return discovery.identify(session, RobotsCache(session.connection))
        raise


def _after_redirects(session: Session) -> str:
    """Returns the URL that gave the last response.

    A redirect that only adds query arguments, such as a session id, is ignored.
    """
    try:
        requested = urls.canonical(session.url)
        target = urls.canonical(session.connection.last_url or requested)
    except ValueError as error:
        raise ModoaiError(f"it leads to an address that cannot be registered: {error}") from None
    only_adds_arguments = target.startswith(f"{requested}{'&' if '?' in requested else '?'}")
    return requested if only_adds_arguments else target


def plain_reason(error: ModoaiError) -> str:
    """Explains an error to the person who submitted the address.

    The error's own message is meant for an operator, and may quote a library.
    """
    causes = list(_causes(error))
    message = str(error)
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


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    while error is not None:
        yield error
        error = error.__cause__ or error.__context__
