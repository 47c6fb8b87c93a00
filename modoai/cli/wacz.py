"""`modoai wacz`: packs an archive into one file that a browser can replay."""

from argparse import ArgumentParser, Namespace

from modoai.cli import snapshot_options, terminal, values
from modoai.harvester.archive.versioned import wacz


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", type=values.path, help="a new file, such as site.wacz")
    snapshot_options.configure(parser)


def run(arguments: Namespace) -> int:
    with snapshot_options.snapshot(arguments) as snapshot:
        with terminal.ProgressBar("Checking", "records") as bar:
            written = wacz.write(snapshot, arguments.file, bar.advance)
        return snapshot_options.report(snapshot, f"{terminal.counted(written.pages, 'page')} packed", written.lost)
