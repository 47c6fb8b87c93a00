"""Runs OCR on scanned pages, within the time that one request or one scan has for it."""

from contextlib import closing
from time import monotonic
from typing import BinaryIO

from modoai.extractors.document import Unreadable
from modoai.extractors.ocr import ScannedPage
from modoai.provider.content.extraction import OUTPUT, ExtractorTable
from modoai.provider.content.runner import ExtractionRunner

REQUEST_SECONDS = 10.0
"""How long one request may spend on OCR in all. gunicorn kills a worker that is busy for 30 seconds."""
PAGE_SECONDS = 300.0
MAX_ATTEMPTS = 3
"""A page on which OCR has failed this often counts as empty, so that its record is not sent again for ever."""
MAX_PAGES = 2000
"""Of one file, only this many scanned pages are read."""


class OcrRunner:
    """Use one for each request or scan thread. `seconds` is the time for all the pages that it reads."""

    def __init__(self, extractors: ExtractorTable, seconds: float) -> None:
        self._extractors = extractors
        self._seconds_left = seconds

    @property
    def has_time(self) -> bool:
        return self._seconds_left > 0

    def read(self, number: int, pdf: BinaryIO) -> str:
        """Returns the text of one page. Raises Unreadable if that fails, or if the time runs out."""
        page = ScannedPage(number, self._extractors.ocr_languages, min(self._seconds_left, PAGE_SECONDS))
        start = monotonic()
        with closing(ExtractionRunner(self._extractors, page.seconds)) as runner:
            result = runner.submit(page, pdf)()
        self._seconds_left -= monotonic() - start
        if result.problem:
            raise Unreadable(result.problem)
        return str(result.values[OUTPUT])
