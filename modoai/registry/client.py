"""A node's requests to strangers: to peers, and to the repositories that are submitted."""

from contextlib import closing, suppress

from modoai.exceptions import ModoaiError
from modoai.harvester.errors import HarvestError
from modoai.harvester.http.connection import Connection, Options
from modoai.harvester.oai.session import Identity, Session
from modoai.registry import gossip
from modoai.registry.chain import Chain
from modoai.registry.gossip import Card, Message

SECONDS = 10
IDENTIFY_BYTES = 1_000_000
MAX_NAME_LENGTH = 200


def limits(allow_private: bool) -> Options:
    return Options(
        timeout=SECONDS,
        deadline=SECONDS,
        retry_for=0,
        max_wait=0,
        max_bytes=IDENTIFY_BYTES,
        public_only=not allow_private,
    )


def identify(url: str, allow_private: bool) -> str:
    """The repository's name. Raises a Failure if it is none."""
    exchange = Session(url, limits(allow_private))
    with closing(exchange):
        return name_in(exchange.identify())


def name_in(identity: Identity) -> str:
    if not identity.name and not identity.base_url:
        raise HarvestError("its Identify has neither a name nor a base URL")
    return " ".join(identity.name.split())[:MAX_NAME_LENGTH]


def converse(chain: Chain, peer: str, card: Card, allow_private: bool) -> Message:
    """Brings one of the two chains level with the other. Gives the peer's last message."""
    talk = gossip.conversation(chain, card)
    theirs = _send(peer, next(talk), allow_private)
    with suppress(StopIteration):
        while True:
            theirs = _send(peer, talk.send(theirs), allow_private)
    return theirs


def _send(peer: str, message: bytes, allow_private: bool) -> Message:
    with (
        closing(Connection(peer, limits(allow_private))) as connection,
        connection.post(f"{peer}/gossip", message) as response,
    ):
        content = response.read(gossip.MAX_BYTES + 1, decode_content=False)
    if response.status != 200:
        raise ModoaiError(f"it answered {response.status} ({content[:100].decode(errors='replace').strip()})")
    return gossip.read(content)
