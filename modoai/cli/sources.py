"""`modoai sources`: lists or checks a store's sources, prints their metrics, or removes one."""

import json
from argparse import ArgumentParser, Namespace

from modoai import metrics
from modoai.cli import source_check, store_options, terminal, values
from modoai.exceptions import UsageError, printable
from modoai.harvester.store import history, sources, stream
from modoai.harvester.store.sources import SourceStatus
from modoai.harvester.store.store import Store


def configure(parser: ArgumentParser) -> None:
    store_options.configure(parser)
    action = parser.add_mutually_exclusive_group()
    action.add_argument("--remove", metavar="URL", help="remove this source, with its records")
    action.add_argument("--check", action="store_true", help="name each source that has failed, and then exit with 1")
    action.add_argument("--metrics", action="store_true", help="print metrics for Prometheus")
    meaning = "with --check, also name each source whose last success is older than this, such as 2h"
    parser.add_argument("--max-age", metavar="TIME", type=values.duration, help=meaning)
    parser.add_argument("--json", action="store_true", help="print a line of JSON for each source")


def run(arguments: Namespace) -> int:
    if arguments.max_age and not arguments.check:
        raise UsageError("--max-age needs --check")
    if arguments.metrics and arguments.json:
        raise UsageError("--metrics prints the text format of Prometheus, so it cannot go with --json")
    with Store(arguments.store, reading=not arguments.remove) as store:
        if arguments.check:
            return source_check.run(store, arguments.max_age, as_json=arguments.json)
        if arguments.remove:
            _remove(store, arguments.remove)
        elif arguments.metrics:
            print(metrics.write(_gauges(store)), end="")
        else:
            for status in sources.statuses(store):
                print(json.dumps(status._asdict()) if arguments.json else _describe(status))
    return 0


def _gauges(store: Store) -> list[metrics.Gauge]:
    gauges = metrics.of_sources(
        metrics.SourceMetrics(
            url=each.url,
            records=each.records,
            is_up=each.error is None and each.last_success is not None,
            last_harvest=each.last_harvest,
            last_success=each.last_success,
        )
        for each in history.health(store)
    )
    cursor = stream.last_cursor(store)
    return [*gauges, metrics.Gauge("modoai_last_cursor", "The cursor of the latest change in the stream.", cursor)]


def _remove(store: Store, url: str) -> None:
    from modoai.harvester.index import sync  # A check runs often, and should not pay for loading the index.

    source = store.source_id(url) or store.source_id(url.rstrip("/")) or store.source_id(url + "/")
    if source is None and store.remove_unanswered(url):
        terminal.print_notice(f"Removed {url}, which has never answered")
        return
    if source is None:
        raise UsageError(f"{url} is not a source in {store.folder}: `modoai sources` lists them")
    with store_options.exclusive_lock(store):
        removed = sources.remove(store, source)
        sync.open_index(store, store.engine)
    terminal.print_notice(f"Removed {url} with its {terminal.counted(removed, 'record')}")


def _describe(status: SourceStatus) -> str:
    last_error = f"{status.last_error_at}  {status.last_error}" if status.last_error else "none"
    lines = [
        f"{status.source}  ({status.name})",
        f"  {terminal.counted(status.records, 'record')}, {status.deleted:,} deleted",
        f"  last success: {status.last_success or 'none yet'}",
        f"  last error:   {last_error}",
    ]
    return "\n".join(map(printable, lines))
