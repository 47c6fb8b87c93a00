"""The middleware's options, after they have been checked."""

import hashlib
import os
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from modoai.extractors.analysis import Analysis
from modoai.extractors.extractor import Extractor
from modoai.filters.hidden import NameRules
from modoai.filters.patterns import Patterns
from modoai.provider import urls
from modoai.provider.coverage import Pattern
from modoai.provider.pages import Pages
from modoai.provider.plugins import MetadataFormat

MAX_SHARED_URL_PATH = 2400

FolderName = str | os.PathLike[str]


@dataclass(frozen=True)
class SharedCatalog:
    """A catalog in PostgreSQL."""

    url: str = field(repr=False)
    site: str


@dataclass(frozen=True)
class Settings:
    """Plain data, and values that are computed from it alone. The docstring of `ModOAI` explains the fields."""

    roots: Mapping[str, str] = field(repr=False)
    """Maps each URL prefix to an absolute path, or to the URL of remote storage, which may hold a password."""
    mount: str
    base_url: str | None
    name: str | None
    admin_email: str | None
    state: Path | None
    """The folder for the catalog. It is None for the default folder, and for a shared catalog."""
    shared_catalog: SharedCatalog | None
    compare: str
    first_scan: str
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
    ocr: str
    """Tesseract's language codes, such as `deu+eng`. It is empty if OCR is off."""
    stop_words: frozenset[str]
    stem: str | None
    manifestations: tuple[str, ...]
    storage_options: Mapping[str, Any] = field(repr=False)
    robots: bool
    sitemap: str
    front_served: tuple[str, ...]
    """Some of the keys of `roots`, in order."""
    announce: tuple[str, ...]
    harvest_share: float | None
    harvest_requests: int | None
    login_url: tuple[str, ...]
    started: float = field(default_factory=time.time, compare=False)
    """When this configuration was loaded."""

    @cached_property
    def mount_url_path(self) -> str:
        return urls.to_url_path(self.mount)

    @property
    def deleted_record(self) -> str:
        """What Identify says about tombstones."""
        if self.first_scan == "now" and not self.shared_catalog:
            return "no"  # The catalog is expected to be lost with each deploy.
        return "persistent" if self.state or self.shared_catalog else "transient"

    def is_too_long(self, path: str) -> bool:
        """Whether a path in the site is too long for an index of PostgreSQL, where the catalog is in one."""
        return self.shared_catalog is not None and len(urls.to_url_path(path)) > MAX_SHARED_URL_PATH

    @cached_property
    def local_roots(self) -> dict[str, str]:
        return {prefix: root for prefix, root in self.roots.items() if root.startswith("/")}

    @cached_property
    def remote_urls(self) -> dict[str, str]:
        return {prefix: root for prefix, root in self.roots.items() if prefix not in self.local_roots}

    @cached_property
    def analysis(self) -> Analysis:
        return Analysis(self.stop_words, self.stem)

    @cached_property
    def name_rules(self) -> NameRules:
        return NameRules(self.exclude, self.include)

    @cached_property
    def index_only_patterns(self) -> Patterns:
        return Patterns(self.index_only)

    @cached_property
    def rules_digest(self) -> str:
        """A digest of the options that decide who sees which files. It is empty for the defaults."""
        patterns = [
            [each if isinstance(each, str) else (each.pattern, each.flags) for each in listed]
            for listed in (self.exclude, self.include, self.index_only)
        ]
        if self.front_served:
            return short_digest([patterns, self.base_url, sorted(self.roots), self.front_served])
        if not any(patterns) and not self.base_url and list(self.roots) == ["/"]:
            return ""
        return short_digest([patterns, self.base_url, sorted(self.roots)])


def short_digest(value: object) -> str:
    """Hashes plain data. Catalogs and the names of state folders hold such digests, so the method must not change."""
    return hashlib.sha256(ascii(value).encode()).hexdigest()[:16]
