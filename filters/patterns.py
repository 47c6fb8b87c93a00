"""Lists of gitignore-style patterns and compiled regular expressions."""

import re
import unicodedata
from collections.abc import Iterable

from pathspec import GitIgnoreSpec


class Patterns:
    def __init__(self, patterns: Iterable[str | re.Pattern[str]]) -> None:
        given = list(patterns)
        self._lines = [_composed(pattern) for pattern in given if isinstance(pattern, str)]
        self._globs = GitIgnoreSpec.from_lines(self._lines, backend="simple") if self._lines else None
        self._expressions = [pattern for pattern in given if isinstance(pattern, re.Pattern)]

    def match(self, path: str) -> str | None:
        """The pattern that covers `path`, which starts with a slash and, for a folder, ends with one."""
        if not self._globs and not self._expressions:
            return None
        path = _composed(path)
        for expression in self._expressions:
            if expression.search(path) or expression.search(path[1:]):
                return str(expression.pattern)
        if self._globs:
            # A glob's wildcards stop at a line break, which a file's name may hold.
            result = self._globs.check_file(path[1:].replace("\n", "\r"))
            if result.include and result.index is not None:
                return [line for line in self._lines if line][result.index]
        return None


def _composed(text: str) -> str:
    """A name typed with a precomposed accent has to cover a file saved with a combining one."""
    return unicodedata.normalize("NFC", text)
