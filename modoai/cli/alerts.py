import json
from argparse import ArgumentParser, Namespace
from pathlib import Path

from modoai.cli import portal_file, store_options, terminal
from modoai.exceptions import printable
from modoai.harvester.index import sync
from modoai.harvester.store.store import Store
from modoai.locks import lock
from modoai.portal import alerts
from modoai.portal.index_reader import IndexSnapshot
from modoai.search import synonyms
from modoai.search.corpus import PUBLIC, Corpus


def configure(parser: ArgumentParser) -> None:
    store_options.configure(parser)
    parser.add_argument("--config", metavar="FILE", type=Path, required=True, help="with [smtp] and [[subscriptions]]")
    parser.add_argument("--json", action="store_true", help="print a line of JSON for each subscription")


def run(arguments: Namespace) -> int:
    path = arguments.config
    failed = False
    portal = portal_file.portal_options(path)
    smtp = portal_file.smtp(path)
    subscriptions = portal_file.subscriptions(path)
    home = portal.get("base_url", "").rstrip("/")
    sender = alerts.Sender(portal.get("name", "modoai"), home, portal.get("admin_email"))
    with Store(arguments.store) as store, lock(store.folder / "alerts.lock"):
        portal_file.describe_sources(path, store)
        snapshot = IndexSnapshot(Corpus(sync.open_index(store, store.engine), PUBLIC), synonyms.FOLDER)
        for delivery in alerts.send_all(store, snapshot, subscriptions, smtp, sender):
            for repair in delivery.repairs:
                terminal.print_notice(f"The subscription of {delivery.email}: {repair}")
            if delivery.error:
                failed = True
                terminal.print_error(f"the digest for {delivery.email} waits for the next run: {delivery.error}")
            if arguments.json:
                print(json.dumps(delivery._asdict()))
            elif not delivery.error:
                print(printable(f"{delivery.email}: {delivery.records:,} new for {delivery.query or 'everything'}"))
    return int(failed)
