"""`modoai sources --check`: names the sources that need attention."""

import json
import time
from typing import NamedTuple

from modoai.exceptions import ModoaiError, printable
from modoai.harvester.store import history
from modoai.harvester.store.history import SourceHealth
from modoai.harvester.store.store import Store
from modoai.protocol import datestamps


class SourceProblem(NamedTuple):
    source: str
    problem: str
    last_success: str | None
    error: str | None


def run(store: Store, max_age: float | None, *, as_json: bool) -> int:
    """Prints a line for each source with a problem, and returns the exit status."""
    oldest = time.time() - max_age if max_age else 0
    if not (sources := history.health(store)):
        raise ModoaiError(f"{store.folder} has no sources, so there is nothing to check")
    problems = [problem for source in sources if (problem := _problem(source, oldest))]
    for problem in problems:
        print(json.dumps(problem._asdict()) if as_json else printable(_describe(problem)))
    return 1 if problems else 0


def _problem(source: SourceHealth, oldest: float) -> SourceProblem | None:
    if not source.has_answered:
        kind = "unanswered"
    elif source.error is not None:
        kind = "failed"
    elif source.last_success is None:
        kind = "unfinished"
    elif source.last_success + 1 <= oldest:  # The stored time is rounded down to a second.
        kind = "stale"
    else:
        return None
    last_success = None if source.last_success is None else datestamps.write(source.last_success)
    return SourceProblem(source.url, kind, last_success, source.error)


def _describe(problem: SourceProblem) -> str:
    texts = {
        "unanswered": f"has never answered: {problem.error}",
        "failed": f"failed (last success: {problem.last_success or 'none yet'}): {problem.error}",
        "unfinished": "no harvest has finished yet",
        "stale": f"stale (last success: {problem.last_success})",
    }
    return f"{problem.source}: {texts[problem.problem]}"
