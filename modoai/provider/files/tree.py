"""Finds the site's files on the disk, each with the audience that may see it or the reason why it is hidden."""

import os
import stat
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import NamedTuple

from modoai.filters.audience import EVERYONE, NOBODY, Audience
from modoai.filters.hidden import Hidden, hide_by_mode
from modoai.filters.htaccess.scope import Scope
from modoai.provider import routes, urls
from modoai.provider.files import disk, folder_digest, roots
from modoai.provider.files.disk import Gone
from modoai.provider.files.file import File
from modoai.provider.files.folders import SiteFolders
from modoai.provider.files.roots import Root
from modoai.provider.settings import Settings

TOO_LONG = Hidden("its URL is too long for a catalog in PostgreSQL", in_doubt=True)
MAX_FOLDER_LINKS = 2
"""The most symlinks to folders in one path. Without a limit, folders that link to each other give endless paths."""


class RuleScope(NamedTuple):
    """A path under which a folder is known, and the `.htaccess` rules that hold for it there."""

    path: str
    scope: Scope
    by_name: bool = True
    """Whether the rules for names apply to this path too."""


class Folder(NamedTuple):
    root: Root
    disk: str
    status: os.stat_result
    scopes: tuple[RuleScope, ...]
    """All rules that hold here. The first are those of its URL. If a symlink led here, the target's rules follow."""
    links: int = 0
    """How many symlinks to folders its path has."""

    @property
    def path(self) -> str:
        return self.scopes[0].path


class UnopenedFolder(NamedTuple):
    """A folder whose own `.htaccess` has not been read yet. A sweep reads it when it opens the folder to list it."""

    unentered: Folder
    """The folder with the rules of its parent only. Nothing in the folder may be judged by those alone."""

    def enter(self, descriptor: int) -> Folder | Hidden:
        scopes = []
        for path, above, by_name in self.unentered.scopes:
            scope = above.enter(path, self.unentered.disk, descriptor)
            if isinstance(scope, Hidden):
                return scope
            scopes.append(RuleScope(path, scope, by_name))
        return self.unentered._replace(scopes=tuple(scopes))

    def open(self) -> Folder | Hidden:
        with disk.OpenFolder(self.unentered.disk, self.unentered.status) as descriptor:
            return self.enter(descriptor)


Found = File | Folder | Hidden


class Listing(NamedTuple):
    path: str
    disk: str
    contents: dict[str, Found | UnopenedFolder] | Hidden
    """What the folder has, by name, or the reason why the whole folder is hidden."""
    digest: bytes | None = None
    is_unchanged: bool = False
    """The digest is the known one. The folder's regular files are then left out of `contents`."""


class FileTree:
    """It remembers the folders that it has entered and their rules. So each request and each sweep makes its own."""

    def __init__(self, settings: Settings, folders: SiteFolders) -> None:
        self.roots = roots.resolve(folders.roots)
        self.digests = folders.digests
        self._stub_trees = folders.stub_trees
        self._outermost = outermost = Scope.empty(
            settings.base_url, {root.prefix: root.disk for root in self.roots}, is_local=not self._stub_trees
        )
        self.accounts = outermost.accounts
        self.doubts = outermost.doubts
        self.file_tests = outermost.server.files
        self.links: dict[str, str] = {}
        """Maps the path of each symlink that was met to its target on the disk."""
        self._settings = settings
        self._shadowed = {
            **{root.prefix.rstrip("/"): Hidden("shadowed by another root") for root in self.roots},
            **{settings.mount + route: Hidden("shadowed by the endpoint") for route in routes.ALL},
        }
        self._state_folders = set(map(str, folders.default_states))
        self._entered: dict[tuple[Root, tuple[str, ...]], Found | None] = {}

    def ignore_root(self, root: Root) -> None:
        """From now on, nothing is found in that root, and its folder is not touched."""
        self._entered[root, ()] = None

    def walk(self, start: str = "/", known: Mapping[str, bytes] = {}) -> Iterator[Listing]:
        """Yields each folder at or below `start`. `known` has the digests of those whose files the catalog has."""
        tops = [self.find(start), *(self._root_folder(root) for root in self.roots if _is_below(root.prefix, start))]
        waiting: list[Folder | UnopenedFolder] = [top for top in tops if isinstance(top, Folder)]
        site_digest = folder_digest.of_site(self._settings, self._shadowed)
        while waiting:
            listing = self._list(waiting.pop(), site_digest, known)
            if not isinstance(listing.contents, Hidden):
                waiting += [found for found in listing.contents.values() if isinstance(found, (Folder, UnopenedFolder))]
            yield listing

    def find(self, path: str) -> Found | None:
        """Returns what is at a path, or None if there is nothing. A path with a final slash finds only a folder."""
        root, names = self._locate(path)
        if root is None:
            return None
        if names[-1]:
            return self._descend(root, names)
        found = self._descend(root, names[:-1])
        return None if isinstance(found, File) else found

    def audience_of_url(self, path: str) -> Audience:
        """Returns who may request `path`, whether or not a file is there. The nearest visible folder's rules decide."""
        root, names = self._locate(path)
        audience = EVERYONE
        if root is not None:
            along = (self._descend(root, names[:depth]) for depth in reversed(range(len(names))))
            for rules in next((found.scopes for found in along if isinstance(found, Folder)), ()):
                verdict = rules.scope.judge(path, names[-1], as_file=False)
                audience &= NOBODY if isinstance(verdict, Hidden) else verdict
        return audience.with_index_only if self._settings.index_only_patterns.match(path) else audience

    def _locate(self, path: str) -> tuple[Root | None, tuple[str, ...]]:
        if urls.names(path) is not None:
            for root in self.roots:
                if (path + "/").startswith(root.prefix):
                    return root, tuple(path[len(root.prefix) :].split("/"))
        return None, ()

    def _descend(self, root: Root, names: tuple[str, ...]) -> Found | None:
        found = self._root_folder(root)
        for depth, name in enumerate(names, 1):
            if not isinstance(found, Folder):
                return None if isinstance(found, File) else found
            above = found
            found = self._entered.get((root, names[:depth]))
            if found is None:
                with suppress(Gone), disk.OpenFolder(above.disk, above.status) as descriptor:
                    judged = self._judge(above, descriptor, name, disk.status_in(descriptor, name))
                    found = judged.open() if isinstance(judged, UnopenedFolder) else judged
                if isinstance(found, Folder):
                    self._entered[root, names[:depth]] = found
        return found

    def _root_folder(self, root: Root) -> Found | None:
        if (root, ()) not in self._entered:
            try:
                status = disk.status_of_real_folder(root.disk)
                outer = RuleScope(root.prefix, self._outermost), *self._scopes_in_other_roots(root)
                found = (
                    hide_by_mode(status, root.disk, None)
                    or UnopenedFolder(Folder(root, root.disk, status, outer)).open()
                )
            except Gone:
                found = None
            self._entered[root, ()] = self._settings.name_rules.excluded(root.prefix) or found
        return self._entered[root, ()]

    def _scopes_in_other_roots(self, root: Root) -> Iterator[RuleScope]:
        """If the root lies inside another root, yields the rules of the `.htaccess` files on the way from that one."""
        for other in self.roots:
            if _is_below(root.disk + "/", other.disk + "/"):
                scope, path, folder = self._outermost, other.prefix, other.disk
                for name in root.disk[len(other.disk) + 1 :].split("/"):
                    with disk.OpenFolder(folder, disk.status_of_real_folder(folder)) as descriptor:
                        entered = scope.enter(path, folder, descriptor)
                    if isinstance(entered, Hidden):
                        raise Gone(entered.reason)
                    scope, path, folder = entered, f"{path}{name}/", f"{folder}/{name}"
                yield RuleScope(path, scope, by_name=False)

    def _list(self, waiting_folder: Folder | UnopenedFolder, site_digest: bytes, known: Mapping[str, bytes]) -> Listing:
        folder = waiting_folder.unentered if isinstance(waiting_folder, UnopenedFolder) else waiting_folder
        try:
            with disk.OpenFolder(folder.disk, folder.status) as descriptor:
                inside = (
                    waiting_folder.enter(descriptor) if isinstance(waiting_folder, UnopenedFolder) else waiting_folder
                )
                if isinstance(inside, Hidden):
                    return Listing(folder.path, folder.disk, inside)
                return self._read(inside, descriptor, site_digest, known.get(folder.path))
        except (Gone, PermissionError) as error:
            return Listing(folder.path, folder.disk, _cannot_open(error))

    def _read(self, folder: Folder, descriptor: int, site_digest: bytes, known: bytes | None) -> Listing:
        statuses = {}
        contents: dict[str, Found | UnopenedFolder] = {}
        for name in os.listdir(descriptor):
            try:
                statuses[name] = os.stat(name, dir_fd=descriptor, follow_symlinks=False)
            except FileNotFoundError:
                continue
            except PermissionError as error:
                contents[name] = _cannot_open(error)
        others = {name: status for name, status in statuses.items() if not stat.S_ISREG(status.st_mode)}
        # A symlink's target may change while nothing in this folder does, so such a folder gets no digest.
        has_links = any(stat.S_ISLNK(status.st_mode) for status in others.values())
        rules = [(path, scope.version, by_name) for path, scope, by_name in folder.scopes]
        digest = None if has_links else folder_digest.of_folder(site_digest, rules, statuses)
        is_unchanged = digest is not None and digest == known
        tests_before = self.file_tests.count
        for name, status in (others if is_unchanged else statuses).items():
            try:
                contents[name] = self._judge(folder, descriptor, name, status)
            except FileNotFoundError:
                continue
            except (Gone, PermissionError) as error:
                contents[name] = _cannot_open(error)
        if self.file_tests.count > tests_before:
            digest = None  # A rule has tested another file, which may come or go while nothing here changes.
        return Listing(folder.path, folder.disk, contents, digest, is_unchanged)

    def _judge(self, folder: Folder, descriptor: int, name: str, status: os.stat_result) -> Found | UnopenedFolder:
        if hidden := self._shadowed.get(folder.path + name):
            return hidden
        if self._settings.is_too_long(folder.path + name):
            return TOO_LONG
        if stat.S_ISLNK(status.st_mode):
            return self._follow(folder, name)
        if hidden := hide_by_mode(status, name, descriptor):
            return hidden
        where = f"{folder.disk}/{name}"
        if stat.S_ISDIR(status.st_mode):
            return self._subfolder(folder, name, where, status)
        return self._file(folder, name, where, status, EVERYONE)

    def _file(self, folder: Folder, name: str, where: str, status: os.stat_result, audience: Audience) -> Found:
        settings = self._settings
        stub_tree = self._stub_trees.get(folder.root.prefix)
        is_empty = not status.st_size and not stub_tree
        for above, scope, by_name in folder.scopes:
            path = above + name
            hidden = settings.name_rules.hide_file(path, name) if by_name else None
            verdict = hidden or scope.judge(path, name, is_empty=is_empty)
            if isinstance(verdict, Hidden):
                return verdict
            if verdict is not EVERYONE:
                audience &= verdict
            if settings.index_only and settings.index_only_patterns.match(path):
                audience = audience.with_index_only
        if folder.root.configured_prefix in settings.front_served:
            audience = audience.with_front_served
        return File(folder.path + name, where, status, audience, stub_tree)

    def _subfolder(self, folder: Folder, name: str, where: str, status: os.stat_result) -> UnopenedFolder | Hidden:
        if where in self._state_folders:
            return Hidden("the state folder")
        outer = [RuleScope(f"{path}{name}/", scope, by_name) for path, scope, by_name in folder.scopes]
        for path, scope, by_name in outer:
            hidden = self._settings.name_rules.hide_folder(path, name) if by_name else None
            if hidden := hidden or scope.ignores(name):
                return hidden
        return UnopenedFolder(Folder(folder.root, where, status, tuple(outer), folder.links))

    def _follow(self, folder: Folder, name: str) -> Found:
        """Judges a symlink. It is under both its own rules and those of its target."""
        root, real = folder.root, os.path.realpath(f"{folder.disk}/{name}")
        if (folder.disk + "/").startswith(real + "/"):
            return Hidden("a symlink to a folder above it")
        if not real.startswith(root.disk + "/"):
            return Hidden("a symlink that leaves the root")
        if not all(rules.scope.follows_symlinks() for rules in folder.scopes):
            return Hidden("a symlink, and Options leaves out FollowSymLinks")
        self.links[folder.path + name] = real
        # In a loop of symlinks, realpath stops at one of them.
        looped = os.path.islink(real) or not os.path.exists(real)
        target = None if looped else self._descend(root, tuple(real[len(root.disk) + 1 :].split("/")))
        match target:
            case None:
                return Hidden("a symlink that leads nowhere")
            case Hidden(reason, in_doubt):
                return Hidden(f"a symlink to what is hidden: {reason}", in_doubt)
            case File():
                return self._file(folder, name, target.disk, target.status, target.audience)
        if folder.links >= MAX_FOLDER_LINKS:
            return Hidden(f"more than {MAX_FOLDER_LINKS} symlinks to folders on one path")
        unopened = self._subfolder(folder, name, target.disk, target.status)
        linked = unopened.open() if isinstance(unopened, UnopenedFolder) else unopened
        if isinstance(linked, Hidden):
            return linked
        return Folder(root, target.disk, target.status, linked.scopes + target.scopes, folder.links + 1)


def _cannot_open(error: Exception) -> Hidden:
    return Hidden(f"cannot be opened ({error})")


def _is_below(path: str, folder: str) -> bool:
    return path != folder and path.startswith(folder)
