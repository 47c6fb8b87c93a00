"""Which files a plug-in is for."""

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
    """The files of some MIME types, and those whose URL paths match some patterns. With neither, all files."""

    def __init__(self, types: tuple[str, ...], patterns: tuple[Pattern, ...]) -> None:
        self.types, self.patterns = types, patterns
        self.is_everything = not types and not patterns
        self._has_type = re.compile("|".join(map(translate, types)) or "(?!)", re.IGNORECASE).match
        self._paths = Patterns(patterns)

    def has(self, mime: str) -> bool:
        return self.is_everything or bool(self._has_type(mime))

    def covers(self, mime: str, url_path: str) -> bool:
        if self.has(mime):
            return True
        return bool(self.patterns and self._paths.match(urls.to_path(url_path.partition("?")[0])))


coverage = lru_cache(maxsize=256)(Coverage)


def of(plugin: Plugin) -> Coverage:
    types, patterns = plugin.types, plugin.urls
    return coverage(
        (types,) if isinstance(types, str) else tuple(types),
        (patterns,) if isinstance(patterns, str | re.Pattern) else tuple(patterns),
    )
