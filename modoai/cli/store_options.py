"""The arguments of the commands that use a store."""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Iterator
from contextlib import contextmanager

from modoai.cli import terminal, values
from modoai.exceptions import UsageError
from modoai.harvester.store.store import Store
from modoai.locks import lock
from modoai.search import engines


def configure(parser: ArgumentParser, *, engine: bool = False, required: bool = True) -> None:
    parser.add_argument("--store", metavar="DIR", type=values.path, required=required, help="the folder of the store")
    if engine:
        meaning = "tantivy, whoosh, or the URL of OpenSearch (default: the store's own)"
        parser.add_argument("--engine", metavar="ENGINE", type=_engine, help=meaning)


def _engine(text: str) -> str:
    try:
        return engines.checked(text)
    except UsageError as error:
        raise ArgumentTypeError(str(error)) from None


def check_without_store(arguments: Namespace) -> None:
    if not arguments.store and not (arguments.engine and engines.is_shared(arguments.engine)):
        raise UsageError("give --store DIR, or --engine with the URL of a shared index")


@contextmanager
def exclusive_lock(store: Store) -> Iterator[None]:
    """Holds the store's harvest lock. If another command has it, says so and waits."""
    path = store.folder / "harvest.lock"
    with lock(path, wait=False) as free:
        if not free:
            terminal.print_notice(f"Waiting for the other harvest in {store.folder} to end")
    with lock(path):
        yield
