"""The nodes that this one knows of. One that has answered is remembered, however long it stays away."""

import sqlite3
import time
from collections.abc import Iterable
from contextlib import suppress

from modoai.registry import urls
from modoai.registry.gossip import MAX_PEERS

MAX_MEMBERS, MAX_STRANGERS = 500, 100
STRANGERS_TRIES = 6
LONGEST_PAUSE = 30


class Peers:
    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db

    def hear_of(self, heard: Iterable[str]) -> None:
        """Anybody can name addresses, so those are capped apart and cannot crowd the members out."""
        for url in heard:
            with suppress(ValueError):
                url = urls.of_node(url)
                if "?" not in url and not self._db.execute("SELECT 1 FROM peers WHERE url = ?", (url,)).fetchone():
                    self._db.execute("INSERT OR IGNORE INTO peers (url) VALUES (?)", (url,))
                    self._trim("answered IS NULL", "rowid DESC", MAX_STRANGERS)

    def members(self, limit: int = MAX_PEERS) -> list[str]:
        """Some of those that answered when they were last called."""
        sql = "SELECT url FROM peers WHERE answered AND NOT failures ORDER BY random() LIMIT ?"
        return [url for (url,) in self._db.execute(sql, (limit,))]

    def doubtful(self, limit: int) -> list[str]:
        """Some of the others, whose turn it is."""
        sql = "SELECT url FROM peers WHERE (answered IS NULL OR failures) AND due <= ? ORDER BY due, random() LIMIT ?"
        return [url for (url,) in self._db.execute(sql, (time.time(), limit))]

    def note_answer(self, url: str) -> None:
        is_news = "failures OR coalesce(answered, 0) < ?1 - 60"
        sql = f"UPDATE peers SET answered = ?1, failures = 0 WHERE url = ?2 AND ({is_news})"
        if self._db.execute(sql, (int(time.time()), url)).rowcount:
            self._trim("answered", "failures > 0, rowid", MAX_MEMBERS)

    def note_failure(self, url: str) -> None:
        sql = "UPDATE peers SET failures = failures + 1, due = ? + min(1 << min(failures, 10), ?) WHERE url = ?"
        self._db.execute(sql, (time.time(), LONGEST_PAUSE, url))
        self._db.execute(
            "DELETE FROM peers WHERE url = ? AND answered IS NULL AND failures >= ?", (url, STRANGERS_TRIES)
        )

    def note_own(self, url: str) -> None:
        """It stays in the table, so that hearing of it again changes nothing."""
        self._db.execute("UPDATE peers SET answered = NULL, due = ? WHERE url = ?", (time.time() + 86_400, url))

    def _trim(self, where: str, order: str, kept: int) -> None:
        sql = f"DELETE FROM peers WHERE url IN (SELECT url FROM peers WHERE {where} ORDER BY {order} LIMIT -1 OFFSET ?)"
        self._db.execute(sql, (kept,))
