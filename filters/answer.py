"""What the wrapped app's answer says of a file."""

from collections.abc import Iterable
from enum import Enum, auto
from typing import BinaryIO, NamedTuple

from modoai.filters import deadline
from modoai.filters.subrequest import Headers

_PROGRESS_BYTES = 1_000_000
_PASSING_TROUBLE = (408, 425, 429)


class Verdict(Enum):
    GRANTED = auto()
    REFUSED = auto()
    FAILED = auto()
    """The app broke or was too busy. That says nothing of who may see the file."""


class Reply(NamedTuple):
    verdict: Verdict
    reason: str = ""
    headers: Headers = ()
    proof: str = ""
    """The validators of an answer whose bytes are known to be the file's."""
    body: bytes | None = None
    """Kept for a dynamic page only."""


def refusal(status: int) -> Reply:
    failed = status >= 500 or status in _PASSING_TROUBLE
    return Reply(Verdict.FAILED if failed else Verdict.REFUSED, f"the app answers {status}")


def validators(headers: Headers) -> str:
    """While these and the file stay the same, a comparison of bytes holds. Empty if there are none."""
    named = {name.lower(): value for name, value in headers}
    tag, modified = named.get("etag", ""), named.get("last-modified", "")
    return (tag or modified) and f"{tag}|{modified}|{named.get('content-length')}|{named.get('content-type')}"


def same_bytes(body: Iterable[bytes], file: BinaryIO) -> bool:
    unreported = 0
    for chunk in body:
        if file.read(len(chunk)) != chunk:
            return False
        unreported += len(chunk)
        if unreported > _PROGRESS_BYTES:
            unreported = 0
            deadline.extend()
    return not file.read(1)
