"""`modoai restamp`: gives every record a new datestamp, after a catalog was restored from a backup."""

from argparse import ArgumentParser, Namespace

from modoai.cli import site_options, terminal
from modoai.provider.commands import maintenance
from modoai.provider.web.middleware import settings_for


def configure(parser: ArgumentParser) -> None:
    site_options.configure(parser)


def run(arguments: Namespace) -> int:
    settings = settings_for(site_options.read(arguments))
    records = terminal.counted(maintenance.restamp(settings), "record")
    print(f"Stamped {records} afresh in the catalog at {maintenance.describe_catalog(settings)}")
    return 0
