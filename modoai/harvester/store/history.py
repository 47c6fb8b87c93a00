"""The record of past harvest runs, for monitoring and for the portal's status page.

A run is public if it used no credentials, or if its source is marked public.
"""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

from modoai.exceptions import ModoaiError
from modoai.harvester.store.store import Store

_UNFINISHED = "an archive or the index could not be finished; the output of that harvest says why"
_PUBLIC_RUNS = "runs JOIN sources s ON s.id = source WHERE finished NOT NULL AND (s.public OR NOT private)"


class SourceHealth(NamedTuple):
    url: str
    records: int
    last_harvest: int | None
    last_success: int | None
    error: str | None
    """The error of the last harvest that has ended."""
    has_answered: bool = True


@contextmanager
def noting_failure(store: Store) -> Iterator[None]:
    """If the block raises, marks each run that was started in it as failed.

    An archive or the index may lack that run's records. The error's own text is not saved, because it may name a
    private source or a local path, and the portal shows the errors of public runs.
    """
    (earlier,) = store.db.execute("SELECT coalesce(max(id), 0) FROM runs").fetchone()
    try:
        yield
    except BrokenPipeError:
        raise
    except (ModoaiError, OSError, sqlite3.Error):
        with suppress(sqlite3.Error):  # The store may be what has failed.
            sql = "UPDATE runs SET error = ? WHERE id > ? AND finished NOT NULL AND error IS NULL"
            store.db.execute(sql, (_UNFINISHED, earlier))
        raise


def public_sources(store: Store) -> list[tuple[int, str, str, int, int, int | None]]:
    """Returns (id, URL, name, public records, last run, last success) for each source that has a public run."""
    return store.db.execute(
        "SELECT s.id, url, name, (SELECT count(*) FROM records WHERE source = s.id AND shown), max(finished),"
        f" max(iif(error IS NULL, finished, NULL)) FROM {_PUBLIC_RUNS} GROUP BY s.id ORDER BY name, url"
    ).fetchall()


def latest_public_runs(store: Store, source: int, limit: int) -> list[tuple[int, str | None]]:
    """Returns the end time and the error of each run, the newest first."""
    sql = f"SELECT finished, error FROM {_PUBLIC_RUNS} AND source = ? ORDER BY runs.id DESC LIMIT ?"
    return store.db.execute(sql, (source, limit)).fetchall()


def failed_private_sources(store: Store) -> list[str]:
    """Returns the URLs of the sources that are not public, and whose latest run with credentials failed."""
    rows = store.db.execute(
        "SELECT url FROM sources s JOIN runs r"
        " ON r.id = (SELECT max(id) FROM runs WHERE source = s.id AND private AND finished NOT NULL)"
        " WHERE NOT s.public AND error NOT NULL"
        # A source that has since been harvested only without credentials is no longer private.
        " AND finished >= (SELECT max(started) FROM runs WHERE source = s.id AND finished NOT NULL)"
    )
    return [url for (url,) in rows]


def unanswered(store: Store, since: float, *, private: bool) -> list[tuple[str, int, str]]:
    """Returns (URL, time, error) for each address that has never answered and was tried after `since`."""
    if not store.db.execute("SELECT 1 FROM sqlite_master WHERE name = 'unanswered'").fetchone():
        return []  # A read-only store in format 1 cannot be upgraded, and lacks this table.
    sql = "SELECT url, finished, error FROM unanswered WHERE private = ? AND finished > ? ORDER BY url"
    return store.db.execute(sql, (private, since)).fetchall()


def public_period(store: Store) -> tuple[int, int] | None:
    """Returns the start of the first public run and the end of the last one."""
    start, end = store.db.execute(f"SELECT min(started), max(finished) FROM {_PUBLIC_RUNS}").fetchone()
    return None if start is None else (start, end)


def public_sizes(store: Store, interval: int) -> list[tuple[int, int, int]]:
    """Returns (time, source, public records) for each source's last run in every `interval` seconds, oldest first."""
    rows = store.db.execute(
        f"SELECT max(runs.id) AS run, finished, source, shown FROM {_PUBLIC_RUNS}"
        " GROUP BY source, finished / ? ORDER BY finished, run",
        (interval,),
    )
    return [(finished, source, shown) for _, finished, source, shown in rows]


def health(store: Store) -> list[SourceHealth]:
    """Returns the state of every source, private or not, and then of every address that has never answered."""
    rows = store.db.execute(
        "SELECT s.id, url, (SELECT count(*) FROM records WHERE source = s.id AND NOT deleted), max(finished),"
        " max(iif(error IS NULL, finished, NULL)), max(started)"
        " FROM sources s LEFT JOIN runs ON source = s.id AND finished NOT NULL"
        " WHERE NOT removed GROUP BY s.id ORDER BY s.id"
    ).fetchall()
    by_url = {
        url: SourceHealth(url, records, finished, success, _current_error(store, source, started))
        for source, url, records, finished, success, started in rows
    }
    for url, at, error in (*unanswered(store, 0, private=False), *unanswered(store, 0, private=True)):
        by_url.setdefault(url, SourceHealth(url, 0, at, None, error, has_answered=False))
    return list(by_url.values())


def _current_error(store: Store, source: int, last_start: int | None) -> str | None:
    """Returns the error of the source's last harvest, which may have had a run with credentials and one without."""
    row = store.db.execute(
        "SELECT error FROM runs WHERE error NOT NULL AND finished >= ? AND id IN"
        " (SELECT max(id) FROM runs WHERE source = ? AND finished NOT NULL GROUP BY private) ORDER BY id DESC",
        (last_start, source),
    ).fetchone()
    return row[0] if row else None
