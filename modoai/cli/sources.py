"""`modoai sources`: lists a store's sources, or removes one."""

import json
from argparse import ArgumentParser, Namespace

from modoai.cli import store_options, terminal
from modoai.exceptions import UsageError, printable
from modoai.harvester.index import sync
from modoai.harvester.store import sources
from modoai.harvester.store.sources import SourceStatus
from modoai.harvester.store.store import Store


def configure(parser: ArgumentParser) -> None:
    store_options.configure(parser)
    parser.add_argument("--remove", metavar="URL", help="remove this source, with its records")
    parser.add_argument("--json", action="store_true", help="print a line of JSON for each source")


def run(arguments: Namespace) -> int:
    with Store(arguments.store, reading=not arguments.remove) as store:
        if arguments.remove:
            _remove(store, arguments.remove)
        else:
            for status in sources.statuses(store):
                print(json.dumps(status._asdict()) if arguments.json else _describe(status))
    return 0


def _remove(store: Store, url: str) -> None:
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
