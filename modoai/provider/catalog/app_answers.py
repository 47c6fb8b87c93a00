"""Remembers the wrapped app's last answer about each file, for each client.

A remembered answer never grants access. It shows when the app's answer *changes*, which calls for a new datestamp
or a tombstone, and who is entitled to that tombstone.

A file that the app gives to anonymous callers is remembered once, for the public. That keeps the table small, and
it serves harvesters whose address changes.
"""

import hashlib
import json
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

from modoai.filters.answer import Reply, Verdict, same_version
from modoai.filters.app_client import AppClient
from modoai.protocol.repository import Position
from modoai.provider.catalog.catalog import Catalog, where_below
from modoai.provider.catalog.connection import placeholders, upsert
from modoai.provider.catalog.rows import Entry, EntryFilter
from modoai.provider.catalog.writer import CatalogWriter

THROTTLE_MEMORY_SECONDS = 30
# Each line has a kind of client, how many of them are remembered, and which are kept first. Anybody can make up
# clients and host names, so each kind has its own limit and cannot crowd out the others.
_CLIENT_LIMITS = (
    ("is_stranger = 0 AND was_granted = 1", 1000, "last_seen DESC"),
    ("is_stranger = 1 AND was_granted = 1", 16, "first_seen"),
    ("was_granted = 0", 64, "last_seen DESC"),
)
_CHANGED_DURING_A_LIST = "?"
_RECHECK_COLUMNS = {
    EntryFilter.FILE_OR_UNDATED_PAGE: ("recheck_due", "recheck_after"),
    EntryFilter.DATED_PAGE: ("dated_recheck_due", "dated_recheck_after"),
}


class LastAnswer(NamedTuple):
    holds: bool = False
    """The client was given the record, and has had no tombstone since."""
    passed_over: bool = False
    """A list left the record out, so it needs a new datestamp once the app grants it."""
    digest: str = ""
    """The `version` of the reply."""

    @classmethod
    def of(cls, reply: Reply) -> "LastAnswer":
        if reply.verdict is not Verdict.GRANTED:
            return _REFUSED
        return cls(True, False, reply.version) if reply.version else _HELD


_HELD = LastAnswer(holds=True)
_REFUSED = LastAnswer(passed_over=True)


class LastAnswers(NamedTuple):
    """The last answers about one file: to this client, and to anonymous callers."""

    own: LastAnswer | None = None
    public: LastAnswer | None = None

    @property
    def holds(self) -> bool:
        """Whether the client may have the record, as itself or as one of the public."""
        return any(answer and answer.holds for answer in self)

    @property
    def is_public(self) -> bool:
        return bool(self.public and self.public.holds)

    @property
    def was_refused(self) -> bool:
        """Whether the app's last answer to this very client was a no."""
        return self.own == _REFUSED

    def match(self, reply: Reply) -> bool:
        """Whether the reply is what it was last time, and the answer for the public is known too."""
        if self.public is None:
            return False
        last = self.own or (None if self.public.passed_over else self.public)
        new = LastAnswer.of(reply)
        return last == new or (last is not None and last.holds and new.holds and same_version(last.digest, new.digest))


class AppAnswers:
    """The answers that concern one client."""

    def __init__(self, catalog: Catalog, client: AppClient) -> None:
        self._catalog = catalog
        self._db = catalog.db
        secret = catalog.status().secret
        self._own = _client_key(client, secret)
        self._public = _client_key(client.anonymous(), secret + b"stranger")  # Stored keys depend on this salt.
        self.keys = (self._own, self._public)

    def last(self, paths: Sequence[str]) -> dict[str, LastAnswers]:
        found: dict[str, dict[str, tuple[int, int, str]]] = {self._own: {}, self._public: {}}
        if paths:
            sql = (
                "SELECT visitor, path, holds, passed_over, digest FROM marks"
                f" WHERE visitor IN (?, ?) AND path IN ({placeholders(len(paths))})"
            )
            for row in self._db.execute(sql, (*self.keys, *paths)):
                found[row[0]][row[1]] = row[2:]
        own, public = found[self._own], found[self._public]
        return {path: _last_answers(own.get(path), public.get(path)) for path in paths}

    def last_for(self, path: str) -> LastAnswers:
        return self.last([path])[path]

    def record(
        self, writer: CatalogWriter, replies: Mapping[Entry, Reply], public: Mapping[Entry, Reply], since: int | None
    ) -> None:
        """Saves the yes or no that this client got for some entries, and those that the public got.

        `since` is the `from` date of the list that is about to start. It is None within a list.
        """
        last = self.last([entry.path for entry in replies])
        answers: list[tuple[str, str, LastAnswer]] = []
        redundant = []
        for entry, reply in replies.items():
            before = last[entry.path]
            public_answer = before.public or LastAnswer()
            if entry in public:
                public_answer = self._compare(writer, entry, self._public, before.public, public[entry], since)
                answers.append((self._public, entry.path, public_answer))
            # A client with no answer of its own was served as one of the public, if at all.
            own_before = before.own or (before.public if reply.verdict is Verdict.GRANTED and before.holds else None)
            is_private = entry in public and not public_answer.holds
            if own_before is None and is_private and since is not None and entry.datestamp < since:
                # This may be a harvester that was refused the file under another address or cookie.
                own_before = _REFUSED
            own_answer = self._compare(writer, entry, self._own, own_before, reply, since)
            if own_answer != public_answer or own_answer.passed_over:
                answers.append((self._own, entry.path, own_answer))
            elif before.own:
                redundant.append((self._own, entry.path))
        self._db.executemany("DELETE FROM marks WHERE visitor = ? AND path = ?", redundant)
        self._db.executemany(
            upsert("marks", "visitor, path, holds, passed_over, digest", "visitor, path"),
            [(key, path, int(new.holds), int(new.passed_over), new.digest) for key, path, new in answers],
        )
        holders = {key for key, _, new in answers if new.holds}
        self._db.executemany("UPDATE visitors SET was_granted = 1 WHERE key = ?", zip(holders))

    def _compare(
        self, writer: CatalogWriter, entry: Entry, client: str, old: LastAnswer | None, reply: Reply, since: int | None
    ) -> LastAnswer:
        """Returns one client's new answer, after writing the new datestamp or the tombstone that it calls for."""
        old = old or LastAnswer()
        new = LastAnswer.of(reply)
        if new.holds:
            is_edited = old.holds and not same_version(old.digest, new.digest)
            if is_edited and since is None:
                # The next list restamps it. If this one did, a page that differs every time would make it endless.
                new = new._replace(digest=_CHANGED_DURING_A_LIST)
            elif is_edited or old.passed_over:
                writer.restamp(entry.path, opened=old.passed_over)
        elif old.holds:
            writer.add_tombstone(entry, client)
            if self._catalog.audience(entry.audience).index_only:
                writer.restamp(entry.path)
        return new

    def record_client(self) -> None:
        """Notes that this client is active, and forgets those beyond the limits. Call it in a transaction."""
        for key in self.keys:
            self._db.execute(
                "INSERT INTO visitors (key, is_stranger, first_seen, last_seen) VALUES (?1, ?2, ?3, ?3)"
                " ON CONFLICT (key) DO UPDATE SET last_seen = ?3",
                (key, int(key == self._public), self._catalog.time()),
            )
        (clients,) = self._db.execute("SELECT count(*) FROM visitors").fetchone()
        if clients <= min(limit for _, limit, _ in _CLIENT_LIMITS):
            return
        for kind, limit, order in _CLIENT_LIMITS:
            sql = (
                f"SELECT key FROM visitors WHERE {kind} AND key NOT IN (?, ?) ORDER BY {order} LIMIT {clients} OFFSET ?"
            )
            for (key,) in self._db.execute(sql, (*self.keys, limit)).fetchall():
                self._db.execute("DELETE FROM visitors WHERE key = ?", (key,))
                self._db.execute("DELETE FROM marks WHERE visitor = ?", (key,))
                self._db.execute("DELETE FROM tombstones WHERE visitor = ?", (key,))

    def granted_before(self, limit: int, *, by_public: bool = False) -> list[Entry]:
        """Returns up to `limit` entries that this client, or the public, holds. They are spread over the site."""
        return self._entries(
            "SELECT min(path) FROM (SELECT path, ntile(?3) OVER (ORDER BY path) AS part"
            " FROM (SELECT path FROM marks WHERE visitor IN (?1, ?2) GROUP BY path HAVING min(holds) = 1 OR"
            " max(CASE WHEN visitor = ?1 THEN holds END) = 1) AS held JOIN entries USING (path)) AS parts"
            " GROUP BY part ORDER BY part",
            self._public if by_public else self._own,
            self._public,
            limit,
        )

    def holds_any(self, audience: str) -> bool:
        """Whether this client, or the public, holds an entry of this audience."""
        sql = "SELECT 1 FROM marks JOIN entries USING (path) WHERE visitor IN (?, ?) AND holds = 1 AND audience = ?"
        return self._db.execute(f"{sql} LIMIT 1", (*self.keys, audience)).fetchone() is not None

    def has_granted_below(self, prefix: str, but_not: Sequence[str]) -> bool:
        """Whether the app is known to have given any client a file whose path `where_below` describes."""
        below, values = where_below(prefix, but_not)
        is_file = "NOT EXISTS (SELECT 1 FROM entries e WHERE e.path = given.path AND e.folder = '')"
        return any(
            self._db.execute(f"SELECT 1 FROM {rows} AND {below} AND {is_file} LIMIT 1", values).fetchone()
            for rows in (
                "marks given WHERE visitor IN (SELECT key FROM visitors) AND holds = 1",
                "tombstones given WHERE visitor != ''",
                "entries given WHERE proof != ''",  # This outlasts the clients that are forgotten.
            )
        )

    def held_privately(self, limit: int) -> list[Entry]:
        """Returns entries that this client holds, and the public does not."""
        return self._entries(
            "SELECT path FROM marks own JOIN entries USING (path) WHERE visitor = ? AND holds = 1"
            " AND NOT EXISTS (SELECT 1 FROM marks WHERE visitor = ? AND path = own.path AND holds = 1) LIMIT ?",
            *self.keys,
            limit,
        )

    def not_public(self, limit: int) -> list[Entry]:
        """Returns entries that the public is not known to get: one of each folder, then a second of each, and so on.

        Within a folder, those that are known to be refused to the public come first.
        """
        return self._entries(
            "SELECT e.path FROM entries e LEFT JOIN marks ON visitor = ? AND marks.path = e.path"
            " WHERE coalesce(holds, 0) = 0"
            " ORDER BY row_number() OVER (PARTITION BY folder ORDER BY holds IS NULL, e.path), holds IS NULL LIMIT ?",
            self._public,
            limit,
        )

    def _entries(self, select_paths: str, *values: object) -> list[Entry]:
        paths = [path for (path,) in self._db.execute(select_paths, values)]
        entries = self._catalog.entries_at(paths)
        return [entries[path] for path in paths if path in entries]

    def save_throttling(self, seconds: float, position: Position) -> None:
        """Notes that the app stopped this client's list at `position`, and asked for a pause of `seconds`."""
        until = self._catalog.time() + seconds + THROTTLE_MEMORY_SECONDS
        self._update_client("throttled_until = ?, throttled_at = ?", until, json.dumps(position))

    def throttled_at(self) -> Position | None:
        """Returns where a rate limit stopped this client, or None if that has not happened lately."""
        sql = "SELECT throttled_at FROM visitors WHERE key = ? AND throttled_until > ?"
        row = self._db.execute(sql, (self._own, self._catalog.time())).fetchone()
        if row is None:
            return None
        datestamp, path = json.loads(row[0])
        return datestamp, path

    def recheck_progress(self, kind: EntryFilter) -> tuple[float, str]:
        """Returns when this client's next recheck is due, and the path after which it goes on."""
        sql = f"SELECT {', '.join(_RECHECK_COLUMNS[kind])} FROM visitors WHERE key = ?"
        return self._db.execute(sql, (self._own,)).fetchone() or (0, "")

    def save_recheck_progress(self, kind: EntryFilter, due: float, after: str) -> None:
        self._update_client(", ".join(f"{column} = ?" for column in _RECHECK_COLUMNS[kind]), due, after)

    def _update_client(self, assignments: str, *values: object) -> None:
        with self._db.transaction():
            self.record_client()
            self._db.execute(f"UPDATE visitors SET {assignments} WHERE key = ?", (*values, self._own))


@lru_cache(maxsize=64)
def _last_answers(*rows: tuple[int, int, str] | None) -> LastAnswers:
    """This is cached because nearly all files have the same answers."""
    return LastAnswers(*(LastAnswer(bool(row[0]), bool(row[1]), row[2]) if row else None for row in rows))


def _client_key(client: AppClient, secret: bytes) -> str:
    # The secret is in the same file as the key. So the hash is made slow if a password goes into it.
    rounds = 20_000 if client.has_authorization else 1
    return hashlib.pbkdf2_hmac("sha256", json.dumps(client.identifying_headers).encode(), secret, rounds, 12).hex()
