"""A network's key file. It is a torrent whose only file is the genesis block, and it also contains that block."""

import hashlib
import secrets
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from fastbencode import bdecode, bencode

from modoai import __version__
from modoai.exceptions import ModoaiError, UsageError
from modoai.registry import blocks
from modoai.registry.blocks import Block, InvalidMessage

FORMAT = 1
MAX_DIFFICULTY = 32
_MAX_BYTES = 100_000


@dataclass(frozen=True)
class Key:
    name: str
    tracker: str
    difficulty: int
    genesis: Block
    info_hash: bytes
    """The torrent's info hash. It covers the genesis block and the difficulty, so it identifies the network."""

    @property
    def network(self) -> str:
        return self.info_hash.hex()


def make(name: str, tracker: str, difficulty: int) -> bytes:
    genesis = Block(secrets.token_hex(64), ())
    content = replace(genesis, nonce=blocks.solve(genesis.hash_prefix, difficulty, range(2**64)) or 0).xml.encode()
    info = {
        b"name": name.encode(errors="replace"),
        b"length": len(content),
        b"piece length": 16_384,
        b"pieces": hashlib.sha1(content).digest(),
        b"modoai": {b"format": FORMAT, b"difficulty": difficulty, b"genesis": content},
    }
    return bytes(
        bencode({b"announce": tracker.encode(), b"created by": f"modoai {__version__}".encode(), b"info": info})
    )


def load(path: Path) -> Key:
    try:
        with path.open("rb") as file:
            return read(file.read(_MAX_BYTES), str(path))
    except OSError as error:
        raise UsageError(f"{path} cannot be read: {error.strerror}") from None


def read(content: bytes, where: str = "it") -> Key:
    try:
        torrent: Any = bdecode(content)
        info = torrent[b"info"]
        ours = info[b"modoai"]
        if ours[b"format"] > FORMAT:
            raise ModoaiError(
                f"{where} has format {ours[b'format']}, and this modoai reads up to {FORMAT}: upgrade modoai"
            )
        genesis = blocks.read(blocks.parse_xml(ours[b"genesis"]))
        difficulty = ours[b"difficulty"]
        if 0 <= difficulty <= MAX_DIFFICULTY and genesis.has_proof_of_work(difficulty) and not genesis.transactions:
            name, tracker = (text.decode(errors="replace") for text in (info[b"name"], torrent[b"announce"]))
            return Key(name, tracker, difficulty, genesis, hashlib.sha1(bencode(info)).digest())
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError, InvalidMessage):
        pass
    raise UsageError(f"{where} is damaged, or is no key file: `modoai registry init` makes one")
