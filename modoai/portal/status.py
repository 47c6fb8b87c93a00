"""How the public sources stand. A harvest with credentials is left out, unless its source is marked public."""

from collections.abc import Sequence
from typing import NamedTuple

from modoai.harvester.store import Store
from modoai.portal.library import Edition

WIDTH, HEIGHT = 600, 140
_POINTS = 100
_PUBLIC_RUNS = "runs JOIN sources s ON s.id = source WHERE finished NOT NULL AND (s.public OR NOT private)"


class Row(NamedTuple):
    url: str
    name: str
    records: int
    last_harvest: int | None
    last_success: int | None
    errors: list[tuple[int, str]]
    """The latest few, each with its time."""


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
    errors = (
        f"SELECT finished, error FROM {_PUBLIC_RUNS} AND source = ? AND error NOT NULL ORDER BY runs.id DESC LIMIT 3"
    )
    return [Row._make([*row[1:], store.db.execute(errors, row[:1]).fetchall()]) for row in found]


def with_other_stores(own: list[Row], edition: Edition) -> list[Row]:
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
