from argparse import ArgumentParser, Namespace
from contextlib import suppress

from modoai.cli import hosting, site_options, terminal
from modoai.filters.caller import Caller
from modoai.provider.commands import doubts
from modoai.provider.web.middleware import ModOAI, settings_for

CHECK_SECONDS = 0.3
"""How long the rules are checked before serving starts. The first sweep logs what a large site has beyond that."""


def configure(parser: ArgumentParser) -> None:
    site_options.configure(parser)
    hosting.configure(parser, port=8000)


def run(arguments: Namespace) -> int:
    options = site_options.read(arguments)
    app = ModOAI(None, **options)
    listener, url = hosting.listen(arguments)
    settings = settings_for(options)
    terminal.print_notice(f"Serving {url}/ with OAI-PMH at {url}{settings.mount}")
    with suppress(OSError):  # A failing disk is reported by the requests that meet it.
        for warning in doubts.warnings(settings, Caller(), CHECK_SECONDS):
            terminal.print_notice(f"WARNING: {warning}")
    hosting.serve(app, listener, arguments)
    return 0
