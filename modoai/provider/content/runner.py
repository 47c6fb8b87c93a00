"""Runs extractors and programs in a child process, so that a damaged file cannot hang or crash the web worker."""

from collections.abc import Callable
from functools import partial
from typing import BinaryIO

from modoai.extractors.sandbox import CannotFork, Died, Sandbox
from modoai.extractors.summary import MAX_FILE_BYTES, Extracted
from modoai.logs import log_once
from modoai.provider.content.extraction import Extraction, ExtractorTable, Task, TaskResult, to_result


class ExtractionRunner:
    """Use one for each request or scan thread, and close it afterwards."""

    def __init__(self, extractors: ExtractorTable, timeout: float) -> None:
        self._perform = extractors.perform
        self._sandbox: Sandbox[Task, TaskResult] | None = Sandbox(self._perform, timeout, MAX_FILE_BYTES)
        self.files_read = 0
        """How many files have gone to an extractor. The further tasks for OCR do not count."""

    def close(self) -> None:
        if self._sandbox:
            self._sandbox.close()

    def submit(self, task: Task, stream: BinaryIO) -> Callable[[], TaskResult]:
        """Reads the stream and starts the task. Returns a function that waits for the result."""
        self.files_read += isinstance(task, Extraction) and not task.scanned_texts
        if self._sandbox:
            try:
                return partial(_wait, task, self._sandbox.submit(task, stream))
            except CannotFork:
                self._sandbox = None
                log_once(
                    "this server cannot fork, so parsers run unguarded: under mod_wsgi, set application-group=%{GLOBAL}"
                )
        result = self._perform(task, stream.read(MAX_FILE_BYTES))
        return lambda: result


def _wait(task: Task, result: Callable[[], TaskResult]) -> TaskResult:
    try:
        return result()
    except Died as death:
        return to_result(Extracted(problem=str(death)), task)
