"""The time and the memory of a poll of many sources that have not changed."""

from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from benchmarks import sites, stub_repository
from benchmarks.measure import Row, side_by_side, slower, within

FEW, MANY = 100, 1000
HOSTS = 20
LINEAR_LIMIT = 1.2 * MANY / FEW
"""Linear growth, with a fifth more for the noise in timings."""

_papers = stub_repository.papers(10, lambda number: (f"Paper {number}", "A paper"))
_NO_CHANGES = (
    b'<OAI-PMH xmlns="http://www.openarchives.org/OAI/2.0/"><responseDate>2021-01-01T00:00:00Z</responseDate>'
    b'<error code="noRecordsMatch"/></OAI-PMH>'
)


def run(scratch: Path) -> Iterator[Row]:
    few, many = scratch / "few", scratch / "many"
    with ExitStack() as stack:
        hosts = [stack.enter_context(stub_repository.answering(answer)) for _ in range(HOSTS)]
        urls = [f"{hosts[number % HOSTS]}/{number}" for number in range(MANY)]
        sites.run("harvest", *urls[:FEW], "--store", few)
        sites.run("harvest", *urls, "--store", many)
        of_few, of_many = side_by_side(partial(poll, few, FEW), partial(poll, many, MANY), rounds=3)
        peak = sites.peak_megabytes("harvest", "--store", many)
    yield slower(f"A poll of {MANY:,} sources", of_many, f"{FEW} sources", of_few, LINEAR_LIMIT)
    yield within("Its memory", peak, 300)


def answer(arguments: dict[str, str]) -> bytes:
    return _NO_CHANGES if "from" in arguments else _papers(arguments)


def poll(store: Path, sources: int) -> None:
    assert sites.run("harvest", "--store", store).count(": 0 added, 0 updated, 0 deleted\n") == sources
