"""The other nodes that this node knows of.

A member is a peer that has answered at least once. It is remembered however long it stays away. A candidate is an
address that has never answered.
"""

import sqlite3
import time
from collections.abc import Iterable
from contextlib import suppress

from modoai.registry import urls

MAX_MEMBERS = 500
MAX_CANDIDATES = 100
CANDIDATE_TRIES = 6
LONGEST_PAUSE = 30


class Peers:
    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db

    def add(self, addresses: Iterable[str]) -> None:
        """Adds the unknown addresses as candidates.

        Anybody can send us addresses, so candidates have a limit of their own and never displace members.
        """
        for url in addresses:
            with suppress(ValueError):
                url = urls.of_node(url)
                if "?" not in url and not self._db.execute("SELECT 1 FROM peers WHERE url = ?", (url,)).fetchone():
                    self._db.execute("INSERT OR IGNORE INTO peers (url) VALUES (?)", (url,))
                    self._trim("answered IS NULL", "rowid DESC", MAX_CANDIDATES)

    def members(self, limit: int) -> list[str]:
        """Returns a random choice of the members that answered when they were last called."""
        sql = "SELECT url FROM peers WHERE answered AND NOT failures ORDER BY random() LIMIT ?"
        return [url for (url,) in self._db.execute(sql, (limit,))]

    def unconfirmed(self, limit: int) -> list[str]:
        """Returns candidates, and members whose last call failed, that are due to be called."""
        sql = "SELECT url FROM peers WHERE (answered IS NULL OR failures) AND due <= ? ORDER BY due, random() LIMIT ?"
        return [url for (url,) in self._db.execute(sql, (time.time(), limit))]

    def record_answer(self, url: str) -> None:
        needs_update = "failures OR coalesce(answered, 0) < ?1 - 60"
        sql = f"UPDATE peers SET answered = ?1, failures = 0 WHERE url = ?2 AND ({needs_update})"
        if self._db.execute(sql, (int(time.time()), url)).rowcount:
            self._trim("answered", "failures > 0, rowid", MAX_MEMBERS)

    def record_failure(self, url: str) -> None:
        """Doubles the pause before the peer's next call, and removes a candidate that has failed too often."""
        sql = "UPDATE peers SET failures = failures + 1, due = ? + min(1 << min(failures, 10), ?) WHERE url = ?"
        self._db.execute(sql, (time.time(), LONGEST_PAUSE, url))
        self._db.execute(
            "DELETE FROM peers WHERE url = ? AND answered IS NULL AND failures >= ?", (url, CANDIDATE_TRIES)
        )

    def mark_as_self(self, url: str) -> None:
        """Stops calls to this node's own address for a day. The row stays, so `add` does not bring it back."""
        self._db.execute("UPDATE peers SET answered = NULL, due = ? WHERE url = ?", (time.time() + 86_400, url))

    def _trim(self, where: str, order: str, kept: int) -> None:
        sql = f"DELETE FROM peers WHERE url IN (SELECT url FROM peers WHERE {where} ORDER BY {order} LIMIT -1 OFFSET ?)"
        self._db.execute(sql, (kept,))
