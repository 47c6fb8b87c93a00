"""`modoai restore`: writes the sites of an archive as they were at some time."""

from argparse import ArgumentParser, Namespace

from modoai.cli import snapshot_options, terminal, values
from modoai.harvester.archive.bag import Bag
from modoai.harvester.archive.mirror import Mirror
from modoai.harvester.archive.versioned.restore import restore


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("out", metavar="OUT", type=values.path, help="a new or empty folder")
    snapshot_options.configure(parser)
    parser.add_argument("--bag", action="store_true", help="write a BagIt bag in place of a mirror")


def run(arguments: Namespace) -> int:
    with snapshot_options.snapshot(arguments) as snapshot:
        with terminal.ProgressBar("Restoring", "files") as bar:
            restored = restore(snapshot, (Bag if arguments.bag else Mirror)(arguments.out), bar.advance)
        return snapshot_options.report(snapshot, f"{terminal.counted(restored.files, 'file')} restored", restored.lost)
