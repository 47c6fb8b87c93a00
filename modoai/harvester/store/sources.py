"""Reports the status of a store's sources, and removes a source."""

from typing import NamedTuple

from modoai.harvester.store.store import Store
from modoai.protocol import datestamps


class SourceStatus(NamedTuple):
    source: str
    name: str
    records: int
    deleted: int
    last_success: str | None
    last_error: str | None
    last_error_at: str | None


def statuses(store: Store) -> list[SourceStatus]:
    rows = store.db.execute(
        "SELECT url, name,"
        " (SELECT count(*) FROM records WHERE source = s.id AND NOT deleted),"
        " (SELECT count(*) FROM records WHERE source = s.id AND deleted),"
        " (SELECT max(finished) FROM runs WHERE source = s.id AND error IS NULL), error, finished"
        " FROM sources s LEFT JOIN runs r ON r.id = (SELECT max(id) FROM runs WHERE source = s.id AND error NOT NULL)"
        " WHERE NOT removed ORDER BY s.id"
    )
    return [
        SourceStatus(url, name, records, deleted, _datestamp(success), error, _datestamp(at))
        for url, name, records, deleted, success, error, at in rows
    ]


def _datestamp(seconds: int | None) -> str | None:
    return None if seconds is None else datestamps.write(seconds)


def remove(store: Store, source: int) -> int:
    """Removes a source, and returns how many records it had. They become tombstones, so that the index drops them."""
    with store.transaction():
        db = store.db
        db.execute("DELETE FROM versions WHERE record IN (SELECT id FROM records WHERE source = ?)", (source,))
        removed = db.execute("UPDATE records SET deleted = 1 WHERE source = ? AND NOT deleted", (source,)).rowcount
        store.touch_records(source)
        for table in ("checkpoints", "runs", "pending", "sizes", "catalogs", "changes", "settings", "pages"):
            db.execute(f"DELETE FROM {table} WHERE source = ?", (source,))
        sql = "UPDATE sources SET removed = 1, labels = '{}', public = 0, language = '', listing = '' WHERE id = ?"
        db.execute(sql, (source,))
    return removed
