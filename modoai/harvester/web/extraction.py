"""Reads a fetched file with the built-in extractors, in their sandbox."""

import hashlib
import re
from collections.abc import Callable
from fnmatch import fnmatchcase
from functools import lru_cache, partial
from typing import NamedTuple

from modoai.extractors import encoding, summary
from modoai.extractors.analysis import Analysis
from modoai.extractors.builtin import EXTRACTORS
from modoai.extractors.page_head import HTML_TYPES
from modoai.extractors.sandbox import Died, Sandbox
from modoai.extractors.summary import MAX_FILE_BYTES, Extracted
from modoai.harvester.web.fetching import Fetched

TIMEOUT_SECONDS = 60
ANALYSIS = Analysis()

_TOKEN_NAME = rb"(?:php|j)?sess(?:ion)?(?:id)?|sid|token|csrf\w*|nonce|sig|signature|expires|rand|cb"
_TOKEN = re.compile(
    rb"(?<=[?&;])(?i:(?:[a-z]++[_-])*(?:%b))=[^&; ]*" % _TOKEN_NAME
    + rb"|(?<=[?=])(?:1[5-9]|2[0-9])[0-9]{8}(?:[0-9]{3})?(?![0-9])"  # a Unix time, in seconds or milliseconds
    + rb"|[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}"  # a UUID
)
_LONG_RUN = re.compile(rb"[0-9A-Za-z]{8,}")
_IS_RANDOM = re.compile(rb"(?=.*[0-9])(?=.*[a-f])[0-9a-f]+|(?=.{20})(?:[A-Za-z]*+[0-9]++){3}.*").fullmatch
"""Hexadecimal, or a long mix of letters with three or more groups of digits."""


class Content(NamedTuple):
    extracted: Extracted = Extracted()
    digest: str = ""
    """For a web page, a digest of its metadata, its main text, and the links and pictures there. Otherwise empty."""


class _Task(NamedTuple):
    extractor: int
    content_type: str
    is_html: bool


class PageExtractor:
    """Use it from one thread, and close it afterwards."""

    def __init__(self) -> None:
        self._sandbox = Sandbox(_extract, TIMEOUT_SECONDS, MAX_FILE_BYTES)

    def close(self) -> None:
        self._sandbox.close()

    def submit(self, fetched: Fetched) -> Callable[[], Content]:
        """Returns a function that waits for the result."""
        file, path = fetched.download
        name = file.url.partition("?")[0].rpartition("/")[2].lower()
        extractor = _extractor_for(file.mime, ".".join(["", *name.split(".")[-2:]]) if name.endswith(".gz") else "")
        if extractor is None:
            return Content
        with open(path or "", "rb") as stream:
            task = _Task(extractor, fetched.content_type, file.mime in HTML_TYPES)
            return partial(_wait, self._sandbox.submit(task, stream))


@lru_cache(maxsize=256)
def _extractor_for(mime: str, gzip_extension: str) -> int | None:
    """Only a gzipped file is told by its name, such as `.md.gz`."""
    for number, extractor in enumerate(EXTRACTORS):
        by_name = isinstance(extractor.urls, list) and f"*{gzip_extension}" in extractor.urls
        if by_name or any(fnmatchcase(mime, pattern) for pattern in extractor.types):
            return number
    return None


def _wait(result: Callable[[], Content]) -> Content:
    try:
        return result()
    except Died as death:
        return Content(Extracted(problem=str(death)))


def _extract(task: _Task, content: bytes) -> Content:
    """This runs in the sandbox's child process."""
    content = encoding.with_declared_charset(content, task.content_type)
    extracted = summary.extract(EXTRACTORS[task.extractor].read, content, ANALYSIS, with_sections=True)
    is_comparable = task.is_html and not extracted.problem
    return Content(extracted._replace(text=b""), _digest(extracted, content) if is_comparable else "")


def _digest(extracted: Extracted, page: bytes) -> str:
    """Leaves out what may be new in every response: a date in the head, and tokens in the links."""
    from modoai.extractors import html  # Only the child process needs it.

    links = _without_tokens(" ".join(link.partition("#")[0] for link in html.links(page)).encode(errors="replace"))
    metadata = repr(extracted.summary._replace(date="", length="")).encode(errors="replace")
    return hashlib.sha256(b"\0".join([metadata, extracted.sections, links])).hexdigest()[:32]


def _without_tokens(links: bytes) -> bytes:
    """Removes sessions, signatures and clocks. `/report-20260101.pdf` and `?id=1` stay as they are."""
    return _LONG_RUN.sub(lambda run: b"" if _IS_RANDOM(run[0]) else run[0], _TOKEN.sub(b"", links))
