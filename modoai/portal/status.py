"""The data for the status page. Harvests with credentials are left out, unless their source is marked public."""

import time
from collections.abc import Sequence
from typing import NamedTuple

from modoai.harvester.store import history
from modoai.harvester.store.store import Store
from modoai.portal.index_reader import IndexSnapshot

WIDTH, HEIGHT = 600, 140
UNANSWERED_SECONDS = 30 * 86_400
"""An address that has never answered is shown for this long after the last try. It may just have been mistyped."""
_POINTS = 100
_ERRORS_SHOWN = 3


class Row(NamedTuple):
    url: str
    name: str
    records: int
    last_harvest: int | None
    last_success: int | None
    errors: list[tuple[int, str]]
    """The time and the message of the latest few errors since the last success."""


class Chart(NamedTuple):
    path: str
    start: int
    end: int
    most: int


def rows(store: Store) -> list[Row]:
    known = [
        Row(url, name, records, last_harvest, last_success, _current_errors(store, id))
        for id, url, name, records, last_harvest, last_success in history.public_sources(store)
    ]
    never = [Row(url, "", 0, at, None, [(at, error)]) for url, at, error in _unanswered(store, private=False)]
    return known + never


def count_failed_private(store: Store) -> int:
    """Counts the sources that are not public, and whose latest harvest with credentials failed."""
    unanswered = [url for url, _, _ in _unanswered(store, private=True)]
    return len({*history.failed_private_sources(store), *unanswered})


def _current_errors(store: Store, source: int) -> list[tuple[int, str]]:
    errors = []
    for finished, error in history.latest_public_runs(store, source, _ERRORS_SHOWN):
        if error is None:
            break
        errors.append((finished, error))
    return list(dict.fromkeys(errors))


def _unanswered(store: Store, *, private: bool) -> list[tuple[str, int, str]]:
    return history.unanswered(store, time.time() - UNANSWERED_SECONDS, private=private)


def with_other_stores(own: list[Row], snapshot: IndexSnapshot) -> list[Row]:
    """Adds a row for each source that another store writes into a shared index. Only its size is known."""
    sizes, known = snapshot.corpus.values["source"], {row.url for row in own}
    names = snapshot.corpus.source_names
    return own + [Row(url, names[url], sizes[url], None, None, []) for url in sorted(sizes.keys() - known)]


def chart(store: Store) -> Chart | None:
    """Returns the chart of the number of public records over time, or None before the first public harvest."""
    if (period := history.public_period(store)) is None:
        return None
    start, end = period
    sizes: dict[int, int] = {}
    series = []
    total = 0
    for finished, source, size in history.public_sizes(store, max(1, (end - start) // _POINTS)):
        total += size - sizes.get(source, 0)
        sizes[source] = size
        series.append((finished, total))
    most = max(size for _, size in series)
    return Chart(_steps(series, start, max(1, end - start), max(1, most)), start, end, most)


def _steps(series: Sequence[tuple[int, int]], start: int, seconds: int, most: int) -> str:
    """Returns an SVG path that rises or falls at each harvest, and continues a little after the last one."""
    points = {round((at - start) / seconds * WIDTH * 0.95): round(HEIGHT * (1 - size / most), 1) for at, size in series}
    return f"M0 {HEIGHT}{''.join(f'H{x}V{y}' for x, y in points.items())}H{WIDTH}V{HEIGHT}"
