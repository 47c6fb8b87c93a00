"""Transactions and blocks: their XML, their hashes, and the proof of work."""

import hashlib
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from lxml import etree
from lxml.etree import _Element as Element

from modoai import safe_xml
from modoai.exceptions import ModoaiError
from modoai.protocol import datestamps
from modoai.protocol.xmltext import element
from modoai.registry import urls

MAX_TRANSACTIONS = 500
is_hash = re.compile(r"[0-9a-f]{128}").fullmatch


class InvalidMessage(ModoaiError):
    """A message or a block from another node breaks a rule of the protocol."""


def sha512(text: str) -> str:
    return hashlib.sha512(text.encode()).hexdigest()


class Transaction(NamedTuple):
    url: str
    created_at: str

    @property
    def hash(self) -> str:
        return sha512(self.url)

    @property
    def xml(self) -> str:
        fields = (("tx-hash", self.hash), ("created-at", self.created_at), ("baseURL", self.url))
        return f"<transaction>{''.join(element(*field) for field in fields)}</transaction>"


@dataclass(frozen=True)
class Block:
    previous: str
    transactions: Sequence[Transaction]
    nonce: int = 0

    @cached_property
    def _transactions_xml(self) -> str:
        return "".join(each.xml for each in self.transactions)

    @cached_property
    def transactions_hash(self) -> str:
        return sha512(self._transactions_xml)

    @property
    def hash_prefix(self) -> str:
        """The text that is hashed together with the nonce to give the block's hash."""
        return self.previous + self.transactions_hash

    @cached_property
    def hash(self) -> str:
        return sha512(f"{self.hash_prefix}{self.nonce}")

    @property
    def xml(self) -> str:
        return (
            f"<block><previous-hash>{self.previous}</previous-hash><hash>{self.hash}</hash>"
            f"<transactions-hash>{self.transactions_hash}</transactions-hash><nonce>{self.nonce}</nonce>"
            f"<transactions>{self._transactions_xml}</transactions></block>"
        )

    def has_proof_of_work(self, difficulty: int) -> bool:
        return int(self.hash, 16) < 1 << (512 - difficulty)


def solve(hash_prefix: str, difficulty: int, nonces: range) -> int | None:
    """Returns the first of the nonces that gives a hash with `difficulty` leading zero bits, or None."""
    start = hashlib.sha512(hash_prefix.encode())
    limit = ((1 << (512 - difficulty)) - 1).to_bytes(64)
    for nonce in nonces:
        attempt = start.copy()
        attempt.update(b"%d" % nonce)
        if attempt.digest() <= limit:
            return nonce
    return None


def parse_xml(content: bytes) -> Element:
    try:
        root = safe_xml.parse(content)
    except etree.XMLSyntaxError as error:
        raise InvalidMessage(f"it is not well-formed XML ({error.msg})") from None
    if root.getroottree().docinfo.doctype:
        raise InvalidMessage("it has a DOCTYPE")
    return root


def read(block: Element) -> Block:
    """Reads a `<block>` element. Computes every hash again, and raises InvalidMessage if one differs."""
    previous = _text(block, "previous-hash")
    nonce = _text(block, "nonce")
    listed = block.findall("transactions/transaction")
    if not is_hash(previous) or not re.fullmatch(r"0|[1-9][0-9]{0,19}", nonce) or len(listed) > MAX_TRANSACTIONS:
        raise InvalidMessage("a block is malformed, or has too many transactions")
    found = Block(previous, tuple(map(_transaction, listed)), int(nonce))
    if (found.hash, found.transactions_hash) != (_text(block, "hash"), _text(block, "transactions-hash")):
        raise InvalidMessage("a block has a wrong hash")
    return found


def _transaction(transaction: Element) -> Transaction:
    found = Transaction(_text(transaction, "baseURL"), _text(transaction, "created-at"))
    try:
        is_valid = urls.canonical(found.url) == found.url and datestamps.is_valid(found.created_at)
    except ValueError:
        is_valid = False
    if not is_valid:
        raise InvalidMessage("a transaction has a malformed URL or date")
    if found.hash != _text(transaction, "tx-hash"):
        raise InvalidMessage("a transaction has a wrong hash")
    return found


def _text(parent: Element, name: str) -> str:
    return parent.findtext(name, "").strip()
