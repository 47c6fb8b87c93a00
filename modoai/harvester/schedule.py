"""Harvests many sources side by side, one request at a time to each host."""

import queue
import sqlite3
import threading
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from modoai.failure import Failure
from modoai.harvester import discovery
from modoai.harvester.connection import Options, origin
from modoai.harvester.exchange import Exchange
from modoai.harvester.harvest import Harvest, Job, Progress
from modoai.harvester.outputs import Output
from modoai.harvester.store import Store

MAX_HOSTS_AT_ONCE = 8


@dataclass(frozen=True)
class Source:
    url: str
    jobs: tuple[Job, ...] = (Job(),)
    options: Options = field(default_factory=Options)
    labels: Mapping[str, Sequence[str]] | None = None
    """By setSpec, with "" for the whole source. None leaves them, and `public`, as the store has them."""
    public: bool = False


@dataclass
class Report:
    source: str
    tally: Counter[str] = field(default_factory=Counter)
    repairs: Counter[str] = field(default_factory=Counter)
    errors: list[str] = field(default_factory=list)


def harvest_all(folder: Path, sources: Sequence[Source], output: Output | None, progress: Progress) -> Iterator[Report]:
    """A report for each URL, in the order given. One that fails does not stop the others."""
    by_host: dict[str, dict[str, list[Source]]] = {}
    for source in sources:
        by_host.setdefault(origin(source.url)[1], {}).setdefault(source.url, []).append(source)
    waiting = iter(list(by_host.values()))
    results = {source.url: queue.SimpleQueue[Report | BaseException]() for source in sources}

    def work() -> None:
        for url, entries in (item for by_url in waiting for item in by_url.items()):
            try:
                report = Report(url)
                for source in entries:
                    _visit(folder, source, output, progress, report)
                results[url].put(report)
            except BaseException as error:
                results[url].put(error)

    # Daemons, so that Ctrl-C waits for nobody. A store bears being stopped at any moment.
    for _ in range(min(len(by_host), MAX_HOSTS_AT_ONCE)):
        threading.Thread(target=work, name="modoai-harvest", daemon=True).start()
    for result in results.values():
        if isinstance(report := result.get(), BaseException):
            raise report
        yield report


def _visit(folder: Path, source: Source, output: Output | None, progress: Progress, report: Report) -> None:
    exchange = Exchange(source.url, source.options)
    with _noting(report), Store(folder) as store, closing(exchange.connection):
        # A source is remembered only once it has answered, so that a mistyped URL does not linger.
        known = store.source_id(source.url)
        run = known and store.start_run(known)
        with _noting(report):
            identity = exchange.identify() if known else discovery.identify(exchange)
            report.source = exchange.url
            source_id = store.add_source(exchange.url, identity.name)
            run = run or store.start_run(source_id)
            if source.labels is not None:
                store.describe_source(source_id, source.labels, source.public)
            for job in source.jobs:
                with _noting(report):
                    Harvest(store, exchange, identity, source_id, run, job, output, report.tally).run(progress)
        if run:
            store.finish_run(run, "; ".join(report.errors) or None)
    report.repairs.update(exchange.repairs)


@contextmanager
def _noting(report: Report) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except (Failure, OSError, sqlite3.Error) as fault:
        message = f"the store cannot be written: {fault}" if isinstance(fault, sqlite3.Error) else str(fault)
        if message not in report.errors:
            report.errors.append(message)
