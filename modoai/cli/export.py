"""`modoai export`: prints a store's records as JSON Lines."""

import json
from argparse import ArgumentParser, Namespace

from modoai.cli import store_options
from modoai.harvester.store.store import Store


def configure(parser: ArgumentParser) -> None:
    store_options.configure(parser)
    parser.add_argument(
        "--format", metavar="PREFIX", help="the metadata to print, of a store that holds several formats"
    )


def run(arguments: Namespace) -> int:
    with Store(arguments.store, reading=True) as store:
        for record in store.all_records():
            variants = [variant for variant in record.variants if arguments.format in (None, variant.prefix)]
            line = {
                "source": record.source.url,
                "identifier": record.identifier,
                "datestamp": record.datestamp,
                "deleted": record.deleted,
                "sets": record.sets,
                "metadata": variants[0].metadata if variants else None,
            }
            print(json.dumps(line))
    return 0
