"""A file or a dynamic page, as the formats see it. Nothing is read until a format asks."""

import hashlib
import io
import json
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import BinaryIO, NamedTuple, TypeVar

from modoai.extractors import words
from modoai.extractors.document import Document, Unreadable
from modoai.extractors.program import Program
from modoai.filters.app_client import Headers
from modoai.logs import log_once
from modoai.provider import urls
from modoai.provider.access.visibility import Access, CheckedEntry, access_by_rules
from modoai.provider.catalog.cache import DETECTED_TYPE, SUMMARY, CachedValue
from modoai.provider.content import extraction
from modoai.provider.content.extraction import COUNTS, OUTPUT, TEXT, Outcome, Summary
from modoai.provider.content.runner import ExtractionRunner
from modoai.provider.files import disk, mime
from modoai.provider.files.tree import File
from modoai.provider.scan import listed_pages
from modoai.provider.web import static

_READ_ATTEMPTS = 3
_NOTHING_TO_READ = Summary()

Result = TypeVar("Result")
_Learnt = tuple[Mapping[str, CachedValue], str | None]
"""Findings by kind, and the version of the file that they are of."""


class DidlContent(NamedTuple):
    size: int
    sha256: str | None
    """None for a file that keeps changing under our hands, or that a remote withholds."""
    detected_type: str
    content: bytes | None = None


class Digests(NamedTuple):
    size: int
    by_algorithm: Mapping[str, str]
    """Empty for a file that keeps changing."""


class Resource:
    """What a metadata format describes. Plug-ins may rely on these attributes, `headers`, `document` and `read`.

    Attributes:
        url: Its identifier.
        mime: Its MIME type.
        size: In bytes.
        modified: In seconds since 1970.
    """

    def __init__(
        self, seen: CheckedEntry, site_url: str, desk: ExtractionRunner, others: Sequence["Resource"] = ()
    ) -> None:
        self._seen, self._entry = seen, seen.entry
        self._body = seen.reply.body if seen.reply else None
        self._version = seen.entry.fingerprint if self._body is None else hashlib.sha256(self._body).hexdigest()
        self._summary: Summary | None = None
        self._found: File | None = None
        self._submitted: tuple[Callable[[], Outcome], str | None] | None = None
        self.url = site_url + seen.entry.path
        self.mime = seen.entry.mime
        self.size = seen.entry.size if self._body is None else len(self._body)
        self.modified = seen.entry.modified if self._body is None else seen.entry.datestamp
        self.index_only = seen.access is Access.INDEX
        self.desk, self.endpoint = desk, site_url + desk.settings.mount_url_path
        self.others = others
        """Its other manifestations."""

    def headers(self) -> Headers:
        """Those of its GET response, as pairs of name and value."""
        return self._seen.reply.headers if self._seen.reply else static.headers(self._file, self.mime)

    def document(self) -> Document:
        """What its extractor found, without the text."""
        return self.described().document()

    def read(self) -> bytes:
        """All its bytes."""
        return self._read(lambda stream: stream.read())[0]

    def summary(self) -> Summary:
        if self._summary is None:
            finding = self._extracted(SUMMARY)
            self._summary = Summary.read(finding) if finding else _NOTHING_TO_READ
        return self._summary

    def described(self) -> Summary:
        """As much as the caller may know."""
        return Summary(self.summary().title) if self.index_only else self.summary()

    def counts(self) -> str:
        """A line for each word, with a space and its count."""
        return extraction.unpack(self._extracted(COUNTS))

    def words(self) -> Sequence[str]:
        return self.desk.settings.analysis.apply(words.split(extraction.unpack(self._extracted(TEXT))))

    def output_of(self, program: Program) -> CachedValue:
        def run(stream: BinaryIO) -> dict[str, CachedValue]:
            found, problem = self.desk.submit(program, stream)()
            if problem:
                raise Unreadable(problem)
            return {kind: found[OUTPUT]}

        kind = f"{OUTPUT} {program.command}"
        return self._learn(kind, self.desk.settings.format_versions, lambda: self._read(run))

    def package(self) -> DidlContent:
        """One that has no digest tells an archivist of a file that they cannot have."""
        try:
            return self._pack()
        except disk.Withheld as reason:
            log_once(f"{self._entry.path} is packed without its bytes: {reason}")
            return DidlContent(self.size, None, "")

    def _pack(self) -> DidlContent:
        """Bytes that go by value are hashed as they were read, so their digest cannot be another version's."""
        limit = self.desk.settings.inline_limit
        if limit and self.size <= limit:
            content, steady = self._read(partial(_start, self.size, limit + 1), _READ_ATTEMPTS)
            if len(content) <= limit and steady:
                sha256 = hashlib.sha256(content).hexdigest()
                return DidlContent(len(content), sha256, self._type_of(content, sha256), content)
        detected = self.detected_type()
        size, digests = self.digests("sha256")
        return DidlContent(size, digests.get("sha256"), detected)

    def _type_of(self, content: bytes, sha256: str) -> str:
        """Kept by the digest, so that it outlasts a deploy which only touches the file."""
        path, findings = self._entry.path, self.desk.findings
        detected = findings.recall(path, DETECTED_TYPE, sha256)
        if detected is None and mime.can_detect():
            findings.keep(path, sha256, {DETECTED_TYPE: (detected := mime.detect(io.BytesIO(content), self.mime))})
        return str(detected or "")

    def detected_type(self) -> str:
        if not mime.can_detect():
            return ""

        def detect(stream: BinaryIO) -> dict[str, CachedValue]:
            return {DETECTED_TYPE: mime.detect(stream, self.mime)}

        return str(self._learn(DETECTED_TYPE, "", lambda: self._read(detect)))

    def digests(self, *algorithms: str) -> Digests:
        path, kind = self._entry.path, " ".join(algorithms)
        now = self._version if self._body is not None else disk.fingerprint(self._file.status)
        if known := self.desk.findings.recall(path, kind, now):
            return Digests(*json.loads(known))
        size = self.size if self._body is not None else self._file.size
        digests, version = self._read(partial(_digests, algorithms, size), _READ_ATTEMPTS)
        if version is None:
            return Digests(digests.size, {})
        self.desk.findings.keep(path, version, {kind: json.dumps(digests)})
        return digests

    def submit(self) -> None:
        """Hands it to its extractor ahead of `summary`, so that several files are parsed in a row."""
        settings = self.desk.settings
        place = settings.choose_extractor(self.mime, self._entry.path)
        if place is not None and self._recall(SUMMARY, settings.extraction_versions[place]) is None:
            self._submitted = self._submit(place)

    def _extracted(self, kind: str) -> CachedValue:
        settings = self.desk.settings
        if (place := settings.choose_extractor(self.mime, self._entry.path)) is None:
            return ""

        def extract() -> _Learnt:
            outcome, version = self._submitted or self._submit(place)
            found, problem = outcome()
            if problem:
                log_once(f"{self._entry.path} has no words in its record: {problem}")
            return found, version

        return self._learn(kind, settings.extraction_versions[place], extract)

    def _submit(self, place: int) -> tuple[Callable[[], Outcome], str | None]:
        if self._seen.reply and self._body:
            return self.desk.submit(place, io.BytesIO(listed_pages.self_describing(self._seen.reply))), self._version
        return self._read(partial(self.desk.submit, place))

    def _recall(self, kind: str, recipe: str) -> CachedValue | None:
        return self.desk.findings.recall(self._entry.path, kind, f"{self._version} {recipe}")

    def _learn(self, kind: str, recipe: str, work: Callable[[], _Learnt]) -> CachedValue:
        if (known := self._recall(kind, recipe)) is not None:
            return known
        found, version = work()
        if version == self._version:
            self.desk.findings.keep(self._entry.path, f"{version} {recipe}", found)
        return found[kind]

    @property
    def _file(self) -> File:
        """Python 3.11's `cached_property` would hold one lock for all threads while the disk is read."""
        self._found = self._found or self._find()
        return self._found

    def _find(self) -> File:
        """Raises `disk.Gone` if the caller has lost the file since the catalog last looked."""
        sight = self.desk.sight
        file = sight.site.find(urls.to_path(self._entry.path))
        if not isinstance(file, File):
            raise disk.Gone("removed or hidden")
        changed = file.audience.key != self._entry.audience
        if changed and access_by_rules(file.audience, sight.caller, public=True) < self._seen.access:
            raise disk.Gone("closed to this caller")
        return file

    def _read(self, read: Callable[[BinaryIO], Result], attempts: int = 1) -> tuple[Result, str | None]:
        """Also gives the version that was read, or None if the file changed during every try."""
        if self._body is not None:
            return read(io.BytesIO(self._body)), self._version
        file = self._file
        version: str | None = disk.fingerprint(file.status)
        try:
            for _ in range(attempts):
                with file.open() as stream:
                    result, before, version = read(stream), version, file.version(stream)
                if version and version == before:
                    return result, version
        except disk.Withheld:
            self.desk.sight.catalog.retry_later([self._entry.path])
            raise
        return result, None


def _start(expected: int, most: int, stream: BinaryIO) -> bytes:
    """A read takes as much memory as it asks for, and giving that back costs more than a small file does."""
    content = stream.read(expected + 1)
    return content + stream.read(most - len(content)) if len(content) > expected else content


def _digests(algorithms: Sequence[str], expected_size: int, stream: BinaryIO) -> Digests:
    hashes, size = [hashlib.new(name, usedforsecurity=False) for name in algorithms], 0
    while chunk := stream.read(1 << 20):
        size += len(chunk)
        for each in hashes:
            each.update(chunk)
        if size > 2 * expected_size + 100_000_000:
            raise disk.Gone("it grows faster than it can be read")
    return Digests(size, {each.name: each.hexdigest() for each in hashes})
