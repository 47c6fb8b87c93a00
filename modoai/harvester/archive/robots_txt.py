"""Captures a site's `robots.txt` for the archives that are replayed, even if the site does not list it."""

import time
from collections.abc import Sequence
from urllib.parse import urljoin

from modoai import mime
from modoai.harvester.archive import staging
from modoai.harvester.archive.archive import Archive, ArchivedSource
from modoai.harvester.archive.didl import DidlFile
from modoai.harvester.archive.staging import Staged
from modoai.harvester.errors import HarvestError
from modoai.harvester.http import robots
from modoai.harvester.http.connection import Connection
from modoai.harvester.http.responses import GONE_STATUSES, headers_to_keep
from modoai.harvester.store.manifest import NO_SOURCE, ArchivedFile
from modoai.harvester.store.store import Store
from modoai.logs import log


def capture(store: Store, source: ArchivedSource, connection: Connection, archives: Sequence[Archive]) -> None:
    url = urljoin(source.url, robots.PATH)
    archives = [each for each in archives if each.is_replayed and not each.manifest(store).get(source.id, url)]
    if not archives:
        return
    try:
        download = _download(url, connection, staging.new_path(archives[0].staging(store)))
    except HarvestError as error:
        log.warning("%s is not captured this time: %s", url, error)
        return
    for archive in archives:
        with archive.lock:
            _update(archive, store, url, download)


def _download(url: str, connection: Connection, path: str) -> Staged | None:
    """Returns None if the site has no such file. Many sites then answer with a web page."""
    with connection.get_file(url) as response:
        kind = mime.clean(response.headers.get("Content-Type", ""))
        if response.status in GONE_STATUSES or (response.status == 200 and kind != "text/plain"):
            return None
        if response.status != 200:
            raise HarvestError(f"its status is {response.status}")
        file = DidlFile(url, kind, headers_to_keep(response), int(time.time()), size=None, sha256=None, base64=None)
        return staging.receive(file, response, path, connection)


def _update(archive: Archive, store: Store, url: str, download: Staged | None) -> None:
    manifest = archive.manifest(store)
    existing = manifest.get(NO_SOURCE, url)
    if download is None:
        if existing:
            archive.remove(manifest, [existing])
    elif not (existing and existing.sha256 == download.file.sha256):
        file = download.file
        archived = ArchivedFile(NO_SOURCE, url, url, "", 0, file.size or 0, file.sha256 or "", file.modified)
        archive.put(manifest, [(archived, staging.copy(download, archive.staging(store)))])
