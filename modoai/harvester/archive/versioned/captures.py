"""A capture is what one harvest has added to an archive. Its last record sums it up."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from modoai.exceptions import ModoaiError
from modoai.harvester.archive.versioned.entries import IndexEntry
from modoai.protocol import datestamps


class Capture(NamedTuple):
    time: int
    """When it ended."""
    filename: str
    """Its last WARC file."""
    started: int
    added: int
    updated: int
    deleted: int
    sources: Mapping[str, bool]
    """Whether each source was harvested completely."""


def from_entries(found: Iterable[IndexEntry]) -> list[Capture]:
    captures = (Capture(each.time, each.filename, **each.details.capture) for each in found if each.details.capture)
    return sorted(captures, key=lambda capture: capture.filename)


def up_to(captures: Sequence[Capture], time: int | None) -> Sequence[Capture]:
    """Returns the captures that had started by a time. Raises ModoaiError if there is none."""
    if not captures:
        raise ModoaiError("the archive has no finished capture yet: harvest into it again")
    if time is not None and time < captures[0].started:
        first = datestamps.write(captures[0].time)
        raise ModoaiError(f"the archive has nothing from {datestamps.write(time)}: its first capture is from {first}")
    return [each for each in captures if time is None or each.started <= time]


def incomplete_sources(captures: Sequence[Capture]) -> list[str]:
    """Returns the sources that were incomplete in the last of these captures that has them."""
    is_complete = {url: each for capture in captures for url, each in capture.sources.items()}
    return [url for url, each in is_complete.items() if not each]
