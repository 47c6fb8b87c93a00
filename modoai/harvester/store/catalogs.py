"""What the store knows of the catalog of each modoai site, so that it notices a catalog that is new or was restored."""

from typing import NamedTuple

from modoai.harvester.store.store import Store


class KnownCatalog(NamedTuple):
    id: str | None = None
    """None if the source is not a modoai site."""
    last_seen: str | None = None
    """The latest responseDate of a response that a harvest has used."""
    first_run: int = 0
    """What earlier runs stored came from another catalog, or from this one before it was restored."""


def get(store: Store, source: int) -> KnownCatalog:
    row = store.db.execute("SELECT id, last_seen, first_run FROM catalogs WHERE source = ?", (source,)).fetchone()
    return KnownCatalog(*row) if row else KnownCatalog()


def save_last_seen(store: Store, source: int, date: str) -> None:
    sql = "UPDATE catalogs SET last_seen = ?1 WHERE source = ?2 AND coalesce(last_seen, '') < ?1"
    store.db.execute(sql, (date, source))


def note_id(store: Store, source: int, catalog_id: str | None, run: int) -> bool:
    """Saves the id that the source has given in `run`. Returns whether it replaces another one.

    In that case all checkpoints of the source are voided, because the earlier catalog may come back one day.
    """
    earlier = get(store, source).id
    if catalog_id == earlier:
        return False
    with store.transaction():
        sql = "INSERT OR REPLACE INTO catalogs (source, id, first_run) VALUES (?, ?, ?)"
        store.db.execute(sql, (source, catalog_id, run))
        if earlier:
            _void_checkpoints(store, source)
    return bool(earlier)


def note_restore(store: Store, source: int) -> None:
    """Makes every list of the source start again in full, whenever it is next harvested."""
    with store.transaction():
        sql = "UPDATE catalogs SET last_seen = NULL, first_run = (SELECT max(id) + 1 FROM runs) WHERE source = ?"
        store.db.execute(sql, (source,))
        _void_checkpoints(store, source)


def _void_checkpoints(store: Store, source: int) -> None:
    """The rows stay, because they also say which lists the store harvests, and with which credentials."""
    store.db.execute(
        "UPDATE checkpoints SET since = NULL, token = NULL, list_date = NULL, list_run = NULL, reconciled = NULL"
        " WHERE source = ?",
        (source,),
    )
    store.db.execute("DELETE FROM pending WHERE source = ?", (source,))
