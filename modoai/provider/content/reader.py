"""Opens the files behind checked entries, and computes and caches values from their bytes."""

from collections.abc import Callable
from typing import BinaryIO, TypeVar

from modoai.filters.caller import Caller
from modoai.provider import urls
from modoai.provider.access.rules import access_by_rules
from modoai.provider.access.visibility import CheckedEntry
from modoai.provider.catalog.cache import ContentCache
from modoai.provider.catalog.catalog import Catalog
from modoai.provider.catalog.writer import writing
from modoai.provider.content.extraction import ExtractorTable
from modoai.provider.content.runner import ExtractionRunner
from modoai.provider.files import disk
from modoai.provider.files.tree import File, FileTree
from modoai.provider.settings import Settings

Result = TypeVar("Result")


class ContentReader:
    """What the resources of one request, or of one scan thread, share. Use it in a `with` block."""

    def __init__(
        self, settings: Settings, extractors: ExtractorTable, catalog: Catalog, tree: FileTree, caller: Caller
    ) -> None:
        self.inline_limit = settings.inline_limit
        self.analysis = settings.analysis
        self.mount_url_path = settings.mount_url_path
        self.extractors = extractors
        self.runner = ExtractionRunner(extractors, settings.extract_timeout)
        self.cache = ContentCache(catalog)
        self._catalog = catalog
        self._tree = tree
        self._caller = caller

    def __enter__(self) -> "ContentReader":
        return self

    def __exit__(self, *exception: object) -> None:
        self.runner.close()
        self.cache.flush()

    def find(self, checked: CheckedEntry) -> File:
        """Returns an entry's file. Raises `disk.Gone` if the caller has lost it since the last sweep."""
        file = self._tree.find(urls.to_path(checked.entry.path))
        if not isinstance(file, File):
            raise disk.Gone("removed or hidden")
        has_new_rules = file.audience.key != checked.entry.audience
        if has_new_rules and access_by_rules(file.audience, self._caller, public=True) < checked.access:
            raise disk.Gone("closed to this caller")
        return file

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
            with writing(self._catalog) as writer:
                writer.retry_later([urls.to_url_path(file.path)])
            raise
        return result, None
