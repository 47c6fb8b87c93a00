"""Puts a time limit on calls into the wrapped app, which may never return."""

import threading
from collections.abc import Callable, Sequence
from time import monotonic
from typing import Generic, TypeVar

from modoai.exceptions import Unavailable

MAX_STUCK_THREADS = 32
MAX_TIMEOUTS_IN_A_ROW = 3

Item = TypeVar("Item")
Value = TypeVar("Value")


class Unresponsive(Unavailable):
    """So many calls hang that making more would not help."""


def map_within(seconds: float | None, call: Callable[[Item], Value], items: Sequence[Item]) -> list[Value | Exception]:
    """Calls `call` on each item. Returns for each the result, the exception, or a TimeoutError after `seconds`.

    The items share one thread, because passing each to a thread would cost as much as a quick call does.
    A thread cannot be killed, so one that hangs is abandoned and a new one takes the remaining items.
    """
    if seconds is None:
        return [_attempt(call, item) for item in items]
    outcomes: list[Value | Exception] = []
    timeouts = 0
    while len(outcomes) < len(items):
        if timeouts >= MAX_TIMEOUTS_IN_A_ROW or _stuck_threads() >= MAX_STUCK_THREADS:
            raise Unresponsive("the wrapped app has stopped answering")
        thread = _CallThread(call, items[len(outcomes) :])
        done = thread.wait(seconds)
        outcomes += done
        if len(outcomes) < len(items):
            outcomes.append(TimeoutError(f"no answer within {seconds:g} seconds"))
            timeouts = 1 if done else timeouts + 1
    return outcomes


def extend() -> None:
    """Restarts the time limit of the current call. A long call uses this to show that it is making progress."""
    if isinstance(thread := threading.current_thread(), _CallThread):
        thread.last_progress = monotonic()


def has_passed() -> bool:
    """Whether the current call has run out of time, so that nobody waits for its result any more."""
    return isinstance(thread := threading.current_thread(), _CallThread) and thread.abandoned


def _attempt(call: Callable[[Item], Value], item: Item) -> Value | Exception:
    try:
        return call(item)
    except Exception as error:
        return error
    except SystemExit as error:
        return RuntimeError(f"exit({error})")


def _stuck_threads() -> int:
    return sum(isinstance(thread, _CallThread) and thread.abandoned for thread in threading.enumerate())


class _CallThread(threading.Thread, Generic[Item, Value]):
    def __init__(self, call: Callable[[Item], Value], items: Sequence[Item]) -> None:
        super().__init__(name="modoai-subrequest", daemon=True)
        self._call = call
        self._items = items
        self._outcomes: list[Value | Exception] = []
        self.last_progress = monotonic()
        self.abandoned = False

    def run(self) -> None:
        for item in self._items:
            if self.abandoned:
                return
            self._outcomes.append(_attempt(self._call, item))
            self.last_progress = monotonic()

    def wait(self, seconds: float) -> list[Value | Exception]:
        """Starts the thread, and returns the outcomes up to the first item that takes too long."""
        self.start()
        while self.is_alive() and (left := self.last_progress + seconds - monotonic()) > 0:
            self.join(left)
        self.abandoned = self.is_alive()
        return self._outcomes.copy()
