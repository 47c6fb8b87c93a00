"""Harvests many sources side by side, one request at a time to each host."""

import queue
import sqlite3
import threading
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

from modoai.failure import Failure
from modoai.harvester import discovery
from modoai.harvester.archive.archive import Archive
from modoai.harvester.connection import Options, origin
from modoai.harvester.exchange import Exchange
from modoai.harvester.harvest import Harvest, Job, Output, Progress, Visit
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
    is_strangers: bool = False
    """A registry has named it, and not the operator."""


@dataclass
class Report:
    source: str
    tally: Counter[str] = field(default_factory=Counter)
    repairs: Counter[str] = field(default_factory=Counter)
    errors: list[str] = field(default_factory=list)


def harvest_all(
    folder: Path, sources: Sequence[Source], outputs: Sequence[Output], progress: Progress
) -> Iterator[Report]:
    """A report for each URL, in the order given. One that fails does not stop the others."""
    by_host: dict[str, dict[str, list[Source]]] = {}
    for source in sources:
        _, host, port = origin(source.url)
        by_host.setdefault(host if port in (80, 443) else f"{host}:{port}", {}).setdefault(source.url, []).append(
            source
        )
    waiting = iter(list(by_host.values()))
    results = {source.url: queue.SimpleQueue[Report | BaseException]() for source in sources}

    def work() -> None:
        for url, entries in (item for by_url in waiting for item in by_url.items()):
            try:
                report = Report(url)
                for source in entries:
                    _visit(folder, source, outputs, progress, report)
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


def _visit(folder: Path, source: Source, outputs: Sequence[Output], progress: Progress, report: Report) -> None:
    exchange = Exchange(source.url, source.options)
    with _noting(report), Store(folder) as store, closing(exchange):
        # A source is remembered only once it has answered, so that a mistyped URL does not linger.
        known = store.source_id(source.url)
        start_run = partial(store.start_run, private=bool(source.options.login))
        run = known and start_run(known)
        if known and source.labels is not None:
            store.describe_source(known, source.labels, source.public)  # Even if it does not answer.
        with _noting(report):
            identity = exchange.identify() if known or source.is_strangers else discovery.identify(exchange)
            report.source, exchange.reads_ahead = exchange.url, identity.catalog_id is not None
            source_id = store.add_source(exchange.url, identity.name, source.is_strangers)
            run = run or start_run(source_id)
            if source.labels is not None:
                store.describe_source(source_id, source.labels, source.public)
            visit, tally = Visit(store, exchange, identity, source_id, run), Counter[str]()
            for output, jobs in _plan(source.jobs, outputs):
                # One record may go to several outputs, and counts once.
                tally |= sum((_harvest(visit, job, output, progress, report) for job in jobs), Counter())
            report.tally.update(tally)
        if run:
            store.finish_run(run, "; ".join(report.errors) or None)
    report.repairs.update(exchange.repairs)


def _plan(jobs: Sequence[Job], outputs: Sequence[Output]) -> Iterator[tuple[Output | None, Iterable[Job]]]:
    """An archive takes DIDL, under the prefix that a job names or else ours. Other formats go to the store alone."""
    if not any(isinstance(output, Archive) for output in outputs):
        yield next(iter(outputs), None), jobs
        return
    named = [job for job in jobs if "didl" in (job.prefix or "").lower()]
    yield None, [job for job in jobs if job not in named and (job.prefix or job.index_prefix)]
    packages = named or dict.fromkeys(replace(job, prefix="oai_didl", index_prefix=None) for job in jobs)
    for output in outputs:
        yield output, packages


def _harvest(visit: Visit, job: Job, output: Output | None, progress: Progress, report: Report) -> Counter[str]:
    harvest = None
    with _noting(report):
        harvest = Harvest(visit, job, output)
        harvest.run(progress)
    return harvest.tally if harvest else Counter()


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
