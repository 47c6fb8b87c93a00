"""Writes the change stream, which has one line for each change of a record. stream.py reads it.

`RecordWriter` decides what counts as a change.
"""

import sqlite3
import time
from typing import Literal, NamedTuple

from modoai.harvester.store import addresses
from modoai.harvester.store.stored_record import decompress

ChangeKind = Literal["added", "updated", "deleted"]


class LastChange(NamedTuple):
    """What the stream has last said about a record."""

    datestamp: str = ""
    url: str | None = None


def append(db: sqlite3.Connection, source: int, record: int, kind: ChangeKind, datestamp: str, url: str | None) -> None:
    """Adds a line. Call it in the transaction that changes the record."""
    db.execute(
        "INSERT INTO changes (source, record, kind, datestamp, url, found) VALUES (?, ?, ?, ?, ?, ?)",
        (source, record, kind, datestamp, url, int(time.time())),
    )


def last(db: sqlite3.Connection, record: int) -> LastChange:
    sql = "SELECT datestamp, url FROM changes WHERE record = ? ORDER BY cursor DESC LIMIT 1"
    return LastChange(*db.execute(sql, (record,)).fetchone() or ())


def add_live_records(db: sqlite3.Connection) -> None:
    """Starts the stream of a store that is being upgraded, with an "added" for each record that is not deleted."""
    rows = db.execute(
        "SELECT id, source, identifier, datestamp, (SELECT metadata FROM versions WHERE record = r.id"
        " ORDER BY prefix = 'oai_dc' DESC, prefix LIKE '%didl%' DESC, user = '' DESC, datestamp DESC LIMIT 1)"
        " FROM records r WHERE NOT deleted ORDER BY id"
    )
    for record, source, identifier, datestamp, metadata in rows:
        url = addresses.public_address(identifier, addresses.identifiers_in(decompress(metadata)))
        append(db, source, record, "added", datestamp, url)
