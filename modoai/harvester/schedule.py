"""Harvests many sources in parallel, with one source at a time on each host."""

import queue
import threading
from collections.abc import Iterator, Sequence

from modoai.harvester.http.origins import origin
from modoai.harvester.source import Source
from modoai.harvester.source_run import Report, Setup, harvest_source

HOSTS_AT_ONCE = 8


def harvest_all(setup: Setup, sources: Sequence[Source], hosts: int = HOSTS_AT_ONCE) -> Iterator[Report]:
    """Harvests the sources, and yields a report for each URL in the order given. A failure stops only its own URL."""
    by_host: dict[str, dict[str, list[Source]]] = {}
    for source in sources:
        _, host, port = origin(source.url)
        by_url = by_host.setdefault(host if port in (80, 443) else f"{host}:{port}", {})
        by_url.setdefault(source.url, []).append(source)
    waiting = iter(list(by_host.values()))
    results = {source.url: queue.SimpleQueue[Report | BaseException]() for source in sources}

    def work() -> None:
        for url, entries in (item for by_url in waiting for item in by_url.items()):
            try:
                results[url].put(harvest_source(setup, entries))
            except BaseException as error:
                results[url].put(error)

    # The threads are daemons, so that Ctrl-C does not wait for them. A store can be stopped at any moment.
    for _ in range(min(len(by_host), hosts)):
        threading.Thread(target=work, name="modoai-harvest", daemon=True).start()
    for result in results.values():
        if isinstance(report := result.get(), BaseException):
            raise report
        yield report
