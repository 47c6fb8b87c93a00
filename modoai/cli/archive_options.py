"""The arguments by which `harvest` is told to write archives."""

from argparse import ArgumentParser, Namespace
from dataclasses import replace

from modoai.cli import values
from modoai.exceptions import UsageError
from modoai.harvester.archive.kinds import KINDS
from modoai.harvester.source import Source


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("--mirror", metavar="DIR", type=values.path, help="keep this folder equal to the sites")
    parser.add_argument("--warc", metavar="FILE", type=values.path, help="append the changed files to this WARC file")
    parser.add_argument("--bag", metavar="DIR", type=values.path, help="keep the sites' files in this BagIt bag")


def apply(sources: list[Source], arguments: Namespace) -> list[Source]:
    """Gives each source the archives that the flags name, in place of its own of the same kind."""
    named = {kind: path.resolve() for kind in KINDS if (path := getattr(arguments, kind))}
    if named and arguments.urls:
        raise UsageError(f"--urls fetches no file, so it cannot go with --{next(iter(named))}")
    sources = [replace(each, archives={} if arguments.urls else {**each.archives, **named}) for each in sources]
    archives = {each for source in sources for each in source.archives.items()}
    if len({path for _, path in archives}) < len(archives):
        raise UsageError("give each archive a path of its own")
    return sources
