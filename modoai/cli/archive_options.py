"""The arguments by which `harvest` is told to write archives."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from modoai.cli import values
from modoai.exceptions import ModoaiError, UsageError
from modoai.harvester.archive.archive import Archive
from modoai.harvester.archive.kinds import KINDS, VERSIONED, archive_at
from modoai.harvester.source import Source
from modoai.harvester.store import manifest
from modoai.harvester.store.store import Store


def configure(parser: ArgumentParser) -> None:
    versions = parser.add_mutually_exclusive_group()
    meaning = "keep every version in this folder of WARC files, also in later runs"
    versions.add_argument("--archive", metavar="DIR", type=values.path, help=meaning)
    versions.add_argument("--no-archive", action="store_true", help="forget the folder that --archive has named")
    parser.add_argument("--mirror", metavar="DIR", type=values.path, help="keep this folder equal to the sites")
    parser.add_argument("--warc", metavar="FILE", type=values.path, help="append the changed files to this WARC file")
    parser.add_argument("--bag", metavar="DIR", type=values.path, help="keep the sites' files in this BagIt bag")


def apply(sources: list[Source], arguments: Namespace) -> list[Source]:
    """Gives each source the archives that the flags name, in place of its own of the same kind."""
    named = {kind: path.resolve() for kind in KINDS if (path := getattr(arguments, kind))}
    if named and arguments.urls:
        raise UsageError(f"--urls fetches no file, so it cannot go with --{next(iter(named))}")
    if arguments.archive or arguments.no_archive:
        sources = [_with_versioned_archive(each, named.get(VERSIONED)) for each in sources]
    sources = [replace(each, archives={} if arguments.urls else {**each.archives, **named}) for each in sources]
    archives = {each for source in sources for each in source.archives.items()}
    if len({path for _, path in archives}) < len(archives):
        raise UsageError("give each archive a path of its own")
    return sources


def _with_versioned_archive(source: Source, path: Path | None) -> Source:
    """Changes the archive in the settings that the store remembers."""
    archives = {kind: each for kind, each in source.archives.items() if kind != VERSIONED}
    settings = {name: each for name, each in source.settings.items() if name != VERSIONED}
    return replace(source, archives=archives, settings=settings | ({VERSIONED: str(path)} if path else {}))


def refuse_lost_archives(store: Store, sources: Sequence[Source], arguments: Namespace) -> list[Source]:
    """A folder that is gone may be on a disk that is not mounted. Only the flag starts a new archive there."""
    paths = {each.archives.get(VERSIONED) for each in sources if not arguments.archive}
    lost = {path for path in paths if path and archive_at(VERSIONED, path).is_lost(store)}
    advice = "is gone. Bring it back, or give its new place with --archive, or go on without it with --no-archive"
    return [
        replace(each, archives={}, refusal=f"its archive {path} {advice}")
        if (path := each.archives.get(VERSIONED)) in lost
        else each
        for each in sources
    ]


def open_all(
    stack: ExitStack, store: Store, sources: list[Source], arguments: Namespace
) -> tuple[dict[tuple[str, Path], Archive], list[Source]]:
    """Returns the open archives and the sources.

    If a remembered archive cannot be opened, its sources get a refusal. For one that a flag names, the error is raised.
    """
    archives = {}
    for kind, path in dict.fromkeys(each for source in sources for each in source.archives.items()):
        try:
            archive = archive_at(kind, path)
            stack.enter_context(archive.opened(store))
            archives[kind, path] = archive
        except (ModoaiError, OSError) as error:
            if getattr(arguments, kind):
                raise
            refusal = f"its archive cannot be opened: {error}"
            sources = [
                replace(each, archives={}, refusal=refusal) if each.archives.get(kind) == path else each
                for each in sources
            ]
    return archives, sources


def left_behind(store: Store, sources: Sequence[Source]) -> Iterator[str]:
    """Yields a sentence for each archive that has files of these sources, and that this run does not write."""
    written = {(source.url, path) for source in sources for path in source.archives.values()}
    urls = {source.url for source in sources if not source.refusal}
    for kind, path in manifest.archives(store, *KINDS):
        updates = manifest.last_updates(store, kind, path)
        times = [time or "" for url, time in updates.items() if url in urls and (url, path) not in written]
        if times and path.exists():
            since = f", and was last brought up to date at {min(times)}" if min(times) else ""
            yield f"{path} is left behind by this run{since}. To include it, add --{kind} {path}"
