"""`modoai harvest`: brings the changes at repositories into a store or archives, and updates the index."""

import json
import sqlite3
import sys
import time
from argparse import ArgumentParser, Namespace
from contextlib import ExitStack

from modoai.cli import archive_options, harvest_sources, semantic_options, store_options, terminal, values
from modoai.exceptions import ModoaiError, UsageError
from modoai.harvester import schedule
from modoai.harvester.records import NO_METADATA
from modoai.harvester.source import Source
from modoai.harvester.source_run import Report, Setup
from modoai.harvester.store import history
from modoai.harvester.store.store import Store


def configure(parser: ArgumentParser) -> None:
    store_options.configure(parser, engine=True)
    harvest_sources.configure(parser)
    semantic_options.configure(parser)
    archive_options.configure(parser)
    parser.add_argument(
        "--hosts",
        metavar="N",
        type=values.whole_number(1, 256),
        default=schedule.HOSTS_AT_ONCE,
        help="how many hosts to harvest side by side (default: %(default)s)",
    )
    parser.add_argument("--every", metavar="TIME", type=values.duration, help="repeat until stopped, such as every 1h")
    printing = parser.add_mutually_exclusive_group()
    printing.add_argument("--urls", action="store_true", help="only print the new and changed URLs")
    printing.add_argument("--json", action="store_true", help="print a line of JSON for each source")


def run(arguments: Namespace) -> int:
    if not arguments.every:
        return _harvest(arguments)
    due = time.monotonic()
    is_first = True
    while True:
        try:
            _harvest(arguments)
        except BrokenPipeError:
            raise
        except (ModoaiError, OSError, sqlite3.Error) as error:
            if is_first and isinstance(error, UsageError):
                raise
            terminal.print_error(str(error))
        is_first = False
        due = max(due + arguments.every, time.monotonic())
        time.sleep(max(0, due - time.monotonic()))


def _harvest(arguments: Namespace) -> int:
    sources = archive_options.apply(harvest_sources.read(arguments), arguments)
    reports: list[Report] = []
    errors: list[str] = []
    try:
        with Store(arguments.store, create=True) as store, store_options.exclusive_lock(store):
            with history.noting_failure(store):
                is_model_usable = _harvest_and_index(store, sources, reports, arguments)
            if not is_model_usable:
                errors.append("the model for search by meaning cannot be used")
    except BaseException as error:
        errors.append(str(error) or "interrupted")
        raise
    finally:
        # These lines wait for the end, since finishing an archive or the index may still fail.
        for report in reports if arguments.json else ():
            _print_json(report, errors)
    return 1 if errors or any(report.errors for report in reports) else 0


def _harvest_and_index(store: Store, sources: list[Source], reports: list[Report], arguments: Namespace) -> bool:
    """Appends to `reports`. Returns False if the model for search by meaning cannot be used."""
    is_model_usable = semantic_options.remember(store, semantic_options.chosen_model(store, arguments))
    store.engine = arguments.engine or store.engine
    sources = archive_options.refuse_lost_archives(store, sources, arguments)
    lost_output = None
    with ExitStack() as stack:
        archives, sources = archive_options.open_all(stack, store, sources, arguments)
        bar = stack.enter_context(terminal.ProgressBar("Harvesting", "records"))
        setup = Setup(store.folder, archives, sys.stdout if arguments.urls else None, bar.advance)
        for report in schedule.harvest_all(setup, sources, arguments.hosts):
            reports.append(report)
            try:
                _print(report, arguments)
            except BrokenPipeError as error:
                lost_output = error  # The other sources and the index do not depend on this summary.
    for notice in () if arguments.urls else archive_options.left_behind(store, sources):
        terminal.print_error(notice)
    has_words = not arguments.urls and any(map(_brings_words, sources))
    if has_words or arguments.semantic or arguments.semantic_model or any(report.retired for report in reports):
        from modoai.harvester.index import sync

        with terminal.ProgressBar("Indexing", "records") as bar:
            sync.open_index(store, store.engine, may_fork=True, progress=bar.advance)
        sync.drop_other_indexes(store, store.engine)
        if is_model_usable:
            semantic_options.embed(store)
    if lost_output:
        raise lost_output
    return is_model_usable


def _brings_words(source: Source) -> bool:
    """Packages and bare identifiers have no words to index. Their names are indexed when the index is next opened."""
    jobs = [job for job in source.jobs if job.prefix != NO_METADATA]
    return any(job.prefix or job.index_prefix or not source.archives for job in jobs)


def _print(report: Report, arguments: Namespace) -> None:
    counts = _counts(report)
    if report.repairs:
        repaired = ", ".join(f"{kind} ({count})" for kind, count in report.repairs.items())
        terminal.print_error(f"{report.source}: repaired {repaired}")
    for error in report.errors:
        terminal.print_error(f"{report.source}: {error}")
    if report.retired:
        terminal.print_notice(
            f"{report.source}: records from a login or a set that its entry no longer has are now private"
        )
    if not arguments.json and not arguments.urls and (any(counts.values()) or not report.errors):
        summary = ", ".join(f"{count:,} {outcome}" for outcome, count in counts.items())
        note = " (incomplete)" if report.errors else ""
        print(f"{report.source}: {summary}{note}", flush=True)


def _print_json(report: Report, errors_of_run: list[str]) -> None:
    errors = [*report.errors, *errors_of_run]
    outcome = {"complete": not errors, "repairs": report.repairs.total(), "errors": errors}
    print(json.dumps({"source": report.source, **_counts(report), **outcome}), flush=True)


def _counts(report: Report) -> dict[str, int]:
    return {outcome: report.counts[outcome] for outcome in ("added", "updated", "deleted")}
