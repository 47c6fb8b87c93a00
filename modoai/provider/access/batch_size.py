"""Chooses how many catalog entries to judge at a time.

Each batch costs a query and, with a wrapped app, a thread. So large batches are cheaper. But time limits are checked
only between batches, and entries beyond the end of a page are judged for nothing.
"""

from time import monotonic

SMALLEST, LARGEST = 8, 500
BATCH_SECONDS = 0.25
MOST_BATCH_SECONDS = 0.5
"""A batch ends early after this long. Its size is only a guess, and slow pages may follow quick files."""


class BatchSize:
    def __init__(self) -> None:
        self.size = SMALLEST
        self._started = monotonic()

    def adjust(self, judged: int, wanted: float = LARGEST) -> None:
        """Sets the next size from the time that `judged` entries took. `wanted` is how many more are likely needed."""
        now = monotonic()
        affordable = judged * BATCH_SECONDS / max(now - self._started, 1e-6)
        self.size = int(max(SMALLEST, min(LARGEST, 8 * self.size, affordable, wanted)))
        self._started = now
