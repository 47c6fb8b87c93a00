"""What `verify` says about one file or record."""

from typing import NamedTuple

INTACT = "intact"


class FileCheck(NamedTuple):
    path: str
    status: str
    url: str | None = None
    offset: int | None = None
    """Where the record starts, if this is about a record of a WARC file."""
    time: str | None = None
    reason: str | None = None
