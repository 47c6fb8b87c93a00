"""`modoai export`: prints a store's records as JSON Lines."""

import json
from argparse import ArgumentParser, Namespace
from dataclasses import asdict

from modoai.cli import store_options
from modoai.harvester.index import text
from modoai.harvester.store.store import Store


def configure(parser: ArgumentParser) -> None:
    store_options.configure(parser)
    parser.add_argument(
        "--format", metavar="PREFIX", help="the metadata to print, of a store that holds several formats"
    )
    parser.add_argument("--text", action="store_true", help="also print the sections of each record's text")


def run(arguments: Namespace) -> int:
    with Store(arguments.store, reading=True) as store:
        for record in store.all_records():
            variants = [variant for variant in record.variants if arguments.format in (None, variant.prefix)]
            line: dict[str, object] = {
                "source": record.source.url,
                "identifier": record.identifier,
                "datestamp": record.datestamp,
                "deleted": record.deleted,
                "sets": record.sets,
                "metadata": next((each.metadata for each in variants if each.stored_metadata), None),
            }
            if arguments.text:
                found = next(
                    filter(None, (text.read(xml or "") for each in variants for xml in (each.terms, each.metadata))),
                    None,
                )
                line["sections"] = [asdict(section) for section in found[0]] if found else None
            print(json.dumps(line))
    return 0
