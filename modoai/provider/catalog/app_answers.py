"""What the wrapped app has answered to whom.

No answer is reused from here. The ledger only shows when an answer *changes*, which calls for a new
datestamp or a tombstone, and who is entitled to that tombstone. To keep it small, and to serve
harvesters whose address changes, a file that a stranger is given is marked once, for the public.
"""

import hashlib
import json
import time
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from modoai import database
from modoai.filters.answer import Reply, Verdict
from modoai.filters.app_client import AppClient
from modoai.provider.catalog.catalog import Catalog, CatalogWriter, Entry

# Anybody can make up visitors and host names, so each kind is capped apart and cannot crowd out the others.
_CAPS = (
    ("NOT is_stranger AND was_granted", 1000, "last_seen DESC"),
    ("is_stranger AND was_granted", 16, "first_seen"),
    ("NOT was_granted", 64, "last_seen DESC"),
)
_UNSETTLED = "?"
THROTTLE_MEMORY_SECONDS = 30


class LastAnswer(NamedTuple):
    holds: bool = False
    """They were given the record, and no tombstone since."""
    passed_over: bool = False
    """A list went by without it, so it needs a new datestamp once it is granted."""
    digest: str = ""
    """Of a dynamic page."""

    def after(self, reply: Reply) -> "LastAnswer":
        if reply.verdict is Verdict.GRANTED:
            return _HELD if reply.body is None else LastAnswer(True, False, hashlib.sha256(reply.body).hexdigest()[:32])
        return _REFUSED


_HELD, _REFUSED = LastAnswer(holds=True), LastAnswer(passed_over=True)


class LastAnswers(NamedTuple):
    own: LastAnswer | None = None
    public: LastAnswer | None = None

    @property
    def holds(self) -> bool:
        return any(mark and mark.holds for mark in self)

    @property
    def is_public(self) -> bool:
        return bool(self.public and self.public.holds)

    @property
    def was_refused(self) -> bool:
        """Whether the app's last answer to this very visitor was a no."""
        return self.own == _REFUSED

    def expect(self, reply: Reply) -> bool:
        """Whether the reply is what it was last time, and the answer for strangers is known too."""
        if self.public is None:
            return False
        last = self.own or (None if self.public.passed_over else self.public)
        return last is not None and last.after(reply) == last


class AppAnswers:
    def __init__(self, catalog: Catalog, visitor: AppClient) -> None:
        self._catalog, self._db = catalog, catalog.db
        secret = catalog.status().secret
        self.own, self.public = _key(visitor, secret), _key(visitor.anonymous(), secret + b"stranger")
        self._keys = (self.own, self.public)

    def marks(self, paths: Sequence[str]) -> dict[str, LastAnswers]:
        sql = f"SELECT * FROM marks WHERE visitor = ? AND path IN ({', '.join('?' * len(paths))})"
        own, public = ({row[1]: row[2:] for row in self._db.execute(sql, (key, *paths))} for key in self._keys)
        return {path: _marks(own.get(path), public.get(path)) for path in paths}

    def marks_of(self, path: str) -> LastAnswers:
        return self.marks([path])[path]

    def record(self, change: CatalogWriter, entry: Entry, own: Reply, public: Reply | None, since: int | None) -> None:
        """Notes a yes or a no for the caller, and one for strangers unless `public` is None.

        `since` is where the list that is about to start begins, and None within a list.
        """
        before = self.marks_of(entry.path)
        if public:
            public_mark = self._move(change, entry, self.public, before.public, public, since)
        else:
            public_mark = before.public or LastAnswer()
        # Whoever has no mark of their own was served as one of the public, if at all.
        inherited = before.public if own.verdict is Verdict.GRANTED and before.holds else None
        own_before = before.own or inherited
        if own_before is None and public and not public_mark.holds and since is not None and entry.datestamp < since:
            # This may be a harvester that we knew by another address or cookie.
            own_before = LastAnswer(passed_over=True)
        own_mark = self._move(change, entry, self.own, own_before, own, since)
        if own_mark == public_mark and not own_mark.passed_over:
            self._db.execute("DELETE FROM marks WHERE visitor = ? AND path = ?", (self.own, entry.path))
        elif own_mark.holds:
            self._db.execute("UPDATE visitors SET was_granted = 1 WHERE key = ?", (self.own,))
        if public_mark.holds:
            self._db.execute("UPDATE visitors SET was_granted = 1 WHERE key = ?", (self.public,))

    def _move(
        self,
        change: CatalogWriter,
        entry: Entry,
        visitor: str,
        known: LastAnswer | None,
        reply: Reply,
        since: int | None,
    ) -> LastAnswer:
        old = known or LastAnswer()
        new = old.after(reply)
        if reply.verdict is Verdict.GRANTED:
            edited = old.holds and old.digest != new.digest
            if edited and since is None:
                # Restamped now, a page that differs every time would make its list endless.
                new = new._replace(digest=_UNSETTLED)
            elif edited or old.passed_over:
                change.restamp(entry.path, opened=old.passed_over)
        elif old.holds and not new.holds:
            change.bury(entry, visitor)
            if self._catalog.audience(entry.audience).index_only:
                change.restamp(entry.path)
        self._db.execute("INSERT OR REPLACE INTO marks VALUES (?, ?, ?, ?, ?)", (visitor, entry.path, *new))
        return new

    def sign_in(self) -> None:
        """Call within a transaction, before `record`."""
        for key in self._keys:
            self._db.execute(
                "INSERT INTO visitors (key, is_stranger, first_seen, last_seen) VALUES (?1, ?2, ?3, ?3)"
                " ON CONFLICT (key) DO UPDATE SET last_seen = ?3",
                (key, key == self.public, time.time()),
            )
        if self._db.execute("SELECT count(*) FROM visitors").fetchone()[0] <= min(cap for _, cap, _ in _CAPS):
            return
        for kind, cap, order in _CAPS:
            sql = f"SELECT key FROM visitors WHERE {kind} AND key NOT IN (?, ?) ORDER BY {order} LIMIT -1 OFFSET ?"
            for (key,) in self._db.execute(sql, (*self._keys, cap)).fetchall():
                self._db.execute("DELETE FROM visitors WHERE key = ?", (key,))
                self._db.execute("DELETE FROM marks WHERE visitor = ?", (key,))
                self._db.execute("DELETE FROM tombstones WHERE visitor = ?", (key,))

    def held(self, limit: int, *, by_public: bool = False) -> list[Entry]:
        """Up to `limit` entries that the caller, or the public, holds. They are spread evenly over the site."""
        rows = self._db.execute(
            "SELECT min(path) FROM (SELECT path, ntile(?3) OVER (ORDER BY path) AS part"
            " FROM (SELECT path FROM marks WHERE visitor IN (?1, ?2) GROUP BY path HAVING min(holds) OR"
            " max(holds AND visitor = ?1)) JOIN entries USING (path)) GROUP BY part",
            (self.public if by_public else self.own, self.public, limit),
        )
        return self._catalog.entries_at(path for (path,) in rows.fetchall())

    def held_privately(self, limit: int) -> list[Entry]:
        """Entries that the caller holds, and the public does not."""
        rows = self._db.execute(
            "SELECT path FROM marks own JOIN entries USING (path) WHERE visitor = ? AND holds"
            " AND NOT EXISTS (SELECT 1 FROM marks WHERE visitor = ? AND path = own.path AND holds) LIMIT ?",
            (*self._keys, limit),
        )
        return self._catalog.entries_at(path for (path,) in rows.fetchall())

    def not_public(self, limit: int) -> list[Entry]:
        """Entries that no stranger is known to get: one of each folder, then a second of each, and so on.

        Within a folder, those that are known to be refused to strangers come first.
        """
        rows = self._db.execute(
            "SELECT e.path FROM entries e LEFT JOIN marks ON visitor = ? AND marks.path = e.path"
            " WHERE NOT coalesce(holds, 0)"
            " ORDER BY row_number() OVER (PARTITION BY folder ORDER BY holds IS NULL, e.path), holds IS NULL LIMIT ?",
            (self.public, limit),
        )
        return self._catalog.entries_at(path for (path,) in rows.fetchall())

    def note_throttled(self, seconds: float) -> None:
        """The app has stopped answering this visitor, and has asked for a pause of `seconds`."""
        with database.transaction(self._db):
            self.sign_in()
            sql = "UPDATE visitors SET throttled_until = ? WHERE key = ?"
            self._db.execute(sql, (time.time() + seconds + THROTTLE_MEMORY_SECONDS, self.own))

    def was_throttled_lately(self) -> bool:
        sql = "SELECT 1 FROM visitors WHERE key = ? AND throttled_until > ?"
        return self._db.execute(sql, (self.own, time.time())).fetchone() is not None

    def recheck_progress(self) -> tuple[float, str]:
        """When this visitor's next pass over all files is due, and the path after which it goes on."""
        sql = "SELECT recheck_due, recheck_after FROM visitors WHERE key = ?"
        return self._db.execute(sql, (self.own,)).fetchone() or (0, "")

    def save_recheck_progress(self, due: float, after: str) -> None:
        with database.transaction(self._db):
            self.sign_in()
            sql = "UPDATE visitors SET recheck_due = ?, recheck_after = ? WHERE key = ?"
            self._db.execute(sql, (due, after, self.own))


@lru_cache(maxsize=64)
def _marks(*rows: tuple[bool, bool, str] | None) -> LastAnswers:
    """Nearly all files have the same marks."""
    return LastAnswers(*(row and LastAnswer(*row) for row in rows))


def _key(visitor: AppClient, secret: bytes) -> str:
    traits = visitor.identifying_headers
    # Stretched where a password went in, since the secret lies in the same file.
    rounds = 20_000 if any(name == "HTTP_AUTHORIZATION" for name, _ in traits) else 1
    return hashlib.pbkdf2_hmac("sha256", json.dumps(traits).encode(), secret, rounds, 12).hex()
