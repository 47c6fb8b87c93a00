"""Writes metrics in the text format of Prometheus, version 0.0.4."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_ESCAPES = str.maketrans({"\\": "\\\\", '"': '\\"', "\n": "\\n"})


class Gauge(NamedTuple):
    name: str
    help: str
    values: int | Mapping[str, int]
    """One value, or a value for each source by its URL."""


class SourceMetrics(NamedTuple):
    url: str
    records: int
    is_up: bool
    last_harvest: int | None
    last_success: int | None


def of_sources(sources: Iterable[SourceMetrics]) -> list[Gauge]:
    """Returns the gauges that `modoai sources` and the portal both give."""
    by_url = {source.url: source for source in sources}
    return [
        Gauge("modoai_sources", "The number of sources.", len(by_url)),
        Gauge(
            "modoai_source_up",
            "1 if the last harvest of the source succeeded, and otherwise 0.",
            {url: int(source.is_up) for url, source in by_url.items()},
        ),
        Gauge(
            "modoai_source_records",
            "The number of the source's records that are not deleted.",
            {url: source.records for url, source in by_url.items()},
        ),
        Gauge(
            "modoai_source_last_harvest_timestamp_seconds",
            "When the last harvest of the source ended, or 0 if none has.",
            {url: source.last_harvest or 0 for url, source in by_url.items()},
        ),
        Gauge(
            "modoai_source_last_success_timestamp_seconds",
            "When the last successful harvest of the source ended, or 0 if there was none.",
            {url: source.last_success or 0 for url, source in by_url.items()},
        ),
    ]


def write(gauges: Iterable[Gauge]) -> str:
    lines = []
    for name, help, values in gauges:
        lines += [f"# HELP {name} {help}", f"# TYPE {name} gauge"]
        if isinstance(values, int):
            lines.append(f"{name} {values}")
        else:
            lines += [f'{name}{{source="{url.translate(_ESCAPES)}"}} {value}' for url, value in values.items()]
    return "".join(f"{line}\n" for line in lines)
