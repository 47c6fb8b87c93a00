"""Lists the files that one caller would be given, and says why each of the others is hidden."""

import os
from collections.abc import Iterator
from typing import NamedTuple

from modoai.filters.caller import Caller
from modoai.filters.hidden import Hidden
from modoai.filters.secrets import SAMPLE_BYTES, secret_warning
from modoai.provider.access.rules import Access, access_by_rules
from modoai.provider.files import disk
from modoai.provider.files.file import File
from modoai.provider.files.folders import SiteFolders
from modoai.provider.files.tree import FileTree
from modoai.provider.settings import Settings


class AuditLine(NamedTuple):
    path: str
    access: Access
    reason: str = ""
    warning: str = ""


def audit(settings: Settings, caller: Caller) -> Iterator[AuditLine]:
    folders = SiteFolders(settings)
    folders.refresh_stub_trees()
    tree = FileTree(settings, folders)
    for root in tree.roots:
        if isinstance(top := tree.find(root.prefix) or Hidden("cannot be opened"), Hidden):
            yield from _all_hidden(root.prefix.rstrip("/"), root.disk, top)
    for path, where, contents, _, _ in tree.walk():
        if isinstance(contents, Hidden):
            yield from _all_hidden(path.rstrip("/"), where, contents)
            continue
        for name, found in contents.items():
            if isinstance(found, File):
                yield _of_file(found, caller)
            elif isinstance(found, Hidden):
                yield from _all_hidden(path + name, f"{where}/{name}", found)


def _of_file(file: File, caller: Caller) -> AuditLine:
    audience = file.audience
    access = access_by_rules(audience, caller, public=True)
    reason = "matches index_only" if access is Access.INDEX else ""
    if access is Access.NONE:
        needs = "admits only certain users" if audience.challenge(caller) is not None else "refuses this caller"
        return AuditLine(
            file.path, access, "; ".join([f"{audience.origin}: the access rule {needs}", *audience.doubts])
        )
    if audience.is_unavailable(caller):
        reason = f"unavailable for now, so it gets neither a record nor a tombstone: {audience.outage_reason}"
        return AuditLine(file.path, Access.NONE, "; ".join([reason, *audience.doubts]))
    try:
        warning = secret_warning(file.path, file.read_start(SAMPLE_BYTES))
    except disk.Gone as gone:
        return AuditLine(file.path, Access.NONE, f"cannot be opened ({gone})")
    return AuditLine(file.path, access, reason, warning)


def _all_hidden(path: str, where: str, hidden: Hidden) -> Iterator[AuditLine]:
    """Yields a line for each file in a hidden folder. For anything else, or an unreadable folder, it yields one."""
    inside = [] if os.path.islink(where) else [f"{top}/{name}" for top, _, names in os.walk(where) for name in names]
    for file in inside:
        yield AuditLine(path + file.removeprefix(where), Access.NONE, f"in {path}/: {hidden.reason}")
    if not inside:
        yield AuditLine(path or "/", Access.NONE, hidden.reason)
