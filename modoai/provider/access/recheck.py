"""Asks the wrapped app about every file again, because a change in its answers leaves no trace on the disk.

We keep nobody's credentials, so we can ask only for a caller who is making a request. The recheck therefore starts
with that caller's incremental list. If it takes long, it goes on in a background thread.

Pages with a `lastmod` have a recheck of their own, for which no list waits. It finds only changes of access.
"""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager

from modoai.exceptions import Busy
from modoai.filters.answer import Verdict
from modoai.logs import log_once
from modoai.provider.access.app_check import AppCheck
from modoai.provider.access.app_health import DEFAULT_WAIT
from modoai.provider.access.batch_size import BatchSize
from modoai.provider.catalog.catalog import Catalog
from modoai.provider.catalog.rows import Entry, EntryFilter

FOREGROUND_SECONDS = 2.0
FREE_SECONDS = 0.25
"""A recheck that takes less than this is made for every incremental list."""
PAUSE_FACTOR = 4
"""Longer work is followed by a pause that is this many times as long."""
HEAD_START_SECONDS = 1.0
"""How long the recheck of dated pages waits, so that the list which started it is answered first."""

Reopen = Callable[[], AbstractContextManager["Recheck"]]

_background = {EntryFilter.FILE_OR_UNDATED_PAGE: threading.Lock(), EntryFilter.DATED_PAGE: threading.Lock()}
"""A process runs one background recheck of each kind at a time."""


class Recheck:
    """`reopen` makes another Recheck for the same caller, for a background thread. With None, no thread is started."""

    def __init__(self, catalog: Catalog, app: AppCheck, reopen: Reopen | None) -> None:
        self._catalog = catalog
        self._app = app
        self._answers = app.answers
        self._reopen = reopen
        self.failed_pages: list[Entry] = []
        """The undated pages that the app failed on. Only their rendering could show whether they have changed."""

    def before_full_list(self) -> None:
        """A full list asks about every file anyway. Only its undated pages need their datestamps brought up to date."""
        deadline = time.monotonic() + FOREGROUND_SECONDS
        if not self._app.is_rate_limited:
            for _ in self._batches(EntryFilter.UNDATED_PAGE, 0, ""):
                if time.monotonic() > deadline:
                    break

    def before_incremental_list(self, since: int) -> None:
        self._start(EntryFilter.FILE_OR_UNDATED_PAGE, since, in_foreground=True)
        if self._catalog.status().has_pages and self._catalog.entries_by_path("", 1, EntryFilter.DATED_PAGE):
            self._start(EntryFilter.DATED_PAGE, since, in_foreground=self._reopen is None)

    def _start(self, kind: EntryFilter, since: int, *, in_foreground: bool) -> None:
        started = time.monotonic()
        due, after = self._answers.recheck_progress(kind)
        if 0 < due - self._catalog.time() < 3600:
            return
        # Under a rate limit, the list itself needs all the requests that the app allows.
        if in_foreground and not self._app.is_rate_limited:
            for reached in self._batches(kind, since, after):
                after = reached
                if time.monotonic() - started > FOREGROUND_SECONDS or self._answers.throttled_at():
                    self._answers.save_recheck_progress(kind, 0, after)
                    break
            else:
                took = time.monotonic() - started
                due = self._catalog.time() + took * PAUSE_FACTOR if took > FREE_SECONDS else 0
                self._answers.save_recheck_progress(kind, due, "")
                return
        if self._reopen and _background[kind].acquire(blocking=False):
            arguments = (self._reopen, kind, since, after)
            threading.Thread(target=_run_in_background, args=arguments, name="modoai-recheck", daemon=True).start()

    def continue_slowly(self, kind: EntryFilter, since: int, after: str) -> str | None:
        """Goes on, with a pause after each batch. Returns the path at which a rate limit stopped it, or None."""
        began_after = after
        if self._app.is_rate_limited:
            self._pause(kind, DEFAULT_WAIT * PAUSE_FACTOR, after)
        elif kind is EntryFilter.DATED_PAGE:
            self._pause(kind, HEAD_START_SECONDS, after)
        began = resumed = time.monotonic()
        try:
            for reached in self._batches(kind, since, after):
                after = reached
                self._pause(kind, (time.monotonic() - resumed) * PAUSE_FACTOR, after)
                resumed = time.monotonic()
        except Busy as limit:
            if after == began_after:  # The pause did not help. The caller's next list goes on from here.
                raise
            self._pause(kind, limit.retry_after * PAUSE_FACTOR, after)
            return after
        was_quick = kind is EntryFilter.DATED_PAGE and time.monotonic() - began < FREE_SECONDS
        due = 0 if was_quick else self._catalog.time() + FOREGROUND_SECONDS * PAUSE_FACTOR
        self._answers.save_recheck_progress(kind, due, "")
        return None

    def _pause(self, kind: EntryFilter, seconds: float, after: str) -> None:
        # No other recheck is due while this thread is at work, and one is soon due if it dies.
        self._answers.save_recheck_progress(kind, self._catalog.time() + seconds + FOREGROUND_SECONDS, after)
        time.sleep(seconds)

    def _batches(self, kind: EntryFilter, since: int, after: str) -> Iterator[str]:
        """Asks the app about one batch after another, and yields the last path of each."""
        batch_size = BatchSize()
        while entries := self._catalog.entries_by_path(after, batch_size.size, kind):
            replies = self._app.ask(entries, since)
            for entry, reply in replies:
                has_failed = entry.is_page and reply and reply.verdict is Verdict.FAILED
                if has_failed and kind is EntryFilter.FILE_OR_UNDATED_PAGE:
                    self.failed_pages.append(entry)
                after = entry.path
            batch_size.adjust(len(replies))
            yield after


def _run_in_background(reopen: Reopen, kind: EntryFilter, since: int, after: str | None) -> None:
    try:
        while after is not None:
            with reopen() as recheck:
                after = recheck.continue_slowly(kind, since, after)
    except Exception as error:
        log_once(f"asking the app about every file stopped early: {error}")
    finally:
        _background[kind].release()
