"""How the public sources stand. A harvest with credentials is left out, unless its source is marked public."""

import time
from collections.abc import Sequence
from itertools import takewhile
from typing import NamedTuple

from modoai.harvester.store.store import Store
from modoai.portal.index_reader import IndexSnapshot

WIDTH, HEIGHT = 600, 140
UNANSWERED_SECONDS = 30 * 86_400
"""An address that has never answered is shown for this long after the last try. It may just have been mistyped."""
_POINTS = 100
_PUBLIC_RUNS = "runs JOIN sources s ON s.id = source WHERE finished NOT NULL AND (s.public OR NOT private)"


class Row(NamedTuple):
    url: str
    name: str
    records: int
    last_harvest: int | None
    last_success: int | None
    errors: list[tuple[int, str]]
    """The latest few since the last success, each with its time."""


class Chart(NamedTuple):
    path: str
    start: int
    end: int
    most: int


def rows(store: Store) -> list[Row]:
    found = store.db.execute(
        "SELECT s.id, url, name, (SELECT count(*) FROM records WHERE source = s.id AND shown), max(finished),"
        f" max(iif(error IS NULL, finished, NULL)) FROM {_PUBLIC_RUNS} GROUP BY s.id ORDER BY name, url"
    ).fetchall()
    known = [Row._make([*row[1:], _current_errors(store, row[0])]) for row in found]
    never = [Row(url, "", 0, at, None, [(at, error)]) for url, at, error in _unanswered(store, private=False)]
    return known + never


def count_failed_private(store: Store) -> int:
    """How many sources that are not public failed in their latest harvest with credentials."""
    failed = store.db.execute(
        "SELECT url FROM sources s JOIN runs r"
        " ON r.id = (SELECT max(id) FROM runs WHERE source = s.id AND private AND finished NOT NULL)"
        " WHERE NOT s.public AND error NOT NULL"
        # A source that has since been harvested without credentials alone is no longer private.
        " AND finished >= (SELECT max(started) FROM runs WHERE source = s.id AND finished NOT NULL)"
    ).fetchall()
    return len({row[0] for row in (*failed, *_unanswered(store, private=True))})


def _current_errors(store: Store, source: int) -> list[tuple[int, str]]:
    sql = f"SELECT finished, error FROM {_PUBLIC_RUNS} AND source = ? ORDER BY runs.id DESC LIMIT 3"
    latest = store.db.execute(sql, (source,)).fetchall()
    return list(dict.fromkeys(takewhile(lambda run: run[1] is not None, latest)))


def _unanswered(store: Store, *, private: bool) -> list[tuple[str, int, str]]:
    if not store.db.execute("SELECT 1 FROM sqlite_master WHERE name = 'unanswered'").fetchone():
        return []  # A read-only store cannot be upgraded.
    sql = "SELECT url, finished, error FROM unanswered WHERE private = ? AND finished > ? ORDER BY url"
    return store.db.execute(sql, (private, time.time() - UNANSWERED_SECONDS)).fetchall()


def with_other_stores(own: list[Row], edition: IndexSnapshot) -> list[Row]:
    """Of a source that another store feeds into a shared index, only the size is known."""
    sizes, known = edition.corpus.values["source"], {row.url for row in own}
    return own + [Row(url, edition.name_of(url), sizes[url], None, None, []) for url in sorted(sizes.keys() - known)]


def chart(store: Store) -> Chart | None:
    start, end = store.db.execute(f"SELECT min(started), max(finished) FROM {_PUBLIC_RUNS}").fetchone()
    if start is None:
        return None
    sql = (
        f"SELECT max(runs.id), finished, source, shown FROM {_PUBLIC_RUNS} GROUP BY source, finished / ? ORDER BY 2, 1"
    )
    sizes, series, total = dict[int, int](), [], 0
    for _, finished, source, shown in store.db.execute(sql, (max(1, (end - start) // _POINTS),)):
        total, sizes[source] = total + shown - sizes.get(source, 0), shown
        series.append((finished, total))
    most = max(size for _, size in series)
    return Chart(_steps(series, start, max(1, end - start), max(1, most)), start, end, most)


def _steps(series: Sequence[tuple[int, int]], start: int, seconds: int, most: int) -> str:
    """An SVG path that rises or falls at each harvest, and runs on a little after the last."""
    points = {round((at - start) / seconds * WIDTH * 0.95): round(HEIGHT * (1 - size / most), 1) for at, size in series}
    return f"M0 {HEIGHT}{''.join(f'H{x}V{y}' for x, y in points.items())}H{WIDTH}V{HEIGHT}"
