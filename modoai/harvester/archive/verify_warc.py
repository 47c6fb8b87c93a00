"""Checks the records of a WARC file against their digests, and that each revisit has its target."""

from collections.abc import Iterator
from pathlib import Path

from modoai.exceptions import ModoaiError
from modoai.harvester.archive import warc_reading
from modoai.harvester.archive.checks import INTACT, FileCheck

LOST_TARGET = "it is a revisit of a record that is damaged or missing"


def verify(path: Path, expected_bytes: int = 0) -> Iterator[FileCheck]:
    """`expected_bytes` is the length that the store has noted for the file."""
    payloads: set[str] = set()
    size = path.stat().st_size
    for record in warc_reading.records(path):
        fields, reason = record.fields, record.damage
        if not fields and record.length == size:
            raise ModoaiError(f"{path} is not a WARC file, or all of it is damaged")
        digest = fields.get("warc-payload-digest", "")
        if not reason and fields.get("warc-type") != "revisit":
            payloads.add(digest)
        elif not reason and digest not in payloads:
            reason = LOST_TARGET
        url, time = fields.get("warc-target-uri"), fields.get("warc-date")
        yield FileCheck(str(path), "damaged" if reason else INTACT, url, record.offset, time, reason or None)
    if size < max(expected_bytes, 1):
        yield FileCheck(str(path), "missing", offset=size, reason="the file is cut short")
