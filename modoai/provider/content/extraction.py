"""Chooses the extractor for a file, and turns what it finds into values for the content cache."""

from collections.abc import Mapping
from functools import cache, partial
from typing import NamedTuple

from isal import isal_zlib

from modoai.extractors import ocr, summary
from modoai.extractors.builtin import CACHE_REVISION, EXTRACTORS, NOT_INSTALLED, PDF
from modoai.extractors.extractor import Extractor
from modoai.extractors.ocr import ScannedPage
from modoai.extractors.program import Program
from modoai.extractors.summary import Extracted, Summary
from modoai.protocol.xmltext import legal
from modoai.provider import coverage
from modoai.provider.catalog.cache import SUMMARY, CachedValue
from modoai.provider.settings import Settings, short_digest

COUNTS, TEXT, SECTIONS, OUTPUT = "counts", "text", "sections", "output"


class Extraction(NamedTuple):
    extractor: int
    """Its number in the ExtractorTable."""
    with_sections: bool
    scanned_texts: Mapping[int, str] = {}
    """What OCR has read in the scanned pages of a PDF, by their numbers."""


Task = Extraction | Program | ScannedPage
"""A run of an extractor, a format's program whose output is wanted, or a page for OCR."""


class TaskResult(NamedTuple):
    values: dict[str, CachedValue]
    """The values to cache, by their kinds."""
    problem: str = ""
    scanned_pages: tuple[int, ...] = ()
    """The numbers of a PDF's pages that need OCR, if that is turned on."""


class ExtractorTable:
    """The site's extractors, the webmaster's before the built-in ones. Each is known by its number in this order."""

    def __init__(self, settings: Settings) -> None:
        self._extractors = (*settings.extractors, *EXTRACTORS)
        self._analysis = settings.analysis
        self._candidates = cache(self._find_candidates)
        self.coverages = [coverage.of(extractor) for extractor in self._extractors]
        self.ocr_languages = settings.ocr
        word_settings = [settings.analysis.declaration, sorted(settings.stop_words)]
        self.versions = [self._version(each, word_settings) for each in self._extractors]
        """For each extractor, a digest of all that its results depend on, besides the file. None if it cannot read."""
        self.cache_versions = [
            f"{version} {short_digest(each.patterns) if each.patterns else ''} {CACHE_REVISION}"
            for version, each in zip(self.versions, self.coverages, strict=True)
        ]
        """The same for the cache. Two files with equal content may have different plug-ins because of their URLs."""
        self.programs_version = short_digest([form.version for form in settings.formats])
        """A digest of what the output of the formats' programs depends on, besides the file."""

    def _version(self, extractor: Extractor, word_settings: object) -> str | None:
        if extractor.version == NOT_INSTALLED:
            return None
        ocr_settings = [self.ocr_languages] if self._uses_ocr(extractor) else []
        return short_digest([extractor.version, _name(extractor.read), word_settings, *ocr_settings])

    def _uses_ocr(self, extractor: Extractor) -> bool:
        return extractor is PDF and bool(self.ocr_languages)

    def choose(self, mime: str, url_path: str) -> int | None:
        """Returns the number of the first extractor that covers a file, or None."""
        for number, takes_the_type in self._candidates(mime):
            if takes_the_type or self.coverages[number].covers(mime, url_path):
                return number
        return None

    def _find_candidates(self, mime: str) -> list[tuple[int, bool]]:
        """Returns the extractors that take this type, and those that may take some of its files by their URLs."""
        numbered = enumerate(self.coverages)
        return [(number, each.has_type(mime)) for number, each in numbered if each.has_type(mime) or each.patterns]

    def perform(self, task: Task, content: bytes) -> TaskResult:
        """Does one task. This runs in the sandbox's child process."""
        if isinstance(task, Extraction):
            return self._extract(task, content)
        try:
            return TaskResult({OUTPUT: task(content) if isinstance(task, Program) else ocr.read(task, content)})
        except Exception as error:
            return TaskResult({}, summary.describe_failure(error, content))

    def _extract(self, task: Extraction, content: bytes) -> TaskResult:
        scanned_pages: list[int] = []

        def scanned_text(number: int) -> str:
            scanned_pages.append(number)
            return task.scanned_texts.get(number, "")

        extractor = self._extractors[task.extractor]
        read = extractor.read
        if self._uses_ocr(extractor):
            from modoai.extractors import pdf

            read = partial(pdf.extract, scanned_text=scanned_text)
        extracted = summary.extract(read, content, self._analysis, with_sections=task.with_sections)
        return to_result(extracted, task)._replace(scanned_pages=tuple(scanned_pages))


def to_result(extracted: Extracted, task: Task) -> TaskResult:
    values: dict[str, CachedValue] = {
        SUMMARY: legal("\t".join(extracted.summary)),
        COUNTS: _compress(extracted.counts.encode()),
        TEXT: _compress(extracted.text),
    }
    if isinstance(task, Extraction) and task.with_sections:
        values[SECTIONS] = _compress(extracted.sections)
    return TaskResult(values, extracted.problem)


def read_summary(value: CachedValue) -> Summary:
    return Summary._make(str(value).split("\t"))


def decompress(value: CachedValue) -> str:
    return isal_zlib.decompress(value).decode() if value and isinstance(value, bytes) else ""


def _compress(content: bytes) -> bytes:
    # protocol/compression.py has the measurements for which isal is used in place of zlib.
    return isal_zlib.compress(content, 1) if content else b""


def _name(read: object) -> object:
    """The name of an extractor's function is part of its version. So renaming it sends its records again."""
    return getattr(read, "command", None) or getattr(read, "__name__", type(read).__name__)
