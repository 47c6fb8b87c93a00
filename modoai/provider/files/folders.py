"""Where a site's files and its state are on the local disk."""

import os
import stat
import tempfile
from functools import cached_property
from pathlib import Path

from platformdirs import user_cache_path

from modoai.exceptions import Unavailable
from modoai.provider.files.digests import ContentDigests
from modoai.provider.files.remote import address
from modoai.provider.files.remote.stub_tree import StubTree
from modoai.provider.settings import Settings, short_digest


class SiteFolders:
    """Make one for each site and process, since it keeps the connections to remote storage."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        remote_roots = {prefix: address.public(url) for prefix, url in settings.remote_urls.items()}
        self.public_roots = {**settings.local_roots, **remote_roots}
        """The roots as they were configured, but without any password."""
        self.default_states = user_cache_path("modoai").resolve(), Path(tempfile.gettempdir(), f"modoai-{os.getuid()}")
        """Where state goes if `state` is not set. The second is for an account with no home folder."""
        self.digests = ContentDigests(self.state)

    @cached_property
    def stub_trees(self) -> dict[str, StubTree]:
        """The local tree of stubs for each remote root, by its URL prefix."""
        return {
            prefix: StubTree(
                address.Address(url, address.options_for(prefix, self._settings.storage_options)),
                self.state().resolve() / "remotes" / short_digest([prefix, address.public(url)]),
            )
            for prefix, url in self._settings.remote_urls.items()
        }

    @cached_property
    def roots(self) -> dict[str, str]:
        """Each root's folder on the local disk, by its URL prefix. For a remote root, that is its stub tree."""
        return {**self._settings.local_roots, **{prefix: str(each.tree) for prefix, each in self.stub_trees.items()}}

    def refresh_stub_trees(self) -> None:
        """Raises Unavailable if a remote is down."""
        for stub_tree in self.stub_trees.values():
            stub_tree.refresh()

    def try_to_refresh_stub_trees(self) -> None:
        """Goes on if a remote is down. Its stub tree's `last_failure` then says so."""
        for stub_tree in self.stub_trees.values():
            stub_tree.try_to_refresh()

    def state(self) -> Path:
        """Returns the state folder, and creates it if it is missing. With a shared catalog, it holds only caches."""
        settings = self._settings
        if settings.state:
            settings.state.mkdir(mode=0o700, parents=True, exist_ok=True)
            return settings.state
        identity: list[object] = [sorted(self.public_roots.items()), settings.mount, settings.base_url]
        if settings.shared_catalog:
            identity.append([address.public(settings.shared_catalog.url), settings.shared_catalog.site])
        name = short_digest(identity)
        try:
            return _private_folder(self.default_states[0], name)
        except OSError:
            return _private_folder(self.default_states[1], name)


def _private_folder(parent: Path, name: str) -> Path:
    parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    status = parent.lstat()
    if status.st_uid != os.getuid() or (stat.S_ISDIR(status.st_mode) and status.st_mode & 0o022):
        raise Unavailable(f"{parent} is not private to this user: set `state` to a folder that is")
    (parent / name).mkdir(mode=0o700, exist_ok=True)
    return parent / name
