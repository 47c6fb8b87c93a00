"""One node's copy of the chain, and the URLs that wait for a block."""

import sqlite3
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from modoai import database
from modoai.registry import blocks
from modoai.registry.blocks import MAX_TRANSACTIONS, Block, InvalidMessage, Transaction
from modoai.registry.key import Key
from modoai.registry.state.peers import Peers
from modoai.registry.urls import without_slash

FORMAT = 1
SCHEMA = Path(__file__).with_name("chain.sql").read_text()
BRANCH_SECONDS = 3600
"""Side branches are deleted when none of them has grown for this long."""


class Tip(NamedTuple):
    """The last block of a chain."""

    height: int
    hash: str

    def beats(self, other: "Tip") -> bool:
        """Returns True if this chain is better than the other one.

        Every block takes the same work, so the longer chain wins. If both are equally long, the lower hash wins.
        """
        return (self.height, other.hash) > (other.height, self.hash)


class Registration(NamedTuple):
    url: str
    created_at: str
    name: str | None
    answered: int | None


class Chain:
    """A connection to the database of one network. Use it from one thread only."""

    def __init__(self, key: Key, folder: Path | None) -> None:
        """Opens or creates the database in `folder`. If `folder` is None, the database is kept in memory."""
        self.key = key
        if folder is None:
            self._db = sqlite3.connect(":memory:", isolation_level=None)
            self._db.executescript(SCHEMA)
        else:
            self._db = database.connect(folder / f"{key.network}.sqlite", SCHEMA, FORMAT)
            self._db.execute("PRAGMA synchronous = FULL")  # An accepted URL may not be on any other node yet.
        self.peers = Peers(self._db)
        if self._height_of(key.genesis.hash) is None:
            self._store(key.genesis, 0, on_chain=True)

    def __enter__(self) -> "Chain":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._db.close()

    @property
    def node(self) -> str:
        """The random id of this node."""
        return str(self._db.execute("SELECT id FROM node").fetchone()[0])

    @property
    def tip(self) -> Tip:
        sql = "SELECT height, hash FROM blocks WHERE on_chain ORDER BY height DESC"
        return Tip._make(self._db.execute(sql).fetchone())

    def entries(self, *, waiting: bool = False, skip: int = 0, limit: int = -1) -> Iterator[Registration]:
        """Returns the entries on the chain in their order, or with `waiting` those that have no block yet."""
        where = "height IS NULL ORDER BY created_at, url" if waiting else "height NOT NULL ORDER BY height, place"
        sql = f"SELECT {', '.join(Registration._fields)} FROM entries WHERE {where} LIMIT ? OFFSET ?"
        return map(Registration._make, self._db.execute(sql, (limit, skip)))

    def count(self) -> int:
        return int(self._db.execute("SELECT count(*) FROM entries WHERE height NOT NULL").fetchone()[0])

    def entry(self, url: str) -> Registration | None:
        """Returns the entry for a URL, whether it is on the chain or waits for a block."""
        sql = f"SELECT {', '.join(Registration._fields)} FROM entries WHERE key = ?"
        row = self._db.execute(sql, (without_slash(url),)).fetchone()
        return Registration._make(row) if row else None

    def submit(self, transaction: Transaction) -> bool:
        """Adds a URL to those that wait for a block. Returns False if the URL is known already."""
        sql = "INSERT OR IGNORE INTO entries (key, url, created_at) VALUES (?, ?, ?)"
        return bool(self._db.execute(sql, (without_slash(transaction.url), *transaction)).rowcount)

    def next_to_check(self, checked_before: float) -> str | None:
        """Returns the URL whose last check is the oldest, if that check was before the given time."""
        sql = "SELECT url FROM entries WHERE checked < ? ORDER BY checked LIMIT 1"
        row = self._db.execute(sql, (checked_before,)).fetchone()
        return row[0] if row else None

    def record_check(self, url: str, name: str | None) -> None:
        """Saves the result of an Identify request. `name` is None if the repository did not answer."""
        self._db.execute(
            "UPDATE entries SET checked = ?1, name = coalesce(?2, name), answered = iif(?2 NOT NULL, ?1, answered)"
            " WHERE key = ?3",
            (int(time.time()), name, without_slash(url)),
        )

    def candidate(self) -> Block | None:
        """Returns the next block to mine, still without its nonce, or None if no URL waits."""
        with database.transaction(self._db):
            waiting = tuple(
                Transaction(entry.url, entry.created_at) for entry in self.entries(waiting=True, limit=MAX_TRANSACTIONS)
            )
            return Block(self.tip.hash, waiting) if waiting else None

    def locator(self) -> list[str]:
        """Returns hashes of the chain from the tip down to the genesis block, at doubling distances.

        A peer looks them up to find roughly where its chain and ours diverge.
        """
        top = self.tip.height
        heights = {0, *(top + 1 - 2**power for power in range(top.bit_length()))}
        listed = ", ".join(map(str, heights))
        sql = f"SELECT hash FROM blocks WHERE on_chain AND height IN ({listed}) ORDER BY height DESC"
        return [each for (each,) in self._db.execute(sql)]

    def blocks_after(self, locator: Sequence[str], max_bytes: int) -> list[str]:
        """Returns the XML of the blocks after the highest one that is in `locator`, up to about `max_bytes`."""
        sql = f"SELECT max(height) FROM blocks WHERE +on_chain AND hash IN ({', '.join('?' * len(locator))})"
        (shared,) = self._db.execute(sql, locator).fetchone()
        found = []
        for (xml,) in self._db.execute(
            "SELECT xml FROM blocks WHERE on_chain AND height > ? ORDER BY height", (shared,)
        ):
            found.append(xml)
            if (max_bytes := max_bytes - len(xml)) <= 0:
                break
        return found

    def receive(self, sequence: Sequence[Block]) -> int:
        """Checks and stores consecutive blocks, all of them or none. Returns the height of the last one."""
        with database.transaction(self._db):
            previous = sequence[0].previous
            height = self._height_of(previous)
            for block in sequence:
                if height is None or block.previous != previous:
                    raise InvalidMessage("a block follows none of this network's")
                if not block.has_proof_of_work(self.key.difficulty):
                    raise InvalidMessage("a block shows too little work")
                if not block.transactions:
                    raise InvalidMessage("a block is empty")
                previous = block.hash
                height += 1
                self._store(block, height, on_chain=False)
            assert height is not None
            if Tip(height, previous).beats(self.tip):
                self._switch_to_branch(previous)
        return height

    def _switch_to_branch(self, tip: str) -> None:
        """Makes the branch that ends at `tip` the chain. URLs that only the old blocks held wait again."""
        branch = []
        now = int(time.time())
        while True:
            sql = "SELECT on_chain, previous, height FROM blocks WHERE hash = ?"
            is_shared, previous, fork = self._db.execute(sql, (tip,)).fetchone()
            if is_shared:
                break
            branch.append(tip)
            tip = previous
        self._db.execute("UPDATE entries SET height = NULL, place = NULL WHERE height > ?", (fork,))
        self._db.execute("UPDATE blocks SET on_chain = 0, received = ? WHERE on_chain AND height > ?", (now, fork))
        for height, block_hash in enumerate(reversed(branch), fork + 1):
            self._db.execute("UPDATE blocks SET on_chain = 1 WHERE hash = ?", (block_hash,))
            (xml,) = self._db.execute("SELECT xml FROM blocks WHERE hash = ?", (block_hash,)).fetchone()
            for place, transaction in enumerate(blocks.read(blocks.parse_xml(xml.encode())).transactions):
                self._add_entry(transaction, height, place)
        # All side branches are deleted at once, so that no block is left without its predecessor.
        (latest,) = self._db.execute("SELECT max(received) FROM blocks WHERE NOT on_chain").fetchone()
        if latest and latest < now - BRANCH_SECONDS:
            self._db.execute("DELETE FROM blocks WHERE NOT on_chain")

    def _add_entry(self, transaction: Transaction, height: int, place: int) -> None:
        inserted = self._db.execute(
            "INSERT INTO entries (key, url, created_at, height, place) VALUES (?1, ?2, ?3, ?4, ?5)"
            " ON CONFLICT (key) DO UPDATE SET url = ?2, created_at = ?3, height = ?4, place = ?5 WHERE height IS NULL",
            (without_slash(transaction.url), *transaction, height, place),
        )
        if not inserted.rowcount:
            raise InvalidMessage("a block repeats a URL that its chain has already")

    def _height_of(self, block: str) -> int | None:
        row = self._db.execute("SELECT height FROM blocks WHERE hash = ?", (block,)).fetchone()
        return row[0] if row else None

    def _store(self, block: Block, height: int, *, on_chain: bool) -> None:
        row = (block.hash, block.previous, height, block.xml, on_chain, int(time.time()))
        self._db.execute(
            "INSERT OR IGNORE INTO blocks (hash, previous, height, xml, on_chain, received) VALUES (?, ?, ?, ?, ?, ?)",
            row,
        )
