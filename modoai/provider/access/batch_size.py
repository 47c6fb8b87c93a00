"""How many entries to take at a time.

Each batch costs a query and, with an app, a thread. But the app is asked about a whole batch, so a
large one overruns a time limit, and what lies past the end of a page was asked for nothing.
"""

from time import monotonic

LEAST, MOST = 8, 500
BATCH_SECONDS = 0.25


class BatchSize:
    def __init__(self) -> None:
        self.size = LEAST
        self._started = monotonic()

    def adjust(self, wanted: float = MOST) -> None:
        """Call after each batch. `wanted` is how many more entries are likely to be of use."""
        now = monotonic()
        affordable = self.size * BATCH_SECONDS / max(now - self._started, 1e-6)
        self.size, self._started = int(max(LEAST, min(MOST, 8 * self.size, affordable, wanted))), now
