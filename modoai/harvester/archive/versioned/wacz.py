"""Writes an archive, up to one of its captures, as a WACZ 1.1.1 file."""

import gzip
import hashlib
import html
import io
import json
import time
from collections.abc import Callable, Iterable, Iterator, Set
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple
from zipfile import ZipFile, ZipInfo

from modoai import __version__
from modoai.exceptions import UsageError
from modoai.extractors import encoding, page_head
from modoai.extractors.document import Unreadable
from modoai.harvester.archive import flushing, warc_writing
from modoai.harvester.archive.versioned import entries, scanning
from modoai.harvester.archive.versioned.entries import IndexEntry
from modoai.harvester.archive.versioned.snapshot import Snapshot
from modoai.protocol import datestamps

_LINES_IN_BLOCK = 1000
_CHUNK_BYTES = 1 << 20


class Written(NamedTuple):
    pages: int
    lost: list[str]
    """The URLs that have a damaged record."""


def write(snapshot: Snapshot, path: Path, progress: Callable[[int], None]) -> Written:
    """Writes the snapshot as a WACZ file, without the damaged records. It lists the pages that existed then."""
    if path.exists():
        raise UsageError(f"{path} exists already: name a new file")
    if not path.parent.is_dir():
        raise UsageError(f"{path.parent} is not a folder")
    warcs = [snapshot.folder.path / name for name in snapshot.index.filenames() if name <= snapshot.capture.filename]
    damaged = [each.entry for warc in warcs for each in scanning.scan(snapshot.index, warc, progress).damage]
    if damaged:
        damaged += (
            each for warc in warcs for each in snapshot.index.in_file(warc.name) if _lacks_target(snapshot, each)
        )
    left_out = {each.place for each in damaged}
    pages = list(_pages(snapshot, left_out))
    draft = path.with_name(f".{path.name[:100]}.modoai-draft")
    try:
        with ZipFile(draft, "w") as package:
            _fill(_WaczWriter(package), snapshot, [warc for warc in warcs if warc.exists()], pages, left_out)
        flushing.flush([draft])
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    flushing.flush([path.parent])
    return Written(len(pages), list(dict.fromkeys(each.url for each in damaged)))


def _lacks_target(snapshot: Snapshot, entry: IndexEntry) -> bool:
    """Whether it is a revisit whose bytes no intact record has, up to the snapshot's capture."""
    targets = snapshot.index.with_payload(entry.digest)
    return entry.type == "revisit" and all(each.filename > snapshot.capture.filename for each in targets)


class _WaczWriter:
    """Nothing in the ZIP file is compressed again, so that a viewer can read any part of it by its offset."""

    def __init__(self, package: ZipFile) -> None:
        self.resources: list[dict[str, Any]] = []
        self._package = package

    def add(self, path: str, chunks: Iterable[bytes], size: int = 0) -> None:
        info, digest = ZipInfo(path, time.gmtime()[:6]), hashlib.sha256()
        info.file_size = size  # The ZIP file needs wider fields for a large file.
        with self._package.open(info, "w") as output:
            for chunk in chunks:
                digest.update(chunk)
                output.write(chunk)
        name = path.rpartition("/")[2]
        self.resources.append(
            {"name": name, "path": path, "hash": f"sha256:{digest.hexdigest()}", "bytes": info.file_size}
        )


def _fill(
    package: _WaczWriter,
    snapshot: Snapshot,
    warcs: Iterable[Path],
    pages: Iterable[dict[str, str]],
    left_out: Set[tuple[str, int]],
) -> None:
    new_offsets: dict[tuple[str, int], int] = {}
    for warc in warcs:
        intact = (each for each in snapshot.index.in_file(warc.name) if each.place not in left_out)
        package.add(f"archive/{warc.name}", _copy_records(warc, intact, new_offsets), warc.stat().st_size)
    lines = snapshot.index.lines(snapshot.capture.filename)
    if left_out:
        kept = (each for each in map(entries.from_line, lines) if each.place not in left_out)
        lines = (each._replace(offset=new_offsets.get(each.place, each.offset)).line() for each in kept)
    directory = [f"!meta 0 {json.dumps({'format': 'cdxj-gzip-1.0', 'filename': 'index.cdx.gz'})}\n"]
    package.add("indexes/index.cdx.gz", _blocks(lines, directory))
    package.add("indexes/index.idx", map(str.encode, directory))
    header = {"format": "json-pages-1.0", "id": "pages", "title": "All Pages"}
    package.add("pages/pages.jsonl", (f"{json.dumps(each)}\n".encode() for each in (header, *pages)))
    description = {
        "profile": "data-package",
        "wacz_version": "1.1.1",
        "title": f"{', '.join(snapshot.capture.sources)} as of {datestamps.write(snapshot.capture.time)}",
        "created": datestamps.write(int(time.time())),
        "software": f"modoai {__version__}",
        "resources": package.resources,
    }
    package.add("datapackage.json", [json.dumps(description, indent=2).encode()])
    digest = {"path": "datapackage.json", "hash": package.resources[-1]["hash"]}
    package.add("datapackage-digest.json", [json.dumps(digest).encode()])


def _copy_records(
    warc: Path, records: Iterable[IndexEntry], new_offsets: dict[tuple[str, int], int]
) -> Iterator[bytes]:
    """Yields the bytes of the records, and notes the offset of each one that has moved."""
    offset = 0
    with warc.open("rb") as file:
        for record in records:
            if record.offset != offset:
                new_offsets[record.place] = offset
            file.seek(record.offset)
            for start in range(0, record.length, _CHUNK_BYTES):
                yield file.read(min(record.length - start, _CHUNK_BYTES))
            offset += record.length


def _blocks(lines: Iterator[str], directory: list[str]) -> Iterator[bytes]:
    """Yields the index in compressed blocks, and appends a line for each to `directory`."""
    offset = 0
    while block := list(islice(lines, _LINES_IN_BLOCK)):
        compressed = gzip.compress("".join(block).encode(), 6)
        key, timestamp, _ = block[0].split(" ", 2)
        place = {
            "offset": offset,
            "length": len(compressed),
            "digest": f"sha256:{hashlib.sha256(compressed).hexdigest()}",
        }
        directory.append(f"{key} {timestamp} {json.dumps(place)}\n")
        offset += len(compressed)
        yield compressed


def _pages(snapshot: Snapshot, left_out: Set[tuple[str, int]]) -> Iterator[dict[str, str]]:
    """Each page has the time of the capture, so that its links lead to the versions of that time."""
    for entry in snapshot.files():
        if entry.details.mime in page_head.HTML_TYPES and entry.place not in left_out:
            url = warc_writing.target_uri(entry.details.address or entry.url)
            page = {"id": hashlib.sha256(entry.url.encode()).hexdigest()[:24], "url": url}
            yield page | {"ts": datestamps.write(snapshot.capture.time), "title": _title(snapshot, entry) or url}


def _title(snapshot: Snapshot, entry: IndexEntry) -> str:
    content = io.BytesIO()
    if entry.details.size > 20 * page_head.MAX_BYTES or not snapshot.copy_payload(entry, content):
        return ""
    try:
        markup = encoding.markup_of(content.getvalue()[: page_head.MAX_BYTES])
    except Unreadable:
        return ""
    return html.unescape(page_head.read(markup.encode()).title)
