from argparse import ArgumentParser, Namespace
from pathlib import Path

from modoai.cli import hosting, portal_file, store_options, terminal
from modoai.harvester.index import sync
from modoai.harvester.store.store import Store
from modoai.portal.app import Portal
from modoai.search import engines


def configure(parser: ArgumentParser) -> None:
    store_options.configure(parser, engine=True, required=False)
    parser.add_argument("--config", metavar="FILE", type=Path, help="a TOML file with [portal] and the sources")
    hosting.configure(parser, port=8080)


def run(arguments: Namespace) -> int:
    store_options.check_without_store(arguments)
    app = Portal(arguments.store, engine=arguments.engine, **portal_file.portal_options(arguments.config))
    if arguments.store:
        with Store(arguments.store, reading=True) as store:
            portal_file.describe_sources(arguments.config, store)
            sync.update_in_subprocess(store, arguments.engine or store.engine)
    else:
        engines.open_shared(arguments.engine)  # Report a wrong URL now, and not on every request.
    listener, url = hosting.listen(arguments)
    terminal.print_notice(f"The portal is at {url}/")
    hosting.serve(app, listener, arguments)
    return 0
