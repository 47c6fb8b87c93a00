"""The site's files as they are on the disk now, each with its audience or the reason that it is hidden."""

import os
import stat
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import BinaryIO, NamedTuple

from modoai.filters.audience import EVERYONE, NOBODY, Audience
from modoai.filters.hidden import Hidden, hide_by_mode
from modoai.filters.htaccess.scope import Scope
from modoai.provider import routes, urls
from modoai.provider.files import disk, folder_digest, mime, roots
from modoai.provider.files.disk import Gone
from modoai.provider.files.remote.stub_tree import StubTree
from modoai.provider.files.roots import Root
from modoai.provider.settings import Settings

MAX_FOLDER_LINKS = 2
"""Symlinks to folders along one path. Folders that link to each other would otherwise multiply."""


class File(NamedTuple):
    path: str
    disk: str
    status: os.stat_result
    audience: Audience
    stand_in: StubTree | None = None
    """Of a remote file, whose `disk` and `status` are those of its stub."""

    @property
    def size(self) -> int:
        return self.stand_in.size(self.disk) if self.stand_in else self.status.st_size

    def open(self) -> BinaryIO:
        return self.stand_in.open(self.disk) if self.stand_in else disk.open_file(self.disk, self.status)

    def start(self, size: int = mime.SNIFF_BYTES) -> bytes:
        with self.open() as stream:
            return stream.read(size)

    def version(self, stream: BinaryIO) -> str | None:
        """The fingerprint that the open file has now. None if a remote has changed since it was listed."""
        if self.stand_in:
            stream.close()  # Its connection is needed.
            return disk.fingerprint(self.status) if self.stand_in.is_current(self.disk) else None
        return disk.fingerprint(os.fstat(stream.fileno()))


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
    places: tuple[RuleScope, ...]
    """Its URL's place first. A symlink must not get round its target's rules, so that place follows."""
    links: int = 0

    @property
    def path(self) -> str:
        return self.places[0].path


class UnopenedFolder(NamedTuple):
    """A folder whose own `.htaccess` has yet to be read, which a sweep does as it lists the folder."""

    outside: Folder
    """Still under the rules of the folder above, so nothing in it may be judged by these."""

    def enter(self, descriptor: int) -> Folder | Hidden:
        places = []
        for path, above, by_name in self.outside.places:
            scope = above.enter(path, self.outside.disk, descriptor)
            if isinstance(scope, Hidden):
                return scope
            places.append(RuleScope(path, scope, by_name))
        return self.outside._replace(places=tuple(places))

    def open(self) -> Folder | Hidden:
        with disk.OpenFolder(self.outside.disk, self.outside.status) as descriptor:
            return self.enter(descriptor)


Found = File | Folder | Hidden


class Listing(NamedTuple):
    path: str
    disk: str
    contents: dict[str, Found | UnopenedFolder] | Hidden
    """By name, unless the folder turns out to be hidden."""
    seal: bytes | None = None
    is_as_sealed: bool = False
    """Then its files are left out of `contents`."""


class FileTree:
    """It remembers the folders that it has entered, so each request and each sweep makes its own."""

    def __init__(self, settings: Settings) -> None:
        self.roots = roots.resolve(settings.folders)
        self.outermost = Scope.empty(
            settings.base_url, {root.prefix: root.disk for root in self.roots}, is_local=not settings.stand_ins
        )
        self.file_tests = self.outermost.server.files
        self.links: dict[str, str] = {}
        """The target on the disk of each symlink met, by its path."""
        self._settings = settings
        self._covered = {
            **{root.prefix.rstrip("/"): Hidden("shadowed by another root") for root in self.roots},
            **{settings.mount + route: Hidden("shadowed by the endpoint") for route in routes.ALL},
        }
        self._state_folders = set(map(str, settings.caches))
        self._entered: dict[tuple[Root, tuple[str, ...]], Found | None] = {}

    def walk(self, start: str = "/", sealed: Mapping[str, bytes] = {}) -> Iterator[Listing]:
        """Each folder at or below `start`. `sealed` has the seals of those whose files are known."""
        tops = [self.find(start), *(self._top(root) for root in self.roots if _is_below(root.prefix, start))]
        waiting: list[Folder | UnopenedFolder] = [top for top in tops if isinstance(top, Folder)]
        basis = folder_digest.basis(self._settings, self._covered)
        while waiting:
            listing = self._list(waiting.pop(), basis, sealed)
            if not isinstance(listing.contents, Hidden):
                waiting += [found for found in listing.contents.values() if isinstance(found, (Folder, UnopenedFolder))]
            yield listing

    def find(self, path: str) -> Found | None:
        """A final slash asks for a folder."""
        root, names = self._locate(path)
        if root is None:
            return None
        if names[-1]:
            return self._descend(root, names)
        found = self._descend(root, names[:-1])
        return None if isinstance(found, File) else found

    def guard(self, path: str) -> Audience:
        """Who may ask for `path`, by the rules of the last visible folder on the way, whatever is there."""
        root, names = self._locate(path)
        audience = EVERYONE
        if root is not None:
            along = (self._descend(root, names[:depth]) for depth in reversed(range(len(names))))
            for place in next((found.places for found in along if isinstance(found, Folder)), ()):
                verdict = place.scope.judge(path, names[-1], as_file=False)
                audience &= NOBODY if isinstance(verdict, Hidden) else verdict
        return audience.with_index_only if self._settings.index_only_patterns.match(path) else audience

    def _locate(self, path: str) -> tuple[Root | None, tuple[str, ...]]:
        if urls.names(path) is not None:
            for root in self.roots:
                if (path + "/").startswith(root.prefix):
                    return root, tuple(path[len(root.prefix) :].split("/"))
        return None, ()

    def _descend(self, root: Root, names: tuple[str, ...]) -> Found | None:
        found = self._top(root)
        for depth, name in enumerate(names, 1):
            if not isinstance(found, Folder):
                return None if isinstance(found, File) else found
            above, found = found, self._entered.get((root, names[:depth]))
            if found is None:
                with suppress(Gone), disk.OpenFolder(above.disk, above.status) as descriptor:
                    judged = self._judge(above, descriptor, name, disk.status_in(descriptor, name))
                    found = judged.open() if isinstance(judged, UnopenedFolder) else judged
                if isinstance(found, Folder):
                    self._entered[root, names[:depth]] = found
        return found

    def _top(self, root: Root) -> Found | None:
        if (root, ()) not in self._entered:
            try:
                status = disk.status_of_real_folder(root.disk)
                outer = RuleScope(root.prefix, self.outermost), *self._places_in_other_roots(root)
                found = (
                    hide_by_mode(status, root.disk, None)
                    or UnopenedFolder(Folder(root, root.disk, status, outer)).open()
                )
            except Gone:
                found = None
            self._entered[root, ()] = self._settings.names.excluded(root.prefix) or found
        return self._entered[root, ()]

    def _places_in_other_roots(self, root: Root) -> Iterator[RuleScope]:
        """A root that lies inside another is under the `.htaccess` files on the way there."""
        for other in self.roots:
            if _is_below(root.disk + "/", other.disk + "/"):
                scope, path, folder = self.outermost, other.prefix, other.disk
                for name in root.disk[len(other.disk) + 1 :].split("/"):
                    with disk.OpenFolder(folder, disk.status_of_real_folder(folder)) as descriptor:
                        entered = scope.enter(path, folder, descriptor)
                    if isinstance(entered, Hidden):
                        raise Gone(entered.reason)
                    scope, path, folder = entered, f"{path}{name}/", f"{folder}/{name}"
                yield RuleScope(path, scope, by_name=False)

    def _list(self, ahead: Folder | UnopenedFolder, basis: bytes, sealed: Mapping[str, bytes]) -> Listing:
        folder = ahead.outside if isinstance(ahead, UnopenedFolder) else ahead
        try:
            with disk.OpenFolder(folder.disk, folder.status) as descriptor:
                inside = ahead.enter(descriptor) if isinstance(ahead, UnopenedFolder) else ahead
                if isinstance(inside, Hidden):
                    return Listing(folder.path, folder.disk, inside)
                return self._read(inside, descriptor, basis, sealed.get(folder.path))
        except (Gone, PermissionError) as error:
            return Listing(folder.path, folder.disk, _unopened(error))

    def _read(self, folder: Folder, descriptor: int, basis: bytes, known: bytes | None) -> Listing:
        statuses = {}
        contents: dict[str, Found | UnopenedFolder] = {}
        for name in os.listdir(descriptor):
            try:
                statuses[name] = os.stat(name, dir_fd=descriptor, follow_symlinks=False)
            except FileNotFoundError:
                continue
            except PermissionError as error:
                contents[name] = _unopened(error)
        others = {name: status for name, status in statuses.items() if not stat.S_ISREG(status.st_mode)}
        # What a symlink leads to may change while nothing here does.
        has_links = others and any(stat.S_ISLNK(status.st_mode) for status in others.values())
        rules = [(path, scope.version, by_name) for path, scope, by_name in folder.places]
        seal = None if has_links else folder_digest.of(basis, rules, statuses)
        is_as_sealed = seal is not None and seal == known
        tests_before = self.file_tests.count
        for name, status in (others if is_as_sealed else statuses).items():
            try:
                contents[name] = self._judge(folder, descriptor, name, status)
            except FileNotFoundError:
                continue
            except (Gone, PermissionError) as error:
                contents[name] = _unopened(error)
        if self.file_tests.count > tests_before:
            seal = None  # A rule has tested another file, which may come or go while nothing here changes.
        return Listing(folder.path, folder.disk, contents, seal, is_as_sealed)

    def _judge(self, folder: Folder, descriptor: int, name: str, status: os.stat_result) -> Found | UnopenedFolder:
        if hidden := self._covered.get(folder.path + name):
            return hidden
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
        stand_in = settings.stand_ins.get(folder.root.prefix)
        is_empty = not status.st_size and not stand_in
        for above, scope, by_name in folder.places:
            path = above + name
            verdict = (by_name and settings.names.hide_file(path, name)) or scope.judge(path, name, is_empty=is_empty)
            if isinstance(verdict, Hidden):
                return verdict
            if verdict is not EVERYONE:
                audience &= verdict
            if settings.index_only and settings.index_only_patterns.match(path):
                audience = audience.with_index_only
        return File(folder.path + name, where, status, audience, stand_in)

    def _subfolder(self, folder: Folder, name: str, where: str, status: os.stat_result) -> UnopenedFolder | Hidden:
        if where in self._state_folders:
            return Hidden("the state folder")
        outer = [RuleScope(f"{path}{name}/", scope, by_name) for path, scope, by_name in folder.places]
        for path, scope, by_name in outer:
            if hidden := (by_name and self._settings.names.hide_folder(path, name)) or scope.ignores(name):
                return hidden
        return UnopenedFolder(Folder(folder.root, where, status, tuple(outer), folder.links))

    def _follow(self, folder: Folder, name: str) -> Found:
        root, real = folder.root, os.path.realpath(f"{folder.disk}/{name}")
        if (folder.disk + "/").startswith(real + "/"):
            return Hidden("a symlink to a folder above it")
        if not real.startswith(root.disk + "/"):
            return Hidden("a symlink that leaves the root")
        if not all(place.scope.follows_symlinks() for place in folder.places):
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
        door = self._subfolder(folder, name, target.disk, target.status)
        linked = door.open() if isinstance(door, UnopenedFolder) else door
        if isinstance(linked, Hidden):
            return linked
        return Folder(root, target.disk, target.status, linked.places + target.places, folder.links + 1)


def _unopened(error: Exception) -> Hidden:
    return Hidden(f"cannot be opened ({error})")


def _is_below(path: str, folder: str) -> bool:
    return path != folder and path.startswith(folder)
