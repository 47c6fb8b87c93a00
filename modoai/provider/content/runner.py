"""Where one request, or one thread of a scan, reads files: a sandbox, and the findings so far."""

from collections.abc import Callable
from functools import partial
from typing import BinaryIO

from modoai.extractors.document import Document
from modoai.extractors.sandbox import CannotFork, Died, Sandbox
from modoai.logs import log_once
from modoai.provider.access.visibility import Visibility
from modoai.provider.catalog.cache import ContentCache
from modoai.provider.content import extraction
from modoai.provider.content.extraction import MAX_FILE_BYTES, Outcome, Task
from modoai.provider.settings import Settings


class ExtractionRunner:
    def __init__(self, settings: Settings, sight: Visibility) -> None:
        self.settings, self.sight = settings, sight
        self.findings = ContentCache(sight.catalog)
        self.performed = 0
        self._perform = partial(extraction.perform, settings)
        self._sandbox: Sandbox[Task, Outcome] | None = Sandbox(self._perform, settings.extract_timeout, MAX_FILE_BYTES)

    def __enter__(self) -> "ExtractionRunner":
        return self

    def __exit__(self, *exception: object) -> None:
        if self._sandbox:
            self._sandbox.close()
        self.findings.write()

    def submit(self, task: Task, stream: BinaryIO) -> Callable[[], Outcome]:
        """Reads the stream, and gives a function that waits for the outcome."""
        self.performed += 1
        if self._sandbox:
            try:
                return partial(_outcome, self._sandbox.submit(task, stream))
            except CannotFork:
                self._sandbox = None
                log_once(
                    "this server cannot fork, so parsers run unguarded: under mod_wsgi, set application-group=%{GLOBAL}"
                )
        outcome = self._perform(task, stream.read(MAX_FILE_BYTES))
        return lambda: outcome


def _outcome(result: Callable[[], Outcome]) -> Outcome:
    try:
        return result()
    except Died as death:
        return Outcome(extraction.without_words(Document()), str(death))
