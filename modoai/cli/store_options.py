"""The arguments of the commands that use a store."""

from argparse import ArgumentParser
from collections.abc import Iterator
from contextlib import contextmanager

from modoai.cli import terminal, values
from modoai.harvester.store import Store
from modoai.locks import lock
from modoai.search import engines


def configure(parser: ArgumentParser, *, engine: bool = False) -> None:
    parser.add_argument("--store", metavar="DIR", type=values.path, required=True, help="the folder of the store")
    if engine:
        parser.add_argument("--engine", choices=engines.NAMES, help="the search engine (default: the store's own)")


@contextmanager
def alone_in(store: Store) -> Iterator[None]:
    path = store.folder / "harvest.lock"
    with lock(path, wait=False) as free:
        if not free:
            terminal.say(f"Waiting for the other harvest in {store.folder} to end")
    with lock(path):
        yield
