"""Timing, and the rows of the table."""

import statistics
import time
from collections.abc import Callable
from typing import NamedTuple

Work = Callable[[], object]


class Row(NamedTuple):
    work: str
    ours: str
    peer: str
    result: str
    target: str = ""
    met: bool | None = None

    def __str__(self) -> str:
        return f"| {' | '.join(self[:-1])} | { {True: 'yes', False: '**no**', None: ''}[self.met] } |"


def seconds(work: Work) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def side_by_side(*works: Work, rounds: int = 7) -> list[float]:
    """Returns the median time of each function. They take turns, so that load on the machine affects all alike."""
    timings = [[seconds(work) for work in works] for _ in range(rounds + 1)]
    return [statistics.median(column) for column in zip(*timings[1:], strict=True)]


def duration(value: float) -> str:
    return f"{value:.2f} s" if value >= 1 else f"{value * 1000:.{int(value < 0.02)}f} ms"


def faster(work: str, ours: float, peer: str, theirs: float, target: float | None) -> Row:
    goal = ("", None) if target is None else (f"≥ {target:g}", theirs / ours >= target)
    return Row(work, duration(ours), f"{peer}: {duration(theirs)}", f"{theirs / ours:.2f} times as fast", *goal)


def slower(work: str, ours: float, peer: str, theirs: float, limit: float | None) -> Row:
    goal = ("", None) if limit is None else (f"≤ {limit:g}", ours / theirs <= limit)
    return Row(work, duration(ours), f"{peer}: {duration(theirs)}", f"{ours / theirs:.2f} times as long", *goal)


def smaller(work: str, ours: int, peer: str, theirs: int, limit: float | None) -> Row:
    goal = ("", None) if limit is None else (f"≤ {limit:g}", ours / theirs <= limit)
    return Row(
        work, f"{ours / 1e6:.1f} MB", f"{peer}: {theirs / 1e6:.1f} MB", f"{ours / theirs:.2f} of the size", *goal
    )


def within(work: str, megabytes: float, limit: int) -> Row:
    return Row(work, f"{megabytes:.0f} MB", "", "", f"≤ {limit} MB", megabytes <= limit)
