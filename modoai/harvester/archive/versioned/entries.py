"""An entry says where one WARC record is and what it means. It is a line of the CDXJ index."""

import json
import re
from base64 import b32decode
from collections.abc import Mapping
from datetime import UTC, datetime
from functools import lru_cache
from time import gmtime, strftime
from typing import Any, Literal, NamedTuple

from surt import surt

from modoai.harvester.archive import warc_writing
from modoai.protocol import datestamps

DETAILS_FIELD = "Modoai-Details"
"""The field of a WARC header that has the record's `Details`, as JSON."""
_DIGEST = re.compile("sha256:[A-Z2-7]{52}====")

Role = Literal["file", "address", "robots", "confirmation", "capture", "warcinfo", "unknown"]
Change = Literal["added", "updated", "deleted", "repaired", ""]


class Details(NamedTuple):
    """What we know of a record beyond the standard's fields. The WARC header and the index both have it."""

    role: Role = "file"
    change: Change = ""
    size: int = 0
    mime: str = ""
    modified: int = 0
    address: str = ""
    """A file's public address, which has a record of its own."""
    source: str = ""
    user: str = ""
    identifier: str = ""
    """For a file, the identifier of its OAI-PMH record if that is not its URL. For an address, the file's URL."""
    exact_url: str = ""
    """The URL as the site gave it, if `WARC-Target-URI` had to escape some of it."""
    capture: Mapping[str, Any] | None = None
    """In the last record of a capture, the fields of its `Capture`."""
    format: int = 0
    """In a `warcinfo` record, the version of the archive's format."""

    def given(self) -> dict[str, Any]:
        return {name: value for name, value in zip(self._fields, self, strict=True) if value}

    @classmethod
    def read(cls, given: Mapping[str, Any]) -> "Details":
        """Ignores the fields that a newer format may have, so that its `format` can be read."""
        return cls(**{name: given[name] for name in cls._fields if name in given})


class IndexEntry(NamedTuple):
    url: str
    time: int
    filename: str
    offset: int
    length: int
    type: str
    """The record's `WARC-Type`."""
    digest: str
    """The `WARC-Payload-Digest` of a response or a revisit."""
    details: Details

    @property
    def place(self) -> tuple[str, int]:
        return self.filename, self.offset

    @property
    def sha256(self) -> str:
        """The digest in hexadecimal, as `sha256sum` prints it."""
        return b32decode(self.digest.partition(":")[2]).hex()

    @property
    def is_deletion(self) -> bool:
        return self.details.change == "deleted"

    def line(self) -> str:
        fields = {"url": warc_writing.target_uri(self.url), "mime": self.details.mime or "text/plain"}
        if self.digest:
            fields |= {"status": "200", "digest": self.digest}
        if self.type == "revisit":
            fields["mime"] = "warc/revisit"
        fields |= {"length": str(self.length), "offset": str(self.offset), "filename": self.filename}
        own = {"type": self.type, **self.details.given()}
        return f"{key(self.url)} {timestamp(self.time)} {json.dumps({**fields, 'modoai': own})}\n"


def from_line(line: str | bytes) -> IndexEntry:
    """Raises ValueError if the line is not one of ours."""
    try:
        _, moment, text = (line if isinstance(line, str) else line.decode()).split(" ", 2)
        fields = json.loads(text)
        details = Details.read(fields["modoai"])
        place = fields["filename"], int(fields["offset"]), int(fields["length"])
        url, digest = details.exact_url or fields["url"], _checked(fields.get("digest", ""))
        return IndexEntry(url, _seconds(moment), *place, fields["modoai"]["type"], digest, details)
    except (KeyError, TypeError) as error:
        raise ValueError(error) from None


def from_header(fields: Mapping[str, str], filename: str, offset: int, length: int) -> IndexEntry:
    """Raises ValueError if the header is not one of ours."""
    try:
        details = Details.read(json.loads(fields[DETAILS_FIELD.lower()]))
        url = details.exact_url or fields.get("warc-target-uri") or url_of(details.role)
        time, kind = datestamps.first_second(fields["warc-date"]), fields["warc-type"]
        digest = _checked(fields["warc-payload-digest"]) if kind in ("response", "revisit") else ""
    except (KeyError, TypeError) as error:
        raise ValueError(error) from None
    return IndexEntry(url, time, filename, offset, length, kind, digest, details)


def _checked(digest: str) -> str:
    if digest and not _DIGEST.fullmatch(digest):
        raise ValueError(digest)
    return digest


def url_of(role: Role) -> str:
    """Returns the URL under which the index has the records that are about the archive itself."""
    return f"urn:modoai:{role}"


def key(url: str) -> str:
    """Returns the form by which the index is sorted. URLs that differ only in case or scheme have the same key."""
    uri = warc_writing.target_uri(url)
    try:
        return str(surt(uri)).replace(" ", "%20")
    except (ValueError, IndexError, AttributeError, TypeError, OSError):
        return uri


def timestamp(time: int) -> str:
    return strftime("%Y%m%d%H%M%S", gmtime(time))


@lru_cache(maxsize=1024)
def _seconds(timestamp: str) -> int:
    return int(datetime.fromisoformat(f"{timestamp[:8]}T{timestamp[8:]}").replace(tzinfo=UTC).timestamp())
