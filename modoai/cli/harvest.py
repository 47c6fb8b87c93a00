import json
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from contextlib import contextmanager

from modoai.cli import harvest_sources, store_options, terminal
from modoai.harvester import schedule
from modoai.harvester.outputs import UrlPrinter
from modoai.harvester.schedule import Report
from modoai.harvester.store import Store
from modoai.locks import lock


def configure(parser: ArgumentParser) -> None:
    store_options.configure(parser, engine=True)
    harvest_sources.configure(parser)
    printing = parser.add_mutually_exclusive_group()
    printing.add_argument("--urls", action="store_true", help="only print the new and changed URLs")
    printing.add_argument("--json", action="store_true", help="print a line of JSON for each source")


def run(arguments: Namespace) -> int:
    sources = harvest_sources.read(arguments)
    output = UrlPrinter(sys.stdout) if arguments.urls else None
    complete = True
    with Store(arguments.store, create=True) as store, _alone_in(store):
        store.engine = arguments.engine or store.engine
        with terminal.Bar("Harvesting", "records") as bar:
            for report in schedule.harvest_all(store.folder, sources, output, bar.advance):
                _print(report, arguments)
                complete = complete and not report.errors
        if not arguments.urls:
            from modoai.harvester import indexing  # Loaded here, so that a crawler's poll starts quickly.

            with terminal.Bar("Indexing", "records") as bar:
                indexing.open_index(store, store.engine, progress=bar.advance)
            indexing.drop_other_indexes(store, store.engine)
    return 0 if complete else 1


@contextmanager
def _alone_in(store: Store) -> Iterator[None]:
    path = store.folder / "harvest.lock"
    with lock(path, wait=False) as free:
        if not free:
            terminal.say(f"Waiting for the other harvest in {store.folder} to end")
    with lock(path):
        yield


def _print(report: Report, arguments: Namespace) -> None:
    counts = {outcome: report.tally[outcome] for outcome in ("added", "updated", "deleted")}
    if report.repairs:
        mended = ", ".join(f"{kind} ({count})" for kind, count in report.repairs.items())
        terminal.complain(f"{report.source}: repaired {mended}")
    for error in report.errors:
        terminal.complain(f"{report.source}: {error}")
    if arguments.json:
        outcome = {"complete": not report.errors, "repairs": report.repairs.total(), "errors": report.errors}
        print(json.dumps({"source": report.source, **counts, **outcome}), flush=True)
    elif not arguments.urls and (any(counts.values()) or not report.errors):
        summary = ", ".join(f"{count:,} {outcome}" for outcome, count in counts.items())
        print(f"{report.source}: {summary}{' (incomplete)' * bool(report.errors)}", flush=True)
