"""A file or a dynamic page, as the metadata formats see it. Nothing is read until a format asks for it."""

import hashlib
import io
import json
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import BinaryIO, NamedTuple

from modoai import mime
from modoai.extractors import page_head, sections, words
from modoai.extractors.document import Document, Unreadable
from modoai.extractors.page_head import PageHead
from modoai.extractors.program import Program
from modoai.extractors.sections import RecordText
from modoai.extractors.summary import Summary
from modoai.filters.app_client import Headers
from modoai.logs import log_once
from modoai.provider.access import page_response
from modoai.provider.access.rules import Access
from modoai.provider.access.visibility import CheckedEntry
from modoai.provider.catalog.cache import DETECTED_TYPE, PAGE_HEAD, SUMMARY, CachedValue
from modoai.provider.content import extraction, ocr_runner
from modoai.provider.content.extraction import COUNTS, OUTPUT, SECTIONS, TEXT, Extraction, TaskResult
from modoai.provider.content.reader import ContentReader, Result
from modoai.provider.files import disk
from modoai.provider.files.digests import LARGE_FILE_BYTES, Checksums, compute_checksums
from modoai.provider.files.file import File
from modoai.provider.files.headers import file_headers

_READ_ATTEMPTS = 3
_EMPTY_SUMMARY = Summary()
_EMPTY_HEAD = PageHead()

_Computed = tuple[Mapping[str, CachedValue], str | None]
"""Values by their kinds, and the version of the file that they were computed from."""
_Submitted = tuple[Callable[[], TaskResult], str | None]
"""A function that waits for an extractor's result, and the version of the file that the extractor was given."""


class DidlContent(NamedTuple):
    size: int
    sha256: str | None
    """It is None for a file that keeps changing while it is read, or that remote storage refuses to send."""
    detected_type: str
    content: bytes | None = None
    """It is None for a file that goes by reference."""


class SiteResource:
    """Implements `plugins.Resource`, with further methods for the built-in formats."""

    def __init__(
        self,
        checked: CheckedEntry,
        site_url: str,
        reader: ContentReader,
        others: Sequence["SiteResource"] = (),
        *,
        with_sections: bool = False,
    ) -> None:
        """Set `with_sections` if `text` will be called. One run of the extractor then serves all formats."""
        entry = checked.entry
        body = checked.reply.body if checked.reply else None
        self._checked = checked
        self.path = entry.path
        self._page_body = body
        self._entry = entry
        self._cache_key = entry.cache_key
        if body is None:
            self._version = "" if entry.digest else entry.fingerprint  # A digest is already in the key.
        else:
            self._version = hashlib.sha256(body).hexdigest()
        self._reader = reader
        self._runner = reader.runner
        self._cache = reader.cache
        self._extractors = reader.extractors
        self._with_sections = with_sections and checked.access is Access.FULL
        self._summary: Summary | None = None
        self._head: PageHead | None = None
        self._address = ""
        self._found_file: File | None = None
        self._is_entrys_content = True
        self._submitted: _Submitted | None = None
        self._computed: _Computed | None = None
        self._site_url = site_url
        self.url = site_url + entry.path
        self.mime = entry.mime
        self.size = entry.size if body is None else len(body)
        self.modified = entry.modified if body is None else entry.modified or entry.datestamp
        self.index_only = checked.access is Access.INDEX
        self.app_headers = checked.reply.headers if checked.reply else ()
        self.endpoint = site_url + reader.mount_url_path
        self.analysis = reader.analysis
        self.others = others
        """The other manifestations of the same work."""
        self.attached: dict[str, bytes] | None = None
        """If it is set, the DIDL format puts the bytes of the files here, by their digests, and not into its XML."""
        self.counts_as_lines = False
        """Whether word counts are written as lines of text. See protocol/terms.py."""

    def headers(self) -> Headers:
        reply = self._checked.reply
        if reply is None:
            file = self._file()
            if self._is_entrys_content:
                return file_headers(file, self.mime, self.modified, self._entry.digest)
            return file_headers(file, self.mime, disk.modified(file.status), None)
        if self._reader.shares_catalog and self._page_body is None:
            self._file()  # This raises if the app has answered with another version of the file.
        return reply.headers

    def document(self) -> Document:
        return self.visible_summary().document()

    def read(self) -> bytes:
        return self._read(lambda stream: stream.read())[0]

    def read_start(self, size: int) -> bytes:
        return self._read(lambda stream: stream.read(size))[0]

    def address(self) -> str:
        """Returns the URL path of its public address."""
        if not self._address:
            reply = self._checked.reply
            self._address = self._reader.addresses.of(self._entry, reply, self.head, index_only=self.index_only)
        return self._address

    def public_url(self) -> str:
        return self._site_url + self.address()

    def head(self) -> PageHead:
        def read(stream: BinaryIO) -> dict[str, CachedValue]:
            head = page_head.read(stream.read(min(self.size + 1, page_head.MAX_BYTES)))
            return {PAGE_HEAD: json.dumps(head)}

        if self.mime not in page_head.HTML_TYPES:
            return _EMPTY_HEAD
        if self._head is None:
            self._head = PageHead._make(json.loads(self._cached(PAGE_HEAD, "", lambda: self._read(read))))
        return self._head

    def summary(self) -> Summary:
        if self._summary is None:
            value = self._extracted(SUMMARY)
            self._summary = extraction.read_summary(value) if value else _EMPTY_SUMMARY
        return self._summary

    def visible_summary(self) -> Summary:
        """Returns as much of the summary as the caller may know."""
        return Summary(self.summary().title) if self.index_only else self.summary()

    def counts(self) -> str:
        """Returns one line for each word, with a space and its count."""
        return extraction.decompress(self._extracted(COUNTS))

    def words(self) -> Sequence[str]:
        return self.analysis.apply(words.split(extraction.decompress(self._extracted(TEXT))))

    def text(self) -> RecordText:
        return sections.load(extraction.decompress(self._extracted(SECTIONS)))

    def output_of(self, program: Program) -> CachedValue:
        """Returns what a format's program prints for this file. A failure is raised as Unreadable, and not cached."""
        kind = f"{OUTPUT} {program.command}"

        def run(stream: BinaryIO) -> dict[str, CachedValue]:
            result = self._runner.submit(program, stream)()
            if result.problem:
                raise Unreadable(result.problem)
            return {kind: result.values[OUTPUT]}

        return self._cached(kind, self._extractors.programs_version, lambda: self._read(run))

    def didl_content(self) -> DidlContent:
        """Returns the content for a DIDL package. A missing digest tells an archivist that the bytes cannot be had."""
        try:
            return self._read_didl_content()
        except disk.Withheld as reason:
            log_once(f"{self.path} is packed without its bytes: {reason}")
            return DidlContent(self.size, None, "")

    def _read_didl_content(self) -> DidlContent:
        limit = self._reader.inline_limit
        if limit and self.size <= limit:
            content, version = self._read(partial(_read_up_to, self.size, limit + 1), _READ_ATTEMPTS)
            if len(content) <= limit and version is not None:
                # The very bytes that are sent are hashed, so the digest cannot be that of another version.
                sha256 = hashlib.sha256(content).hexdigest()
                return DidlContent(len(content), sha256, self._detect_type_of(content, version), content)
        detected = self.detected_type()
        return DidlContent(*self.size_and_sha256(), detected)

    def size_and_sha256(self) -> tuple[int, str | None]:
        if self._page_body is not None or self._file().stub_tree:
            size, digests = self.digests("sha256")
            return size, digests.get("sha256")
        if self._entry.digest and self._is_entrys_content:
            return self.size, self._entry.digest
        return self._file().size, self._reader.sha256(self._file())

    def _detect_type_of(self, content: bytes, version: str) -> str:
        def detect() -> _Computed:
            return {DETECTED_TYPE: mime.detect(io.BytesIO(content), self.mime)}, version

        return str(self._cached(DETECTED_TYPE, "", detect)) if mime.can_detect() else ""

    def detected_type(self) -> str:
        """Returns the MIME type that libmagic finds in the bytes, or "" if libmagic is not installed."""
        if not mime.can_detect():
            return ""

        def detect(stream: BinaryIO) -> dict[str, CachedValue]:
            return {DETECTED_TYPE: mime.detect(stream, self.mime)}

        return str(self._cached(DETECTED_TYPE, "", lambda: self._read(detect)))

    def digests(self, *algorithms: str) -> Checksums:
        """Returns the digests of the file as it is now, which may be newer than the catalog's entry."""
        kind = " ".join(algorithms)
        size = self.size if self._page_body is not None else self._file().size
        if self._is_entrys_content and (known := self._get(kind, "")):
            return Checksums(*json.loads(known))
        if self._page_body is None and size > LARGE_FILE_BYTES:
            checksums = self._reader.checksums(self._file(), algorithms)
            if not checksums.by_algorithm:
                self._reader.guard_other_content(self._entry)
            return checksums
        digests, version = self._read(partial(compute_checksums, algorithms, size), _READ_ATTEMPTS)
        if version is None:
            return Checksums(digests.size, {})
        self._put({kind: json.dumps(digests)}, version, "")
        return digests

    def start_extraction(self) -> None:
        """Hands the file to its extractor without waiting, so that the child process has several files in a row."""
        number = self._extractors.choose(self.mime, self.path)
        kind = SECTIONS if self._with_sections else SUMMARY
        if number is not None and self._get(kind, self._extractors.cache_versions[number]) is None:
            self._submitted = self._submit(number)

    def _extracted(self, kind: str) -> CachedValue:
        number = self._extractors.choose(self.mime, self.path)
        if number is None:
            return ""

        def extract() -> _Computed:
            # A result that may not be cached must still serve all formats of this record.
            self._computed = self._computed or self._extract(number)
            return self._computed

        return self._cached(kind, self._extractors.cache_versions[number], extract)

    def _extract(self, extractor: int) -> _Computed:
        wait, version = self._submitted or self._submit(extractor)
        result = wait()
        if result.scanned_pages:
            return self._extract_with_ocr(extractor, result, version)
        self._log_problem(result)
        return result.values, version

    def _extract_with_ocr(self, extractor: int, result: TaskResult, version: str | None) -> _Computed:
        """Adds the text of a PDF's scanned pages to `result`, which lacks them.

        If some pages cannot be read now, the values have the others. They are then not cached, and harvesters get the
        record again.
        """
        pages = result.scanned_pages[: ocr_runner.MAX_PAGES]
        if pages != result.scanned_pages:
            log_once(f"{self.path} has {len(result.scanned_pages)} scanned pages, and OCR reads only {len(pages)}")
        texts = {number: text for number in pages if (text := self._scanned_text(number)) is not None}
        is_complete = len(texts) == len(pages)
        if any(texts.values()):
            wait, second_version = self._submit(extractor, texts)
            result = wait()
            is_complete = is_complete and not result.problem and second_version == version
        if is_complete:
            self._log_problem(result)
            return result.values, version
        log_once(f"{self.path} lacks the words of some scanned pages for now; `modoai scan` has the time to read them")
        self._reader.retry_later(self.path)
        return result.values, None

    def _scanned_text(self, page: int) -> str | None:
        """Returns what OCR reads in a page, or None if it cannot be read now."""
        kind, languages, ocr = f"ocr {page}", self._extractors.ocr_languages, self._reader.ocr
        if (known := self._get(kind, languages)) is not None:
            return str(known)
        if not ocr.has_time:
            return None
        try:
            text, version = self._read(partial(ocr.read, page))
        except Unreadable as problem:
            if not ocr.has_time:
                return None
            log_once(f"OCR failed on page {page} of {self.path}: {problem}", kind=f"OCR of {self.path}")
            if self._count_ocr_failure(page) < ocr_runner.MAX_ATTEMPTS:
                return None
            log_once(f"page {page} of {self.path} has no words in its record, since OCR fails on it every time")
            text, version = "", self._version
        self._put({kind: text}, version, languages)
        self._cache.flush()  # The page took seconds, so it should outlast a process that is killed.
        return text

    def _count_ocr_failure(self, page: int) -> int:
        """Returns how often OCR has failed on this page, with this time."""
        kind, languages = f"ocr failures {page}", self._extractors.ocr_languages
        failures = int(self._get(kind, languages) or 0) + 1
        self._put({kind: str(failures)}, self._version, languages)
        return failures

    def _log_problem(self, result: TaskResult) -> None:
        if result.problem:
            log_once(f"{self.path} has no words in its record: {result.problem}")

    def _submit(self, extractor: int, scanned_texts: Mapping[int, str] | None = None) -> _Submitted:
        submit = partial(self._runner.submit, Extraction(extractor, self._with_sections, scanned_texts or {}))
        if self._checked.reply and self._page_body:
            return submit(io.BytesIO(page_response.body_for_extractor(self._checked.reply))), self._version
        return self._read(submit)

    def _get(self, kind: str, code_version: str) -> CachedValue | None:
        return self._cache.get(self._cache_key, kind, f"{self._version} {code_version}")

    def _put(self, values: Mapping[str, CachedValue], version: str | None, code_version: str) -> None:
        """Caches values, but only if they were computed from the entry's own version of the file."""
        if version == self._version:
            self._cache.put(self._cache_key, f"{version} {code_version}", values)

    def _cached(self, kind: str, code_version: str, compute: Callable[[], _Computed]) -> CachedValue:
        if (known := self._get(kind, code_version)) is not None:
            return known
        values, version = compute()
        self._put(values, version, code_version)
        return values[kind]

    def _file(self) -> File:
        # In Python 3.11, `cached_property` would hold one lock for all threads while the disk is read.
        if self._found_file is None:
            file = self._reader.find(self._checked)
            self._is_entrys_content = self._reader.has_entrys_content(file, self._entry)
            if not self._is_entrys_content:
                self._reader.guard_other_content(self._entry)
            self._found_file = file
        return self._found_file

    def _read(self, read: Callable[[BinaryIO], Result], attempts: int = 1) -> tuple[Result, str | None]:
        """Returns the result and the version that was read, which is None if the file changed in every attempt."""
        if self._page_body is not None:
            return read(io.BytesIO(self._page_body)), self._version
        file = self._file()
        result, fingerprint = self._reader.read(file, read, attempts)
        if fingerprint != disk.fingerprint(file.status):
            self._reader.guard_other_content(self._entry)
        elif self._is_entrys_content:
            return result, self._version
        return result, fingerprint


def _read_up_to(expected: int, most: int, stream: BinaryIO) -> bytes:
    """Reads at most `most` bytes. It asks for `expected` first, since a read allocates all the memory it asks for."""
    content = stream.read(expected + 1)
    return content + stream.read(most - len(content)) if len(content) > expected else content
