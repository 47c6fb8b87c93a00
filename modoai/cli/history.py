"""`modoai history`: lists the captures of an archive, or the versions of a URL."""

import json
from argparse import ArgumentParser, Namespace

from modoai.cli import values
from modoai.exceptions import ModoaiError, printable
from modoai.harvester.archive.versioned import history
from modoai.harvester.archive.versioned.captures import Capture
from modoai.harvester.archive.versioned.folder import ArchiveFolder
from modoai.harvester.archive.versioned.history import Version
from modoai.protocol import datestamps


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("url", nargs="?", metavar="URL", help="a file or a page (default: list the captures)")
    parser.add_argument("--archive", metavar="DIR", type=values.path, required=True, help="the folder of the archive")
    parser.add_argument("--json", action="store_true", help="print lines of JSON")


def run(arguments: Namespace) -> int:
    folder = ArchiveFolder.existing(arguments.archive)
    if arguments.url is None:
        for capture in history.all_captures(folder):
            _print_capture(capture, as_json=arguments.json)
        return 0
    if not (versions := history.versions(folder, arguments.url)):
        raise ModoaiError(f"{arguments.archive} has no version of {arguments.url}")
    for version in versions:
        print(json.dumps(version._asdict()) if arguments.json else _as_text(version, arguments.url))
    return 0


def _print_capture(capture: Capture, *, as_json: bool) -> None:
    time, is_complete = datestamps.write(capture.time), all(capture.sources.values())
    counts = {"added": capture.added, "updated": capture.updated, "deleted": capture.deleted}
    if as_json:
        times = {"time": time, "started": datestamps.write(capture.started)}
        print(json.dumps({**times, **counts, "complete": is_complete, "sources": list(capture.sources)}))
    else:
        summary = ", ".join(f"{count:,} {change}" for change, count in counts.items())
        print(f"{time}  {summary}{'' if is_complete else ' (incomplete)'}")


def _as_text(version: Version, asked: str) -> str:
    content = f"{version.size:>11,} bytes  {version.digest}" if version.digest else ""
    other_url = "" if version.url == asked else version.url
    return printable(f"{version.time}  {version.change:7}  {content}  {other_url}").rstrip()
