"""The folders that make up a site, and the URL prefix of each."""

import os
from collections.abc import Mapping
from typing import NamedTuple

from modoai.exceptions import Unavailable
from modoai.filters.hidden import hide_by_mode
from modoai.logs import log_once

EMPTY_MARKER = ".modoai-empty"


class Root(NamedTuple):
    prefix: str
    """The URL prefix. It starts and ends with a slash."""
    disk: str
    """The folder on the disk, with no symlink in its path."""
    configured_prefix: str
    """The prefix as the `root` option has it. For a per-user folder, that is a pattern such as `/~*/`."""


def resolve(configured: Mapping[str, str]) -> list[Root]:
    """Returns the roots as they are now, with symlinks and per-user folders resolved. The longest prefix is first."""
    roots: dict[str, Root] = {}
    for prefix, folder in sorted(configured.items(), key=lambda item: "*" not in item[0]):
        if "*" in prefix:
            roots.update((root.prefix, root) for root in _per_user(prefix, folder))
        else:
            roots[prefix] = Root(prefix, os.path.realpath(folder), prefix)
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
    except (FileNotFoundError, NotADirectoryError, PermissionError):
        return []
    except OSError as error:
        raise Unavailable(f"{homes} cannot be read: {error.strerror}") from None
    roots = []
    for user in users:
        # A user can make their folder a symlink, to another user's folder or to their own `.ssh`. It is left out.
        disk = os.path.realpath(homes + user) + inside
        if os.path.isdir(disk) and os.path.realpath(disk) == disk:
            roots.append(Root(prefix.replace("*", user), disk, prefix))
    return roots


def is_empty_or_missing(folder: str) -> bool:
    """Whether a folder cannot be read or has nothing but dotfiles, like an unmounted disk or a deploy in progress."""
    try:
        if hide_by_mode(os.stat(folder), folder, None):
            return True
        with os.scandir(folder) as entries:
            return not any(entry.name == EMPTY_MARKER or not entry.name.startswith(".") for entry in entries)
    except OSError:
        return True


def log_if_missing(folder: str) -> None:
    """Tells the webmaster of a root that counts as empty, since its name may be mistyped."""
    if not os.access(folder + "/", os.R_OK):
        log_once(f"the root {folder} is missing or unreadable, so it has no files to list")
