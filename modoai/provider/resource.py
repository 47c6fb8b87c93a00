"""A file or a dynamic page, as the formats see it. Nothing is read until a format asks."""

import hashlib
import json
import os
from collections.abc import Callable
from functools import cached_property
from typing import BinaryIO, NamedTuple, TypeVar

from modoai.extractors.choice import EXTRACTORS
from modoai.extractors.document import Document
from modoai.filters.subrequest import Headers
from modoai.provider import disk, findings, static, urls
from modoai.provider.sight import Access, Seen, Sight, access_by_rules
from modoai.provider.site import File

_READ_ATTEMPTS = 3

Result = TypeVar("Result")


class Package(NamedTuple):
    size: int
    sha256: str | None
    """None for a file that keeps changing under our hands."""
    content: bytes | None = None


class Resource:
    """Its methods raise `disk.Gone` if the caller has lost the file since the catalog last looked."""

    def __init__(self, seen: Seen, site_url: str, sight: Sight) -> None:
        self._seen, self._entry, self._sight = seen, seen.entry, sight
        self._body = seen.reply.body if seen.reply else None
        self.url = site_url + seen.entry.path
        self.mime = seen.entry.mime
        self.size = seen.entry.size if self._body is None else len(self._body)
        self.modified = seen.entry.modified if self._body is None else seen.entry.datestamp
        self.index_only = seen.access is Access.INDEX

    def headers(self) -> Headers:
        return self._seen.reply.headers if self._seen.reply else static.headers(self._file, self.mime)

    def document(self) -> Document:
        """Its metadata, without its text."""
        document = Document(**json.loads(self._text_finding(findings.DOCUMENT)))
        return Document(title=document.title) if self.index_only else document

    def counts(self) -> dict[str, int]:
        counts: dict[str, int] = json.loads(self._text_finding(findings.COUNTS))
        return counts

    def package(self, inline_limit: int) -> Package:
        if self._body is not None:
            return _packed(self._body, inline_limit)
        status = self._file.status
        known = findings.recall(self._sight.catalog, self._entry.path, disk.fingerprint(status), findings.DIGEST)
        if known and status.st_size > inline_limit:
            return Package(status.st_size, known)
        package, version = self._read(lambda stream: _pack(stream, inline_limit))
        if version is None and package.content is None:
            return Package(package.size, None)
        if version == self._entry.fingerprint and package.content is None and package.sha256:
            findings.keep(self._sight.catalog, self._entry.path, version, {findings.DIGEST: package.sha256})
        return package

    def _text_finding(self, kind: str) -> str:
        if self.mime not in EXTRACTORS:
            return "{}"
        catalog, path = self._sight.catalog, self._entry.path
        version = self._entry.fingerprint if self._body is None else hashlib.sha256(self._body).hexdigest()
        if known := findings.recall(catalog, path, version, kind):
            return known
        if self._body is None:
            content, read_version = self._read(lambda stream: stream.read(findings.MAX_TEXT_BYTES))
        else:
            content, read_version = self._body, version
        found = findings.extract(path, self.mime, content)
        if read_version == version:
            findings.keep(catalog, path, version, found)
        return found[kind]

    @cached_property
    def _file(self) -> File:
        file = self._sight.site.find(urls.to_path(self._entry.path))
        if not isinstance(file, File):
            raise disk.Gone("removed or hidden")
        changed = file.audience.key != self._entry.audience
        if changed and access_by_rules(file.audience, self._sight.caller, public=True) < self._seen.access:
            raise disk.Gone("closed to this caller")
        return file

    def _read(self, read: Callable[[BinaryIO], Result]) -> tuple[Result, str | None]:
        """Also gives the fingerprint of the version read, or None if the file changed during every try."""
        with self._file.open() as stream:
            for _ in range(_READ_ATTEMPTS):
                before = disk.fingerprint(os.fstat(stream.fileno()))
                stream.seek(0)
                result = read(stream)
                if disk.fingerprint(os.fstat(stream.fileno())) == before:
                    return result, before
        return result, None


def _pack(stream: BinaryIO, inline_limit: int) -> Package:
    start = stream.read(inline_limit + 1)
    if len(start) <= inline_limit:
        return _packed(start, inline_limit)
    digest, size = hashlib.sha256(start), os.fstat(stream.fileno()).st_size
    # Up to the size seen now, so that a file which keeps growing cannot keep us reading.
    while chunk := stream.read(max(0, min(1 << 20, size - stream.tell()))):
        digest.update(chunk)
    return Package(size, digest.hexdigest())


def _packed(content: bytes, inline_limit: int) -> Package:
    inline = content if len(content) <= inline_limit and inline_limit else None
    return Package(len(content), hashlib.sha256(content).hexdigest(), inline)
