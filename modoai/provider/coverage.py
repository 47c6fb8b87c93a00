"""Decides which files a plug-in covers."""

import re
from collections.abc import Iterable
from fnmatch import translate
from functools import lru_cache
from typing import Protocol

from modoai.filters.patterns import Patterns
from modoai.provider import urls

Pattern = str | re.Pattern[str]


class Plugin(Protocol):
    @property
    def types(self) -> str | Iterable[str]: ...

    @property
    def urls(self) -> Pattern | Iterable[Pattern]: ...


class Coverage:
    """Covers the files that have one of the MIME types or match one of the patterns. With neither, it covers all."""

    def __init__(self, types: tuple[str, ...], patterns: tuple[Pattern, ...]) -> None:
        self.types, self.patterns = types, patterns
        self.is_everything = not types and not patterns
        self._match_type = re.compile("|".join(map(translate, types)) or "(?!)", re.IGNORECASE).match
        self._paths = Patterns(patterns)

    def has_type(self, mime: str) -> bool:
        return self.is_everything or bool(self._match_type(mime))

    def covers(self, mime: str, url_path: str) -> bool:
        if self.has_type(mime):
            return True
        return bool(self.patterns and self._paths.match(urls.to_path_without_query(url_path)))


_cached_coverage = lru_cache(maxsize=256)(Coverage)


def of(plugin: Plugin) -> Coverage:
    types, patterns = plugin.types, plugin.urls
    return _cached_coverage(
        (types,) if isinstance(types, str) else tuple(types),
        (patterns,) if isinstance(patterns, str | re.Pattern) else tuple(patterns),
    )
