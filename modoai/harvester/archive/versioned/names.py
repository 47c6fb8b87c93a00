"""The names of the files in an archive."""

import re
import secrets
from datetime import UTC, datetime

from modoai.harvester.archive.versioned import entries

INDEX = "index.cdxj"
OPEN = ".open"
"""Is added to the name of the WARC file that is being written."""
_WARC = re.compile(r"([0-9]{8})-([0-9]{14})-[0-9a-f]{8}\.warc\.gz")


def new(serial: int, time: int) -> str:
    """The random part lets the files of several archives share a folder of a replay program."""
    return f"{serial:08}-{entries.timestamp(time)}-{secrets.token_hex(4)}.warc.gz"


def is_warc(name: str) -> bool:
    return _WARC.fullmatch(name) is not None


def is_open_warc(name: str) -> bool:
    return name.endswith(OPEN) and is_warc(closed(name))


def closed(name: str) -> str:
    return name.removesuffix(OPEN)


def serial_of(name: str) -> int:
    return int(name.split("-")[0])


def time_of(name: str) -> int:
    return int(datetime.strptime(name.split("-")[1], "%Y%m%d%H%M%S").replace(tzinfo=UTC).timestamp())
