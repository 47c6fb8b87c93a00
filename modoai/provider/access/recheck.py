"""Finds changes in the app's answers, which leave no trace on the disk.

Only a caller can be asked for, since we keep nobody's credentials. So their own request starts the pass.
"""

import threading
import time
from collections.abc import Iterator
from pathlib import Path

from modoai.exceptions import Busy
from modoai.filters.answer import Verdict
from modoai.filters.app_client import AppClient
from modoai.filters.caller import Caller
from modoai.logs import log_once
from modoai.provider.access.app_check import AppCheck
from modoai.provider.access.app_health import DEFAULT_WAIT
from modoai.provider.access.batch_size import BatchSize
from modoai.provider.access.visibility import Visibility
from modoai.provider.catalog.app_answers import AppAnswers
from modoai.provider.catalog.catalog import Catalog
from modoai.provider.settings import Settings

FOREGROUND_SECONDS = 2.0
FREE_SECONDS = 0.25
"""A pass that takes less is made for every incremental list."""
REST_FACTOR = 4
"""Longer work is followed by a rest this many times as long."""

_background = threading.Lock()


def before_list(settings: Settings, sight: Visibility, asking: AppCheck, since: int | None) -> None:
    started, ledger = time.monotonic(), asking.ledger
    if since is None:
        # A full list asks about every file anyway, so it needs only its dynamic pages dated.
        if not asking.is_rate_limited:
            for _ in _batches(sight, asking, 0, "", pages_only=True):
                if time.monotonic() - started > FOREGROUND_SECONDS:
                    break
        return
    due, after = ledger.recheck_progress()
    if 0 < due - time.time() < 3600:
        return
    if not asking.is_rate_limited:  # Otherwise the list itself needs all the requests that the app allows.
        for reached in _batches(sight, asking, since, after):
            after = reached
            if time.monotonic() - started > FOREGROUND_SECONDS or ledger.was_throttled_lately():
                ledger.save_recheck_progress(0, after)
                break
        else:
            took = time.monotonic() - started
            ledger.save_recheck_progress(time.time() + took * REST_FACTOR if took > FREE_SECONDS else 0, "")
            return
    if settings.app_timeout is not None and _background.acquire(blocking=False):
        arguments = (settings, sight.catalog.folder, sight.caller, asking.visitor, since, after)
        threading.Thread(target=_go_on, args=arguments, name="modoai-recheck", daemon=True).start()


def _batches(sight: Visibility, asking: AppCheck, since: int, after: str, *, pages_only: bool = False) -> Iterator[str]:
    """Asks the app about one batch after another, and yields the last path of each."""
    stride = BatchSize()
    while entries := sight.catalog.entries_by_path(after, stride.size, pages_only=pages_only):
        asked = list(filter(sight.may_ask_app, entries))
        replies = asking.ask(asked, since)
        for entry, reply in zip(asked, replies, strict=False):
            if entry.is_page and reply.verdict is Verdict.FAILED and not pages_only:
                sight.leave_out(entry)  # Only its rendering could show whether it has changed.
        stride.adjust()
        after = entries[-1].path if len(replies) == len(asked) else asked[len(replies) - 1].path
        yield after


def _go_on(settings: Settings, state: Path, caller: Caller, visitor: AppClient, since: int, after: str) -> None:
    try:
        with Catalog(state) as catalog:
            ledger = AppAnswers(catalog, visitor)

            def rest(seconds: float) -> None:
                # Not due while this thread is at it, and soon due if it dies.
                ledger.save_recheck_progress(time.time() + seconds + FOREGROUND_SECONDS, after)
                time.sleep(seconds)

            if ledger.was_throttled_lately():
                rest(DEFAULT_WAIT * REST_FACTOR)
            while True:
                sight, resumed, began_after = Visibility(settings, catalog, caller, visitor), time.monotonic(), after
                assert sight.inquiry
                try:
                    for reached in _batches(sight, sight.inquiry, since, after):
                        after = reached
                        rest((time.monotonic() - resumed) * REST_FACTOR)
                        resumed = time.monotonic()
                    break
                except Busy as limit:
                    if after == began_after:  # The pause did not help. The caller's next list goes on from here.
                        raise
                    rest(max(limit.retry_after, 1) * REST_FACTOR)
            ledger.save_recheck_progress(time.time() + FOREGROUND_SECONDS * REST_FACTOR, "")
    except Exception as error:
        log_once(f"asking the app about every file stopped early: {error}")
    finally:
        _background.release()
