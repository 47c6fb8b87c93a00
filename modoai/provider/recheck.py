"""Finds changes in the app's answers, which leave no trace on the disk.

Only a caller can be asked for, since we keep nobody's credentials. So their own request starts the pass.
"""

import threading
import time
from collections.abc import Iterator
from pathlib import Path

from modoai.filters.caller import Caller
from modoai.filters.subrequest import Visitor
from modoai.provider.catalog import Catalog
from modoai.provider.inquiry import Inquiry
from modoai.provider.ledger import Ledger
from modoai.provider.settings import Settings
from modoai.provider.sight import Sight
from modoai.provider.stride import Stride
from modoai.reporting import tell

FOREGROUND_SECONDS = 2.0
FREE_SECONDS = 0.25
"""A pass that takes less is made for every incremental list."""
REST_FACTOR = 4
"""Longer work is followed by a rest this many times as long."""

_background = threading.Lock()


def before_list(settings: Settings, sight: Sight, asking: Inquiry, since: int | None) -> None:
    started, ledger = time.monotonic(), asking.ledger
    if since is None:
        # A full list asks about every file anyway, so it needs only its dynamic pages dated.
        for _ in _batches(sight, 0, "", pages_only=True):
            if time.monotonic() - started > FOREGROUND_SECONDS:
                break
        return
    due, after = ledger.recheck_progress()
    if 0 < due - time.time() < 3600:
        return
    for reached in _batches(sight, since, after):
        if time.monotonic() - started > FOREGROUND_SECONDS:
            ledger.save_recheck_progress(0, reached)
            if settings.app_timeout is not None and _background.acquire(blocking=False):
                arguments = (settings, sight.catalog.folder, sight.caller, asking.visitor, since, reached)
                threading.Thread(target=_go_on, args=arguments, name="modoai-recheck", daemon=True).start()
            return
    took = time.monotonic() - started
    ledger.save_recheck_progress(time.time() + took * REST_FACTOR if took > FREE_SECONDS else 0, "")


def _batches(sight: Sight, since: int, after: str, *, pages_only: bool = False) -> Iterator[str]:
    stride = Stride()
    while entries := sight.catalog.entries_by_path(after, stride.size, pages_only=pages_only):
        sight.look_at(entries, since)
        stride.adjust()
        after = entries[-1].path
        yield after


def _go_on(settings: Settings, state: Path, caller: Caller, visitor: Visitor, since: int, after: str) -> None:
    try:
        with Catalog(state) as catalog:
            ledger, resumed = Ledger(catalog, visitor), time.monotonic()
            for reached in _batches(Sight(settings, catalog, caller, visitor), since, after):
                rest = (time.monotonic() - resumed) * REST_FACTOR
                # Not due while this thread is at it, and soon due if it dies.
                ledger.save_recheck_progress(time.time() + rest + FOREGROUND_SECONDS, reached)
                time.sleep(rest)
                resumed = time.monotonic()
            ledger.save_recheck_progress(time.time() + FOREGROUND_SECONDS * REST_FACTOR, "")
    except Exception as error:
        tell(f"asking the app about every file stopped early: {error}")
    finally:
        _background.release()
