"""Opens the files behind checked entries, and computes and caches values from their bytes."""

from collections.abc import Callable, Sequence
from typing import BinaryIO, TypeVar

from modoai.exceptions import Busy
from modoai.filters.caller import Caller
from modoai.provider import urls
from modoai.provider.access.rules import access_by_rules
from modoai.provider.access.visibility import CheckedEntry
from modoai.provider.addresses import PublicAddresses
from modoai.provider.catalog.cache import ContentCache
from modoai.provider.catalog.catalog import Catalog
from modoai.provider.catalog.rows import Entry
from modoai.provider.catalog.writer import writing
from modoai.provider.content.extraction import ExtractorTable
from modoai.provider.content.ocr_runner import REQUEST_SECONDS, OcrRunner
from modoai.provider.content.runner import ExtractionRunner
from modoai.provider.files import disk
from modoai.provider.files.digests import Checksums
from modoai.provider.files.file import File
from modoai.provider.files.tree import FileTree
from modoai.provider.settings import Settings

DIGEST_WAIT_SECONDS = 5.0
"""How long a request waits for a large file to be hashed. After that it gets 503, and the hashing goes on."""

Result = TypeVar("Result")


class ContentReader:
    """What the resources of one request, or of one scan thread, share. Use it in a `with` block."""

    def __init__(
        self,
        settings: Settings,
        extractors: ExtractorTable,
        catalog: Catalog,
        tree: FileTree,
        caller: Caller,
        addresses: PublicAddresses,
        hashing_seconds: float = DIGEST_WAIT_SECONDS,
        ocr_seconds: float | None = None,
    ) -> None:
        self.inline_limit = settings.inline_limit
        self.analysis = settings.analysis
        self.mount_url_path = settings.mount_url_path
        self.extractors = extractors
        self.addresses = addresses
        self.runner = ExtractionRunner(extractors, settings.extract_timeout)
        self.ocr = OcrRunner(extractors, ocr_seconds or min(settings.extract_timeout, REQUEST_SECONDS))
        self.cache = ContentCache(catalog)
        self._catalog = catalog
        self._tree = tree
        self._caller = caller
        self._hashing_seconds = hashing_seconds
        self.shares_catalog = catalog.is_shared

    def __enter__(self) -> "ContentReader":
        return self

    def __exit__(self, *exception: object) -> None:
        self.runner.close()
        self.cache.close()

    def prefetch(self, cache_keys: Sequence[str]) -> None:
        self.cache.prefetch(cache_keys)

    def find(self, checked: CheckedEntry) -> File:
        """Returns an entry's file. Raises `disk.Gone` if the caller has lost it since the last sweep."""
        file = self._tree.find(urls.to_path(checked.entry.path))
        if not isinstance(file, File):
            raise disk.Gone("this server does not have the file" if self.shares_catalog else "removed or hidden")
        has_new_rules = file.audience.key != checked.entry.audience
        if has_new_rules and access_by_rules(file.audience, self._caller, public=True) < checked.access:
            raise disk.Gone("closed to this caller")
        return file

    def has_entrys_content(self, file: File, entry: Entry) -> bool:
        wait = self._hashing_seconds if self.shares_catalog else 0
        matches = self._tree.digests.matches(file, entry.fingerprint, entry.digest, wait)
        if matches is None and self.shares_catalog:
            raise _still_hashing()
        return bool(matches)

    def guard_other_content(self, entry: Entry) -> None:
        """Makes it safe to send a file whose content may not be the one that its entry describes, or forbids that.

        Raises:
            disk.Gone: The catalog is shared, so the file may be of an older or a newer release.
        """
        if self.shares_catalog:
            raise disk.Gone("this server has another version of the file than the catalog")
        if entry.digest:
            # The file may have its old content again by the next sweep, which would then see no change.
            self.retry_later(entry.path)

    def sha256(self, file: File) -> str | None:
        """Returns the digest of a local file as it is now, or None if it keeps changing."""
        try:
            digest = self._tree.digests.of(file, self._hashing_seconds)
        except disk.Changed:
            return None
        if digest is None:
            raise _still_hashing()
        return digest

    def checksums(self, file: File, algorithms: Sequence[str]) -> Checksums:
        """Hashes a large file in the background. Raises Busy if that takes long, and has no digests if it changes."""
        try:
            checksums = self._tree.digests.checksums(file, algorithms, self._hashing_seconds)
        except disk.Changed:
            return Checksums(file.size, {})
        except disk.Withheld:
            self.retry_later(urls.to_url_path(file.path))
            raise
        if checksums is None:
            raise _still_hashing()
        return checksums

    def retry_later(self, url_path: str) -> None:
        """Has the next list give the entry a new datestamp, so that harvesters fetch it again."""
        with writing(self._catalog) as writer:
            writer.retry_later([url_path])

    def read(self, file: File, read: Callable[[BinaryIO], Result], attempts: int) -> tuple[Result, str | None]:
        """Calls `read` with the open file, and again if the file changed meanwhile.

        Returns the result and the fingerprint of what was read. That is None if the file changed in every attempt.
        """
        fingerprint: str | None = disk.fingerprint(file.status)
        try:
            for _ in range(attempts):
                before = fingerprint
                with file.open() as stream:
                    result = read(stream)
                    fingerprint = file.fingerprint_now(stream)
                if fingerprint and fingerprint == before:
                    return result, fingerprint
        except disk.Withheld:
            # Its DIDL record is still sent, without the bytes. So it is not among the records that are left out.
            self.retry_later(urls.to_url_path(file.path))
            raise
        return result, None


def _still_hashing() -> Busy:
    return Busy("a large file is still being hashed; `modoai scan` does that ahead of time", DIGEST_WAIT_SECONDS)
