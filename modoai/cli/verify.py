"""`modoai verify`: checks archives against their digests."""

import json
from argparse import ArgumentParser, Namespace
from collections import Counter
from contextlib import ExitStack

from modoai.cli import store_options, terminal, values
from modoai.exceptions import printable
from modoai.harvester.archive import verify
from modoai.harvester.archive.checks import INTACT, FileCheck
from modoai.harvester.store.store import Store


def configure(parser: ArgumentParser) -> None:
    meaning = "an archive, a mirror, a bag or a WARC file (default: all of the store)"
    parser.add_argument("folder", nargs="?", type=values.path, metavar="DIR", help=meaning)
    store_options.configure(parser, required=False)
    parser.add_argument("--json", action="store_true", help="print a line of JSON for each fault")


def run(arguments: Namespace) -> int:
    counts = Counter({INTACT: 0})
    with ExitStack() as stack:
        store = stack.enter_context(Store(arguments.store)) if arguments.store else None
        if store:
            stack.enter_context(store_options.exclusive_lock(store))
        bar = stack.enter_context(terminal.ProgressBar("Verifying", "files"))
        for target in verify.targets(store, arguments.folder):
            for check in verify.verify(store, target, bar.advance):
                counts[check.status] += 1
                if check.status != INTACT:
                    print(_as_json(check) if arguments.json else _as_text(check))
            for sentence in verify.freshness(store, target):
                terminal.print_notice(sentence)
    terminal.print_notice(", ".join(f"{count:,} {status}" for status, count in counts.items()))
    return 1 if counts.keys() - {INTACT} else 0


def _as_json(check: FileCheck) -> str:
    return json.dumps({name: value for name, value in check._asdict().items() if value is not None or name == "url"})


def _as_text(check: FileCheck) -> str:
    place = check.path if check.offset is None else f"{check.path} at byte {check.offset}"
    if check.time and check.url:
        place = f"{check.url} of {check.time}, in {place}"
    return printable(f"{check.status:10}  {place}" + (f": {check.reason}" if check.reason else ""))
