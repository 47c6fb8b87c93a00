"""Copies a catalog into another database, with its id, its secret and its history."""

from itertools import islice

from modoai.exceptions import ModoaiError
from modoai.provider.catalog import rows
from modoai.provider.catalog.catalog import Catalog
from modoai.provider.catalog.connection import placeholders

_BATCH_ROWS = 5000
_TABLES = {
    "catalog": "id, secret, clock, fresh_at, sweep_seconds, rules, recipes, replaces_another, dates_logged_after",
    "response_dates": "date",
    "entries": rows.ENTRY_COLUMNS,
    "tombstones": rows.TOMBSTONE_COLUMNS,
    "retries": "path",
    "audiences": "key, audience",
    "visitors": "key, is_stranger, first_seen, last_seen, was_granted",
    "marks": "visitor, path, holds, passed_over, digest",
}


def copy(source: Catalog, target: Catalog) -> int:
    """Copies everything in one transaction, and returns the number of entries. The target must be unused."""
    with source.db.transaction(), target.db.transaction():
        status = target.reload_status()
        if status.fresh_at or status.clock:
            raise ModoaiError(f"{target.description} already has a catalog. Choose another --site, or drop its schema")
        for table, columns in _TABLES.items():
            target.db.execute(f"DELETE FROM {table}")
            found = iter(source.db.execute(f"SELECT {columns} FROM {table}"))
            while batch := list(islice(found, _BATCH_ROWS)):
                target.db.executemany(f"INSERT INTO {table} ({columns}) VALUES ({placeholders(len(batch[0]))})", batch)
        ((count,),) = target.db.execute("SELECT count(*) FROM entries")
    return int(count)
