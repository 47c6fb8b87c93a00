"""The arguments of the commands that read an archive as it was at some time."""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, date, datetime

from modoai.cli import terminal, values
from modoai.harvester.archive.versioned.folder import ArchiveFolder
from modoai.harvester.archive.versioned.snapshot import Snapshot
from modoai.protocol import datestamps


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("--archive", metavar="DIR", type=values.path, required=True, help="the folder of the archive")
    meaning = "such as 2026-03-01T12:00:00Z, or 2026-03-01 for the end of that day in UTC (default: now)"
    parser.add_argument("--as-of", metavar="TIME", type=_time, help=meaning)


def _time(text: str) -> int:
    text = text.strip()
    if len(text) == len("YYYYMMDDhhmmss") and text.isdigit():  # The form in the address of a replayed page.
        text = f"{text[:8]}T{text[8:]}"
    try:
        if len(text) <= len("YYYY-MM-DD"):
            return datestamps.last_second(date.fromisoformat(text).isoformat())
        moment = datetime.fromisoformat(text.upper())
        return int(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp())
    except ValueError:
        raise ArgumentTypeError(f"{text} is not a time such as 2026-03-01 or 2026-03-01T12:00:00Z") from None


@contextmanager
def snapshot(arguments: Namespace) -> Iterator[Snapshot]:
    folder = ArchiveFolder.existing(arguments.archive)
    with folder.current_index() as index:
        yield Snapshot(folder, index, arguments.as_of)


def report(snapshot: Snapshot, summary: str, lost: Sequence[str]) -> int:
    """Prints the result, and returns the exit status."""
    problems = [
        *(f"{url} is damaged or missing in the archive; `modoai verify` says where" for url in lost),
        *snapshot.gaps(),
    ]
    for problem in problems:
        terminal.print_error(problem)
    print(f"{summary}, as of {datestamps.write(snapshot.capture.time)}{' (incomplete)' if problems else ''}")
    return 1 if problems else 0
