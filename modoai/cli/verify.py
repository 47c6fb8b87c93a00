"""`modoai verify`: checks a mirror or a bag against the digests in the store."""

import json
from argparse import ArgumentParser, Namespace
from collections import Counter
from pathlib import Path

from modoai.cli import store_options, terminal
from modoai.exceptions import printable
from modoai.harvester.archive.verify import INTACT, verify
from modoai.harvester.store.store import Store


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("folder", nargs="?", type=Path, metavar="DIR", help="a mirror or a bag (default: all)")
    store_options.configure(parser)
    parser.add_argument("--json", action="store_true", help="print a line of JSON for each fault")


def run(arguments: Namespace) -> int:
    counts = Counter({INTACT: 0})
    with (
        Store(arguments.store) as store,
        store_options.exclusive_lock(store),
        terminal.ProgressBar("Verifying", "files") as bar,
    ):
        for check in verify(store, arguments.folder):
            counts[check.status] += 1
            bar.advance(1)
            if check.status != INTACT:
                print(json.dumps(check._asdict()) if arguments.json else printable(f"{check.status:10}  {check.path}"))
    terminal.print_notice(", ".join(f"{count:,} {status}" for status, count in counts.items()))
    return 1 if counts.keys() - {INTACT} else 0
