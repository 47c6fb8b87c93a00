"""`modoai serve`: serves a folder as a site with an OAI-PMH endpoint."""

from argparse import ArgumentParser, Namespace
from contextlib import suppress

from modoai.cli import hosting, site_options, terminal
from modoai.filters.caller import Caller
from modoai.provider.commands import undecided_folders
from modoai.provider.web.middleware import ModOAI, settings_for

CHECK_SECONDS = 0.3
"""The time limit for checking the access rules at startup. On a large site, the first scan logs the other warnings."""


def configure(parser: ArgumentParser) -> None:
    site_options.configure(parser)
    hosting.configure(parser, port=8000)


def run(arguments: Namespace) -> int:
    options = site_options.read(arguments)
    app = ModOAI(None, **options)
    listener, url = hosting.listen(arguments)
    settings = settings_for(options)
    terminal.print_notice(f"Serving {url}/ with OAI-PMH at {url}{settings.mount}")
    with suppress(OSError):  # If the disk is failing, the requests that need it will report that.
        for warning in undecided_folders.warnings(settings, Caller(), CHECK_SECONDS):
            terminal.print_notice(f"WARNING: {warning}")
    hosting.serve(app, listener, arguments)
    return 0
