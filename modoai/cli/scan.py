"""`modoai scan`: builds a site's catalog and extracts its text before the first harvest."""

from argparse import ArgumentParser, Namespace

from modoai.cli import site_options, terminal
from modoai.provider.commands import maintenance, prebuild
from modoai.provider.web.middleware import settings_for


def configure(parser: ArgumentParser) -> None:
    site_options.configure(parser)
    parser.add_argument("--text", action="store_true", help="also prepare the format `text`, which takes longer")


def run(arguments: Namespace) -> int:
    settings = settings_for(site_options.read(arguments))
    with terminal.ProgressBar("Scanning", "files") as bar:
        scanned = prebuild.scan(settings, bar.advance, with_sections=arguments.text)
    files = terminal.counted(scanned.files, "file")
    print(f"{files} in the catalog at {maintenance.describe_catalog(settings)}; read the text of {scanned.read:,}")
    return 0
