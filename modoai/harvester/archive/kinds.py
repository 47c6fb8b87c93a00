"""The kinds of archive, by the names of their flags and settings."""

from modoai.harvester.archive.archive import Archive
from modoai.harvester.archive.bag import Bag
from modoai.harvester.archive.mirror import Mirror
from modoai.harvester.archive.warc import Warc

KINDS: dict[str, type[Archive]] = {each.kind: each for each in (Mirror, Warc, Bag)}
