"""Where one request, or one thread of a scan, reads files: a sandbox, and the findings so far."""

from collections.abc import Callable
from functools import partial
from typing import BinaryIO

from modoai.extractors.document import Document
from modoai.extractors.sandbox import CannotFork, Died, Sandbox
from modoai.provider import extraction
from modoai.provider.extraction import MAX_FILE_BYTES, Outcome, Task
from modoai.provider.findings import Findings
from modoai.provider.settings import Settings
from modoai.provider.sight import Sight
from modoai.reporting import tell


class Desk:
    def __init__(self, settings: Settings, sight: Sight) -> None:
        self.settings, self.sight = settings, sight
        self.findings = Findings(sight.catalog)
        self.performed = 0
        self._perform = partial(extraction.perform, settings)
        self._sandbox: Sandbox[Task, Outcome] | None = Sandbox(self._perform, settings.extract_timeout, MAX_FILE_BYTES)

    def __enter__(self) -> "Desk":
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
                tell(
                    "this server cannot fork, so parsers run unguarded: under mod_wsgi, set application-group=%{GLOBAL}"
                )
        outcome = self._perform(task, stream.read(MAX_FILE_BYTES))
        return lambda: outcome


def _outcome(result: Callable[[], Outcome]) -> Outcome:
    try:
        return result()
    except Died as death:
        return Outcome(extraction.without_words(Document()), str(death))
