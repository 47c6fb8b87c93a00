"""A folder's seal is a digest of all that decides what the catalog should hold of its files.

The catalog keeps it for as long as the folder's entries stay as they are. A sweep that comes to the same
seal again need not judge those files, nor compare them.
"""

import hashlib
import marshal
import os
from collections.abc import Iterable, Mapping, Sequence
from operator import attrgetter

from modoai.provider.settings import Settings

_FACTS = attrgetter("st_mode", "st_ino", "st_size", "st_mtime_ns", "st_ctime_ns")
"""The mode, and all that `disk.fingerprint` has."""
_BY_VALUE = 2
"""Later versions of marshal write equal values differently where they are one object."""


def basis(settings: Settings, shadowed: Iterable[str]) -> bytes:
    """What holds for every folder. Not each user may read the same files."""
    return _digest([settings.rules, settings.robots, sorted(shadowed), os.getuid(), os.getgid(), os.getgroups()])


def of(basis: bytes, rules: Sequence[tuple[str, bytes, bool]], statuses: Mapping[str, os.stat_result]) -> bytes:
    return _digest([basis, rules, "/".join(statuses), *map(_FACTS, statuses.values())])


def _digest(value: list[object]) -> bytes:
    return hashlib.blake2b(marshal.dumps(value, _BY_VALUE), digest_size=16).digest()
