"""Finds the folders that have no records only because their rules cannot be judged."""

import math
import os
import time
from collections import deque
from collections.abc import Iterator
from contextlib import suppress

from modoai.filters.caller import Caller
from modoai.filters.hidden import Hidden
from modoai.provider.files.file import File
from modoai.provider.files.folders import SiteFolders
from modoai.provider.files.tree import FileTree, Folder, Found
from modoai.provider.settings import Settings


def warnings(settings: Settings, caller: Caller, seconds: float = math.inf) -> Iterator[str]:
    """Yields one line for each such folder. The search starts at the top, and ends when `seconds` have passed."""
    tree = FileTree(settings, SiteFolders(settings))
    deadline = time.monotonic() + seconds
    waiting = deque(root.prefix for root in tree.roots)
    reported = set()
    while waiting and time.monotonic() < deadline:
        path = waiting.popleft()
        found = tree.find(path)
        if isinstance(found, Folder):
            files, folders = _entries(found.disk, deadline)
            waiting += [f"{path}{name}/" for name in folders]
            reason = _doubt_of_all(tree, [path + name for name in files], caller, deadline)
        else:
            reason = _doubt(found, caller)
        # Subfolders are mostly hidden by the same rule, so each reason is reported once.
        if reason and reason not in reported:
            reported.add(reason)
            yield f"every file in {path} is hidden, because its rules cannot be judged: {reason}"


def _entries(folder: str, deadline: float) -> tuple[list[str], list[str]]:
    """Returns the names of the files, and those of the folders."""
    files: list[str] = []
    folders: list[str] = []
    with suppress(OSError), os.scandir(folder) as entries:
        for entry in entries:
            (folders if entry.is_dir(follow_symlinks=False) else files).append(entry.name)
            if time.monotonic() > deadline:
                break
    return files, sorted(folders)


def _doubt_of_all(tree: FileTree, paths: list[str], caller: Caller, deadline: float) -> str | None:
    """Returns a reason if some files are in doubt and all others are hidden. It stops looking at the deadline."""
    reason = None
    for path in paths:
        found = tree.find(path)
        doubt = _doubt(found, caller)
        if isinstance(found, File) and not doubt:
            return None
        reason = reason or doubt
        if time.monotonic() > deadline:
            break
    return reason


def _doubt(found: Found | None, caller: Caller) -> str | None:
    if isinstance(found, Hidden) and found.in_doubt:
        return found.reason
    if isinstance(found, File) and found.audience.doubts:
        audience = found.audience
        if audience.is_unavailable(caller) or not audience.admits(caller):
            return audience.doubts[0]
    return None
