"""The folders that make up a site, and the URL prefix of each."""

import os
from collections.abc import Mapping
from typing import NamedTuple

from modoai.exceptions import Unavailable

EMPTY_MARKER = ".modoai-empty"


class Root(NamedTuple):
    prefix: str
    """The URL prefix. It starts and ends with a slash."""
    disk: str
    """The folder on the disk, with no symlink in its path."""


def resolve(configured: Mapping[str, str]) -> list[Root]:
    """Returns the roots as they are now, with symlinks and per-user folders resolved. The longest prefix is first."""
    roots: dict[str, Root] = {}
    for prefix, folder in sorted(configured.items(), key=lambda item: "*" not in item[0]):
        if "*" in prefix:
            roots.update((root.prefix, root) for root in _per_user(prefix, folder))
        else:
            roots[prefix] = Root(prefix, os.path.realpath(folder))
    return sorted(roots.values(), key=lambda root: -len(root.prefix))


def top_folders(configured: Mapping[str, str]) -> dict[str, str]:
    """Returns the folders whose loss would look like the deletion of a root. For `/home/*/www` it is `/home/`."""
    return {
        prefix.partition("*")[0]: folder.partition("*")[0] if "*" in prefix else folder
        for prefix, folder in configured.items()
    }


def _per_user(prefix: str, pattern: str) -> list[Root]:
    homes, _, inside = pattern.partition("*")
    try:
        users = [name for name in os.listdir(homes) if not name.startswith(".")]
    except FileNotFoundError:
        return []
    except OSError as error:
        raise Unavailable(f"{homes} cannot be read: {error.strerror}") from None
    roots = []
    for user in users:
        # A user can make their folder a symlink, to another user's folder or to their own `.ssh`. It is left out.
        disk = os.path.realpath(homes + user) + inside
        if os.path.isdir(disk) and os.path.realpath(disk) == disk:
            roots.append(Root(prefix.replace("*", user), disk))
    return roots


def is_empty_or_missing(folder: str) -> bool:
    """Whether a folder has nothing but dotfiles, as an unmounted disk or a deploy in progress does."""
    try:
        with os.scandir(folder) as entries:
            return not any(entry.name == EMPTY_MARKER or not entry.name.startswith(".") for entry in entries)
    except OSError:
        return True
