"""`modoai changes`: prints what the harvests have found, in order."""

import json
from argparse import ArgumentParser, Namespace
from urllib.parse import quote

from modoai.cli import store_options
from modoai.harvester.store import stream


def configure(parser: ArgumentParser) -> None:
    store_options.configure(parser)
    meaning = "start after this cursor, or with what was found from this date or time on (default: the beginning)"
    parser.add_argument("--since", metavar="CURSOR|DATE", help=meaning)
    parser.add_argument("--source", metavar="URL", help="print only the changes of this source")
    parser.add_argument("--follow", action="store_true", help="wait for further changes until stopped")
    parser.add_argument("--json", action="store_true", help="print a line of JSON for each change, deletions too")


def run(arguments: Namespace) -> int:
    for change in stream.read(arguments.store, arguments.since, arguments.source, follow=arguments.follow):
        if arguments.json:
            print(json.dumps(change._asdict()), flush=arguments.follow)
        elif change.url and change.change != "deleted":
            print(_printable_url(change.url), flush=arguments.follow)
    return 0


def _printable_url(url: str) -> str:
    """Percent-encodes the characters that could control a terminal. The URL still means the same."""
    return url if url.isprintable() else "".join(char if char.isprintable() else quote(char) for char in url)
