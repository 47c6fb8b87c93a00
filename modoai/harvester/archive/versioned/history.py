"""Lists the captures of an archive, or the versions of one URL."""

from typing import NamedTuple

from modoai.harvester.archive import warc_writing
from modoai.harvester.archive.versioned import captures, entries
from modoai.harvester.archive.versioned.captures import Capture
from modoai.harvester.archive.versioned.folder import ArchiveFolder
from modoai.protocol import datestamps


class Version(NamedTuple):
    url: str
    time: str
    change: str
    size: int | None
    digest: str | None
    type: str | None


def all_captures(folder: ArchiveFolder) -> list[Capture]:
    return captures.from_entries(folder.look_up(entries.url_of("capture")))


def versions(folder: ArchiveFolder, url: str) -> list[Version]:
    """If the archive lacks this very URL, returns the versions of those that differ only as in case or scheme."""
    found = [each for each in folder.look_up(url) if each.details.change not in ("", "repaired")]
    uri = warc_writing.target_uri(url.partition("#")[0])
    exact = [each for each in found if warc_writing.target_uri(each.url) == uri]
    result = []
    for entry in sorted(exact or found, key=lambda each: each.place):
        details = entry.details
        content = (None, None, None) if entry.is_deletion else (details.size, f"sha256:{entry.sha256}", details.mime)
        result.append(Version(entry.url, datestamps.write(entry.time), details.change, *content))
    return result
