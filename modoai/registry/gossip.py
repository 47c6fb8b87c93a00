"""The messages that two nodes exchange. This module does not use HTTP, so a simulation can carry them too.

Requests and responses are the same kind of message. It gives the tip of the sender's chain, and blocks that the
receiver lacks. The node with the better chain sends the blocks, so a node that cannot be called still takes part.
"""

import re
from collections.abc import Generator, Sequence
from typing import NamedTuple

from modoai.protocol.xmltext import element, escape
from modoai.registry import blocks
from modoai.registry.blocks import Block, InvalidMessage
from modoai.registry.state.chain import Chain, Tip

VERSION = "1"
MAX_BYTES = 4_000_000
BLOCK_BYTES = 500_000
"""No further block is added to a message once its blocks have this many bytes."""
MAX_LOCATOR = 80
MAX_PEERS = 20


class Contacts(NamedTuple):
    """The sender's own address, and the addresses of some of its peers."""

    address: str = ""
    """The sender's URL, or only its port. It is empty if the sender cannot be called."""
    peers: Sequence[str] = ()


class Message(NamedTuple):
    network: str
    node: str
    tip: Tip
    """The last block of the sender's chain."""
    locator: Sequence[str]
    """The hashes of some blocks that the sender has. They show where its chain and ours part."""
    blocks: Sequence[Block]
    contacts: Contacts


def read(content: bytes) -> Message:
    if len(content) > MAX_BYTES:
        raise InvalidMessage(f"a message may have {MAX_BYTES:,} bytes")
    root = blocks.parse_xml(content)
    if root.tag != "gossip" or root.get("version") != VERSION:
        raise InvalidMessage(f"it is no message of version {VERSION}")
    height = root.get("height", "")
    tip = root.get("tip", "")
    locator = [each.text or "" for each in root.iterfind("have")][:MAX_LOCATOR]
    if not re.fullmatch("[0-9]{1,15}", height) or not all(map(blocks.is_hash, [tip, *locator])):
        raise InvalidMessage("a message is malformed")
    contacts = Contacts(root.get("address", ""), [each.text or "" for each in root.iterfind("peer")][:MAX_PEERS])
    sent_blocks = list(map(blocks.read, root.iterfind("block")))
    return Message(root.get("network", ""), root.get("node", ""), Tip(int(height), tip), locator, sent_blocks, contacts)


def answer(chain: Chain, theirs: Message, contacts: Contacts) -> bytes:
    _receive_blocks(chain, theirs)
    return _write(chain, theirs, _missing_blocks(chain, theirs), contacts)


def conversation(chain: Chain, contacts: Contacts) -> Generator[bytes, Message, None]:
    """Runs the caller's side of an exchange.

    The generator yields each message, and must be sent the peer's answer. It ends when neither node has blocks for the
    other.
    """
    theirs = yield _write(chain, None, [], contacts)
    reached = -1
    sent: list[str] = []
    while True:
        height = _receive_blocks(chain, theirs)
        missing = _missing_blocks(chain, theirs)
        # Stop if nothing progresses: the peer ignores our blocks, or claims a better chain but sends no new block.
        can_send = missing and missing != sent
        can_receive = theirs.tip.beats(chain.tip) and height > reached
        if not (can_send or can_receive):
            return
        reached = max(height, reached)
        sent = missing
        theirs = yield _write(chain, theirs, missing, contacts)


def _receive_blocks(chain: Chain, theirs: Message) -> int:
    """Stores the blocks of a message. Returns the height of the last one, or -1 if there are none."""
    if theirs.network != chain.key.network or chain.key.genesis.hash not in theirs.locator:
        raise InvalidMessage("it belongs to another network, with another genesis block")
    return chain.receive(theirs.blocks) if theirs.blocks else -1


def _missing_blocks(chain: Chain, theirs: Message) -> list[str]:
    return chain.blocks_after(theirs.locator, BLOCK_BYTES) if chain.tip.beats(theirs.tip) else []


def _write(chain: Chain, theirs: Message | None, sent_blocks: Sequence[str], contacts: Contacts) -> bytes:
    # Name the last block that the peer sent too. It may be on a side branch that is still shorter than our chain.
    locator = [*(block.hash for block in (theirs.blocks[-1:] if theirs else ())), *chain.locator()]
    tip = chain.tip
    network = chain.key.network
    return "".join(
        [
            f'<gossip version="{VERSION}" network="{network}" node="{chain.node}" address="{escape(contacts.address)}"',
            f' height="{tip.height}" tip="{tip.hash}">',
            *(element("have", each) for each in locator),
            *(element("peer", each) for each in contacts.peers),
            *sent_blocks,
            "</gossip>",
        ]
    ).encode()
