"""Chooses how many catalog entries to judge at a time.

Each batch costs a query and, with a wrapped app, a thread. So large batches are cheaper. But the app is asked about
the whole batch, so a large one can overrun a time limit, and entries beyond the end of a page are judged for nothing.
"""

from time import monotonic

SMALLEST, LARGEST = 8, 500
BATCH_SECONDS = 0.25


class BatchSize:
    def __init__(self) -> None:
        self.size = SMALLEST
        self._started = monotonic()

    def adjust(self, wanted: float = LARGEST) -> None:
        """Sets the next size from the time that the last batch took. `wanted` is how many more are likely needed."""
        now = monotonic()
        affordable = self.size * BATCH_SECONDS / max(now - self._started, 1e-6)
        self.size = int(max(SMALLEST, min(LARGEST, 8 * self.size, affordable, wanted)))
        self._started = now
