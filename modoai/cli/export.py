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
            versions = [version for version in record.versions if arguments.format in (None, version.prefix)]
            line = {
                "source": record.source.url,
                "identifier": record.identifier,
                "datestamp": record.datestamp,
                "deleted": record.deleted,
                "sets": record.sets,
                "metadata": versions[0].metadata if versions else None,
            }
            print(json.dumps(line))
    return 0
