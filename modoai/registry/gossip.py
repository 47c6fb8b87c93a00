"""What two nodes say to each other. It knows nothing of HTTP, so a simulation can carry the messages too.

There is one kind of message, in both directions: this is where my chain stands, and here are blocks
that you lack. Whoever has the better chain sends blocks, so a node that cannot be called still takes part.
"""

import re
from collections.abc import Generator, Sequence
from typing import NamedTuple

from modoai.protocol.xmltext import element, escape
from modoai.registry import blocks
from modoai.registry.blocks import Block, Refused
from modoai.registry.chain import Chain, Tip

VERSION = "1"
MAX_BYTES = 4_000_000
BLOCK_BYTES = 500_000
"""A message takes no further block once it has this much."""
MAX_LOCATOR, MAX_PEERS = 80, 20


class Card(NamedTuple):
    """What a node says of itself and of others."""

    address: str = ""
    """Its URL, or just its port, or nothing if it cannot be called."""
    peers: Sequence[str] = ()


class Message(NamedTuple):
    network: str
    node: str
    tip: Tip
    locator: Sequence[str]
    blocks: Sequence[Block]
    card: Card


def read(content: bytes) -> Message:
    if len(content) > MAX_BYTES:
        raise Refused(f"a message may have {MAX_BYTES:,} bytes")
    root = blocks.parse_xml(content)
    if root.tag != "gossip" or root.get("version") != VERSION:
        raise Refused(f"it is no message of version {VERSION}")
    height, locator = root.get("height", ""), [each.text or "" for each in root.iterfind("have")][:MAX_LOCATOR]
    if not re.fullmatch("[0-9]{1,15}", height) or not all(map(blocks.is_hash, [tip := root.get("tip", ""), *locator])):
        raise Refused("a message is malformed")
    card = Card(root.get("address", ""), [each.text or "" for each in root.iterfind("peer")][:MAX_PEERS])
    run = list(map(blocks.read, root.iterfind("block")))
    return Message(root.get("network", ""), root.get("node", ""), Tip(int(height), tip), locator, run, card)


def answer(chain: Chain, theirs: Message, card: Card) -> bytes:
    _take_in(chain, theirs)
    return _write(chain, theirs, _lacking(chain, theirs), card)


def conversation(chain: Chain, card: Card) -> Generator[bytes, Message, None]:
    """The caller's side: yields each message and is sent its answer, until neither has more for the other."""
    theirs = yield _write(chain, None, [], card)
    reached, sent = -1, list[str]()
    while True:
        height, lacking = _take_in(chain, theirs), _lacking(chain, theirs)
        # A peer that boasts of blocks and repeats the same ones, or ignores ours, gets no further turn.
        if not (lacking and lacking != sent) and not (theirs.tip.beats(chain.tip) and height > reached):
            return
        reached, sent = max(height, reached), lacking
        theirs = yield _write(chain, theirs, lacking, card)


def _take_in(chain: Chain, theirs: Message) -> int:
    if theirs.network != chain.key.network or chain.key.genesis.hash not in theirs.locator:
        raise Refused("it belongs to another network, with another genesis block")
    return chain.receive(theirs.blocks) if theirs.blocks else -1


def _lacking(chain: Chain, theirs: Message) -> list[str]:
    return chain.after(theirs.locator, BLOCK_BYTES) if chain.tip.beats(theirs.tip) else []


def _write(chain: Chain, theirs: Message | None, run: Sequence[str], card: Card) -> bytes:
    # The last block that they sent may be on a branch which has not overtaken our chain yet.
    locator = [*(block.hash for block in (theirs.blocks[-1:] if theirs else ())), *chain.locator()]
    tip, network = chain.tip, chain.key.network
    return "".join(
        [
            f'<gossip version="{VERSION}" network="{network}" node="{chain.node}" address="{escape(card.address)}"',
            f' height="{tip.height}" tip="{tip.hash}">',
            *(element("have", each) for each in locator),
            *(element("peer", each) for each in card.peers),
            *run,
            "</gossip>",
        ]
    ).encode()
