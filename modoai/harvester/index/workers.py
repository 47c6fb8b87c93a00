"""Converts records in worker processes, so that indexing uses more than one core."""

import gc
import os
import signal
import threading
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from multiprocessing import active_children, get_context, parent_process
from typing import TypeVar

from modoai.exceptions import ModoaiError
from modoai.harvester.store.stored_record import StoredRecord

MIN_RECORDS = 300
"""Fewer records are not worth starting workers for."""
MAX_WORKERS = 3
"""More would outrun the engine, which adds documents in one thread, and their documents would pile up in memory."""
_CHUNK_RECORDS, _CHUNK_BYTES = 200, 200_000
_CHUNKS_AHEAD = 8

# Python warns that another thread may hold a lock at the fork. The workers use none of those locks.
warnings.filterwarnings("ignore", ".*use of fork", DeprecationWarning, "multiprocessing.popen_fork")

Result = TypeVar("Result")


class RecordConverter:
    """Converts records in a pool of processes, or in the calling process if there is no pool."""

    def __init__(self, pool: ProcessPoolExecutor | None = None) -> None:
        self._pool = pool

    def map(self, convert: Callable[[StoredRecord], Result], records: Iterable[StoredRecord]) -> Iterator[Result]:
        """Yields the results in the order of the records. `convert` and its results must be picklable."""
        if self._pool is None:
            yield from map(convert, records)
            return
        pending = deque[Future[list[Result]]]()
        for chunk in _chunks(records):
            pending.append(self._pool.submit(_convert_all, convert, chunk))
            if len(pending) > _CHUNKS_AHEAD:
                yield from pending.popleft().result()
        while pending:
            yield from pending.popleft().result()


@contextmanager
def started(record_count: int, *, may_fork: bool) -> Iterator[RecordConverter]:
    """Starts the workers for this many records. They are forked, so no other thread may be analysing words."""
    count = min(_cores(), MAX_WORKERS)
    pool = _forked_pool(count) if may_fork and count > 1 and record_count >= MIN_RECORDS else None
    if pool is None:
        yield RecordConverter()
        return
    try:
        yield RecordConverter(pool)
    except BrokenProcessPool:
        raise ModoaiError("an indexing process was killed, perhaps for lack of memory: run the command again") from None
    finally:
        pool.shutdown(cancel_futures=True)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _forked_pool(count: int) -> ProcessPoolExecutor | None:
    """Returns None if the system allows no more processes or threads, or has no semaphores, as without /dev/shm."""
    others = set(active_children())
    try:
        pool = ProcessPoolExecutor(count, get_context("fork"), _set_up_worker)
        pool.submit(int).result()  # Forks now, before the engine takes a lock that the workers would inherit.
    except (OSError, RuntimeError):
        for worker in set(active_children()) - others:
            worker.kill()
            worker.join()
        return None
    return pool


def _set_up_worker() -> None:
    gc.freeze()  # The parent's garbage may include connections, which only the parent may close.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    """A worker shares its parent's locks on the store, so it must not outlive a parent that was killed."""
    if parent := parent_process():
        parent.join()
        os._exit(1)


def _convert_all(convert: Callable[[StoredRecord], Result], records: list[StoredRecord]) -> list[Result]:
    return list(map(convert, records))


def _chunks(records: Iterable[StoredRecord]) -> Iterator[list[StoredRecord]]:
    chunk, size = [], 0
    for record in records:
        chunk.append(record)
        size += sum(len(each.stored_metadata or "") + len(each.stored_terms or "") for each in record.variants)
        if size >= _CHUNK_BYTES or len(chunk) == _CHUNK_RECORDS:
            yield chunk
            chunk, size = [], 0
    if chunk:
        yield chunk
