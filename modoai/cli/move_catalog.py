"""`modoai move-catalog`: copies a site's SQLite catalog into PostgreSQL, with its id and its history."""

from argparse import ArgumentParser, Namespace

from modoai.cli import site_options, terminal
from modoai.exceptions import UsageError
from modoai.provider.commands import maintenance
from modoai.provider.web.middleware import settings_for


def configure(parser: ArgumentParser) -> None:
    site_options.configure(parser)
    parser.add_argument("--to", metavar="URL", required=True, help="the postgresql:// URL of the database")


def run(arguments: Namespace) -> int:
    options = site_options.read(arguments)
    target = settings_for({**options, "state": arguments.to})
    if target.shared_catalog is None:
        raise UsageError("--to needs a URL that starts with postgresql://")
    files = terminal.counted(maintenance.move(settings_for(options), target.shared_catalog), "file")
    print(f"Copied the catalog of {files} to {maintenance.describe_catalog(target)}. Now set `state` to that database.")
    return 0
