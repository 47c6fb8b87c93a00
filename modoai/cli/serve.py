from argparse import ArgumentParser, Namespace

from modoai.cli import hosting, site_options, terminal
from modoai.provider.middleware import ModOAI, settings_for


def configure(parser: ArgumentParser) -> None:
    site_options.configure(parser)
    hosting.configure(parser, port=8000)


def run(arguments: Namespace) -> int:
    options = site_options.read(arguments)
    app = ModOAI(None, **options)
    listener, url = hosting.listen(arguments)
    terminal.say(f"Serving {url}/ with OAI-PMH at {url}{settings_for(options).mount}")
    hosting.serve(app, listener, arguments)
    return 0
