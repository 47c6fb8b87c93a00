"""The arguments of the commands that use a store."""

from argparse import ArgumentParser
from pathlib import Path

from modoai.search import engines


def configure(parser: ArgumentParser, *, engine: bool = False) -> None:
    parser.add_argument("--store", metavar="DIR", type=Path, required=True, help="the folder of the store")
    if engine:
        parser.add_argument("--engine", choices=engines.NAMES, help="the search engine (default: the store's own)")
