"""One node's copy of the chain, and the URLs that wait for a block."""

import sqlite3
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from modoai import database
from modoai.registry import blocks
from modoai.registry.blocks import MAX_TRANSACTIONS, Block, Refused, Transaction
from modoai.registry.key import Key
from modoai.registry.urls import without_slash

FORMAT = 1
SCHEMA = Path(__file__).with_name("chain.sql").read_text()
BRANCH_SECONDS = 3600


class Tip(NamedTuple):
    height: int
    hash: str

    def beats(self, other: "Tip") -> bool:
        """Every block takes the same work, so the longer chain has more. Of two as long, the lower hash wins."""
        return (self.height, other.hash) > (other.height, self.hash)


class Registration(NamedTuple):
    url: str
    created_at: str
    name: str | None
    answered: int | None


class Chain:
    """One connection, for one thread."""

    def __init__(self, key: Key, folder: Path | None) -> None:
        """With no folder it lives in memory."""
        self.key = key
        if folder is None:
            self.db = sqlite3.connect(":memory:", isolation_level=None)
            self.db.executescript(SCHEMA)
        else:
            self.db = database.connect(folder / f"{key.network}.sqlite", SCHEMA, FORMAT)
            self.db.execute("PRAGMA synchronous = FULL")  # A URL that got a 200 may be nowhere else yet.
        if self._height_of(key.genesis.hash) is None:
            self._store(key.genesis, 0, on_chain=True)

    def __enter__(self) -> "Chain":
        return self

    def __exit__(self, *exception: object) -> None:
        self.db.close()

    @property
    def node(self) -> str:
        return str(self.db.execute("SELECT id FROM node").fetchone()[0])

    @property
    def tip(self) -> Tip:
        return Tip._make(self.db.execute("SELECT height, hash FROM blocks WHERE on_chain ORDER BY 1 DESC").fetchone())

    def entries(self, *, waiting: bool = False, skip: int = 0, limit: int = -1) -> Iterator[Registration]:
        where = "height IS NULL ORDER BY created_at, url" if waiting else "height NOT NULL ORDER BY height, place"
        sql = f"SELECT {', '.join(Registration._fields)} FROM entries WHERE {where} LIMIT ? OFFSET ?"
        return map(Registration._make, self.db.execute(sql, (limit, skip)))

    def count(self) -> int:
        return int(self.db.execute("SELECT count(*) FROM entries WHERE height NOT NULL").fetchone()[0])

    def knows(self, url: str) -> bool:
        return self.entry(url) is not None

    def entry(self, url: str) -> Registration | None:
        """The entry for a URL, whether it is on the chain or waits for a block."""
        sql = f"SELECT {', '.join(Registration._fields)} FROM entries WHERE key = ?"
        row = self.db.execute(sql, (without_slash(url),)).fetchone()
        return Registration._make(row) if row else None

    def submit(self, transaction: Transaction) -> bool:
        """False if the URL is known already."""
        sql = "INSERT OR IGNORE INTO entries (key, url, created_at) VALUES (?, ?, ?)"
        return bool(self.db.execute(sql, (without_slash(transaction.url), *transaction)).rowcount)

    def note_check(self, url: str, name: str | None) -> None:
        """`name` is None if the repository did not answer."""
        self.db.execute(
            "UPDATE entries SET checked = ?1, name = coalesce(?2, name), answered = iif(?2 NOT NULL, ?1, answered)"
            " WHERE key = ?3",
            (int(time.time()), name, without_slash(url)),
        )

    def candidate(self) -> Block | None:
        """The next block, if any URL waits. It still lacks its nonce."""
        with database.transaction(self.db):
            waiting = tuple(Transaction(*each[:2]) for each in self.entries(waiting=True, limit=MAX_TRANSACTIONS))
            return Block(self.tip.hash, waiting) if waiting else None

    def locator(self) -> list[str]:
        """Hashes from the tip down, ever further apart, from which a peer can tell about where our chains part."""
        top = self.tip.height
        heights = {0, *(top + 1 - 2**power for power in range(top.bit_length()))}
        listed = ", ".join(map(str, heights))
        sql = f"SELECT hash FROM blocks WHERE on_chain AND height IN ({listed}) ORDER BY height DESC"
        return [each for (each,) in self.db.execute(sql)]

    def after(self, locator: Sequence[str], room: int) -> list[str]:
        """The XML of the blocks that follow the highest of these, up to about `room` bytes."""
        sql = f"SELECT max(height) FROM blocks WHERE +on_chain AND hash IN ({', '.join('?' * len(locator))})"
        (shared,), found = self.db.execute(sql, locator).fetchone(), []
        for (xml,) in self.db.execute(
            "SELECT xml FROM blocks WHERE on_chain AND height > ? ORDER BY height", (shared,)
        ):
            found.append(xml)
            if (room := room - len(xml)) <= 0:
                break
        return found

    def receive(self, run: Sequence[Block]) -> int:
        """Takes blocks that follow each other, all of them or none. Gives the height of the last."""
        with database.transaction(self.db):
            previous, height = run[0].previous, self._height_of(run[0].previous)
            for block in run:
                if height is None or block.previous != previous:
                    raise Refused("a block follows none of this network's")
                if not block.shows_work(self.key.difficulty):
                    raise Refused("a block shows too little work")
                if not block.transactions:
                    raise Refused("a block is empty")
                previous, height = block.hash, height + 1
                self._store(block, height, on_chain=False)
            assert height is not None
            if Tip(height, previous).beats(self.tip):
                self._adopt(previous)
        return height

    def _adopt(self, tip: str) -> None:
        branch, now = [], int(time.time())
        while True:
            sql = "SELECT on_chain, previous, height FROM blocks WHERE hash = ?"
            is_shared, previous, fork = self.db.execute(sql, (tip,)).fetchone()
            if is_shared:
                break
            branch.append(tip)
            tip = previous
        self.db.execute("UPDATE entries SET height = NULL, place = NULL WHERE height > ?", (fork,))
        self.db.execute("UPDATE blocks SET on_chain = 0, received = ? WHERE on_chain AND height > ?", (now, fork))
        for height, name in enumerate(reversed(branch), fork + 1):
            self.db.execute("UPDATE blocks SET on_chain = 1 WHERE hash = ?", (name,))
            (xml,) = self.db.execute("SELECT xml FROM blocks WHERE hash = ?", (name,)).fetchone()
            for place, transaction in enumerate(blocks.read(blocks.parse_xml(xml.encode())).transactions):
                self._enter(transaction, height, place)
        # All go together, so that no block is left without the one before it.
        (latest,) = self.db.execute("SELECT max(received) FROM blocks WHERE NOT on_chain").fetchone()
        if latest and latest < now - BRANCH_SECONDS:
            self.db.execute("DELETE FROM blocks WHERE NOT on_chain")

    def _enter(self, transaction: Transaction, height: int, place: int) -> None:
        entered = self.db.execute(
            "INSERT INTO entries (key, url, created_at, height, place) VALUES (?1, ?2, ?3, ?4, ?5)"
            " ON CONFLICT (key) DO UPDATE SET url = ?2, created_at = ?3, height = ?4, place = ?5 WHERE height IS NULL",
            (without_slash(transaction.url), *transaction, height, place),
        )
        if not entered.rowcount:
            raise Refused("a block repeats a URL that its chain has already")

    def _height_of(self, block: str) -> int | None:
        row = self.db.execute("SELECT height FROM blocks WHERE hash = ?", (block,)).fetchone()
        return row[0] if row else None

    def _store(self, block: Block, height: int, *, on_chain: bool) -> None:
        row = (block.hash, block.previous, height, block.xml, on_chain, int(time.time()))
        self.db.execute("INSERT OR IGNORE INTO blocks VALUES (?, ?, ?, ?, ?, ?)", row)
