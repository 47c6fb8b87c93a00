"""A folder's digest covers all that decides what the catalog should hold about the folder's files.

The catalog keeps the digest for as long as the folder's entries stay as they are. A sweep that computes the same
digest again does not need to judge those files, or to compare them with the catalog.
"""

import hashlib
import marshal
import os
from collections.abc import Iterable, Mapping, Sequence
from operator import attrgetter

from modoai.provider.settings import Settings

_STAT_FIELDS = attrgetter("st_mode", "st_ino", "st_size", "st_mtime_ns", "st_ctime_ns")
"""The mode, and all that `disk.fingerprint` has."""
_MARSHAL_VERSION = 2
"""Later versions of marshal write two equal values differently if they are the same object."""


def of_site(settings: Settings, shadowed: Iterable[str]) -> bytes:
    """Returns a digest of what applies to every folder. That includes the process's user and groups."""
    return _digest([settings.rules_digest, settings.robots, sorted(shadowed), os.getuid(), os.getgid(), os.getgroups()])


def of_folder(
    site_digest: bytes, rules: Sequence[tuple[str, bytes, bool]], statuses: Mapping[str, os.stat_result]
) -> bytes:
    return _digest([site_digest, rules, "/".join(statuses), *map(_STAT_FIELDS, statuses.values())])


def _digest(value: list[object]) -> bytes:
    return hashlib.blake2b(marshal.dumps(value, _MARSHAL_VERSION), digest_size=16).digest()
