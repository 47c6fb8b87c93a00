"""Calls into foreign code that may never return."""

import threading
from collections.abc import Callable, Sequence
from time import monotonic
from typing import Generic, TypeVar

from modoai.exceptions import Unavailable

MAX_STUCK_THREADS = 32
MAX_TIMEOUTS_IN_A_ROW = 3

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


class Unresponsive(Unavailable):
    """So many calls hang that it is no use to make more."""


def map_within(
    seconds: float | None, call: Callable[[Item], Outcome], items: Sequence[Item]
) -> list[Outcome | Exception]:
    """Each item's outcome, or its exception, or a TimeoutError.

    The items share one thread, since handing each over would cost as much as a quick call does.
    A thread cannot be killed, so one that hangs is left behind and another takes the remaining items.
    """
    if seconds is None:
        return [_attempt(call, item) for item in items]
    outcomes: list[Outcome | Exception] = []
    timeouts = 0
    while len(outcomes) < len(items):
        if timeouts >= MAX_TIMEOUTS_IN_A_ROW or _stuck_threads() >= MAX_STUCK_THREADS:
            raise Unresponsive("the wrapped app has stopped answering")
        run = _Run(call, items[len(outcomes) :])
        done = run.wait(seconds)
        outcomes += done
        if len(outcomes) < len(items):
            outcomes.append(TimeoutError(f"no answer within {seconds:g} seconds"))
            timeouts = 1 if done else timeouts + 1
    return outcomes


def extend() -> None:
    """Start the current call's time afresh, since it is getting on."""
    if isinstance(thread := threading.current_thread(), _Run):
        thread.progressed = monotonic()


def _attempt(call: Callable[[Item], Outcome], item: Item) -> Outcome | Exception:
    try:
        return call(item)
    except Exception as error:
        return error
    except SystemExit as error:
        return RuntimeError(f"exit({error})")


def _stuck_threads() -> int:
    return sum(isinstance(thread, _Run) and thread.abandoned for thread in threading.enumerate())


class _Run(threading.Thread, Generic[Item, Outcome]):
    def __init__(self, call: Callable[[Item], Outcome], items: Sequence[Item]) -> None:
        super().__init__(name="modoai-subrequest", daemon=True)
        self._call, self._items = call, items
        self._outcomes: list[Outcome | Exception] = []
        self.progressed = monotonic()
        self.abandoned = False

    def run(self) -> None:
        for item in self._items:
            if self.abandoned:
                return
            self._outcomes.append(_attempt(self._call, item))
            self.progressed = monotonic()

    def wait(self, seconds: float) -> list[Outcome | Exception]:
        """The outcomes up to the first item that takes too long."""
        self.start()
        while self.is_alive() and (left := self.progressed + seconds - monotonic()) > 0:
            self.join(left)
        self.abandoned = self.is_alive()
        return self._outcomes.copy()
