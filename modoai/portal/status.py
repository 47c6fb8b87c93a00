"""The data for the status page, and the same as JSON and as metrics.

Harvests with credentials are left out, unless their source is marked public.
"""

import time
from collections.abc import Sequence
from typing import Any, NamedTuple

from modoai import metrics
from modoai.harvester.store import history
from modoai.harvester.store.store import Store
from modoai.portal.index_reader import IndexSnapshot
from modoai.protocol import datestamps

WIDTH, HEIGHT = 600, 140
UNANSWERED_SECONDS = 30 * 86_400
"""An address that has never answered is shown for this long after the last try. It may just have been mistyped."""
_ERROR_LENGTH = 400
"""The status page cuts a message at this length too."""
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


def as_json(rows: Sequence[Row], failed_private: int) -> dict[str, Any]:
    sources = [
        {
            "source": row.url,
            "name": row.name or None,
            "records": row.records,
            "last_harvest": _datestamp(row.last_harvest),
            "last_success": _datestamp(row.last_success),
            "errors": [{"time": _datestamp(at), "message": error[:_ERROR_LENGTH]} for at, error in row.errors],
        }
        for row in rows
    ]
    return {"records": sum(row.records for row in rows), "failed_private_sources": failed_private, "sources": sources}


def _datestamp(seconds: int | None) -> str | None:
    return None if seconds is None else datestamps.write(seconds)


def as_metrics(rows: Sequence[Row], failed_private: int) -> str:
    gauges = metrics.of_sources(
        metrics.SourceMetrics(row.url, row.records, not row.errors, row.last_harvest, row.last_success) for row in rows
    )
    meaning = "The number of private sources whose last harvest failed."
    return metrics.write([*gauges, metrics.Gauge("modoai_failed_private_sources", meaning, failed_private)])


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
