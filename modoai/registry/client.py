"""The requests that a node sends to untrusted hosts: to peers, and to submitted repositories."""

from contextlib import closing, suppress

from modoai.exceptions import ModoaiError
from modoai.harvester.errors import HarvestError
from modoai.harvester.http.connection import Connection
from modoai.harvester.http.options import Options
from modoai.harvester.oai.session import Identity, Session
from modoai.registry import gossip
from modoai.registry.gossip import Contacts, Message
from modoai.registry.state.chain import Chain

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
    """Returns the name of the repository at `url`. Raises ModoaiError if no repository answers there."""
    session = Session(url, limits(allow_private))
    with closing(session):
        return name_in(session.identify())


def name_in(identity: Identity) -> str:
    if not identity.name and not identity.base_url:
        raise HarvestError("its Identify has neither a name nor a base URL")
    return " ".join(identity.name.split())[:MAX_NAME_LENGTH]


def sync_with_peer(chain: Chain, peer: str, contacts: Contacts, allow_private: bool) -> Message:
    """Exchanges blocks until both nodes have the better of their two chains. Returns the peer's last message."""
    conversation = gossip.conversation(chain, contacts)
    reply = _send(peer, next(conversation), allow_private)
    with suppress(StopIteration):
        while True:
            reply = _send(peer, conversation.send(reply), allow_private)
    return reply


def _send(peer: str, message: bytes, allow_private: bool) -> Message:
    with (
        closing(Connection(peer, limits(allow_private))) as connection,
        connection.post(f"{peer}/gossip", message, "application/xml") as response,
    ):
        content = response.read(gossip.MAX_BYTES + 1, decode_content=False)
    if response.status != 200:
        raise ModoaiError(f"it answered {response.status} ({content[:100].decode(errors='replace').strip()})")
    return gossip.read(content)
