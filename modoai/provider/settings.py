"""The middleware's options, and what follows from them."""

import hashlib
import os
import stat
import tempfile
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from platformdirs import user_cache_path

from modoai.exceptions import Unavailable
from modoai.extractors.analysis import Analysis
from modoai.extractors.builtin import EXTRACTORS
from modoai.extractors.extractor import Extractor
from modoai.filters.hidden import NameRules
from modoai.filters.patterns import Patterns
from modoai.provider import coverage, urls
from modoai.provider.coverage import Coverage, Pattern
from modoai.provider.files.remote import address
from modoai.provider.files.remote.stub_tree import StubTree
from modoai.provider.formats.plugin import MetadataFormat

FolderName = str | os.PathLike[str]
Pages = Iterable[str] | Callable[[], Iterable[str]]


@dataclass(frozen=True)
class Settings:
    roots: Mapping[str, str] = field(repr=False)
    """By prefix: an absolute path, or the URL of a remote, which may hold a password."""
    mount: str
    base_url: str | None
    name: str | None
    admin_email: str | None
    state: Path | None
    exclude: tuple[Pattern, ...]
    include: tuple[Pattern, ...]
    index_only: tuple[Pattern, ...]
    inline_limit: int
    page_bytes: int
    pages: Pages
    proxies: int
    app_timeout: float | None
    extractors: tuple[Extractor, ...]
    formats: tuple[MetadataFormat, ...]
    extract_timeout: float
    stop_words: frozenset[str]
    stem: str | None
    manifestations: tuple[str, ...]
    storage_options: Mapping[str, Any] = field(repr=False)
    robots: bool
    announce: tuple[str, ...]
    harvest_share: float | None
    harvest_requests: int | None
    login_url: tuple[str, ...]
    started: float = field(default_factory=time.time, compare=False)
    """When this configuration was loaded."""

    @cached_property
    def mount_url_path(self) -> str:
        return urls.to_url_path(self.mount)

    @cached_property
    def local_roots(self) -> dict[str, str]:
        return {prefix: root for prefix, root in self.roots.items() if root.startswith("/")}

    @cached_property
    def remote_urls(self) -> dict[str, str]:
        return {prefix: root for prefix, root in self.roots.items() if prefix not in self.local_roots}

    @cached_property
    def public_roots(self) -> dict[str, str]:
        """The roots, without any password."""
        return {**self.local_roots, **{prefix: address.public(url) for prefix, url in self.remote_urls.items()}}

    @cached_property
    def stand_ins(self) -> dict[str, StubTree]:
        return {
            prefix: StubTree(
                address.Address(url, address.options_for(prefix, self.storage_options)),
                self.state_folder().resolve() / "remotes" / _digest([prefix, address.public(url)]),
            )
            for prefix, url in self.remote_urls.items()
        }

    @cached_property
    def folders(self) -> dict[str, str]:
        """Each root on the local disk, where a stand-in takes a remote's place."""
        return {**self.local_roots, **{prefix: str(each.tree) for prefix, each in self.stand_ins.items()}}

    @cached_property
    def analysis(self) -> Analysis:
        return Analysis(self.stop_words, self.stem)

    @cached_property
    def all_extractors(self) -> tuple[Extractor, ...]:
        return (*self.extractors, *EXTRACTORS)

    @cached_property
    def extractor_coverage(self) -> list[Coverage]:
        return [coverage.of(extractor) for extractor in self.all_extractors]

    def choose_extractor(self, mime: str, url_path: str) -> int | None:
        """Its place in `all_extractors`."""
        for at, is_certain in self._candidates(mime):
            if is_certain or self.extractor_coverage[at].covers(mime, url_path):
                return at
        return None

    @cached_property
    def _candidates(self) -> Callable[[str], list[tuple[int, bool]]]:
        """For a type: the extractors that take it, and those that may take some of its URLs."""
        listed = list(enumerate(self.extractor_coverage))
        return cache(lambda mime: [(at, each.has(mime)) for at, each in listed if each.has(mime) or each.patterns])

    @cached_property
    def extraction_versions(self) -> list[str]:
        """For each extractor, what its findings depend on besides the file."""
        words = [self.analysis.declaration, sorted(self.stop_words)]
        return [_digest([each.version, _name(each.read), words]) for each in self.all_extractors]

    @cached_property
    def format_versions(self) -> str:
        return _digest([form.version for form in self.formats])

    @cached_property
    def names(self) -> NameRules:
        return NameRules(self.exclude, self.include)

    @cached_property
    def index_only_patterns(self) -> Patterns:
        return Patterns(self.index_only)

    @cached_property
    def rules(self) -> str:
        """Differs between two settings that could hide different files. Empty for the defaults."""
        patterns = [
            [each if isinstance(each, str) else (each.pattern, each.flags) for each in listed]
            for listed in (self.exclude, self.include, self.index_only)
        ]
        if not any(patterns) and not self.base_url and list(self.roots) == ["/"]:
            return ""
        return _digest([patterns, self.base_url, sorted(self.roots)])

    @cached_property
    def caches(self) -> tuple[Path, Path]:
        """Where state goes by default. The second is for an account with no home, as a web server's often is."""
        return user_cache_path("modoai").resolve(), Path(tempfile.gettempdir(), f"modoai-{os.getuid()}")

    def state_folder(self) -> Path:
        """Made if it is missing."""
        if self.state:
            self.state.mkdir(mode=0o700, parents=True, exist_ok=True)
            return self.state
        name = _digest([sorted(self.public_roots.items()), self.mount, self.base_url])
        try:
            return _private_folder(self.caches[0], name)
        except OSError:
            return _private_folder(self.caches[1], name)


def _name(read: object) -> object:
    return getattr(read, "command", None) or getattr(read, "__name__", type(read).__name__)


def _digest(value: object) -> str:
    return hashlib.sha256(ascii(value).encode()).hexdigest()[:16]


def _private_folder(parent: Path, name: str) -> Path:
    parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    status = parent.lstat()
    if status.st_uid != os.getuid() or (stat.S_ISDIR(status.st_mode) and status.st_mode & 0o022):
        raise Unavailable(f"{parent} is not private to this user: set `state` to a folder that is")
    (parent / name).mkdir(mode=0o700, exist_ok=True)
    return parent / name
