"""Lists of gitignore-style patterns and compiled regular expressions."""

import os
import re
import unicodedata
from collections.abc import Iterable

from pathspec import GitIgnoreSpec


class Patterns:
    def __init__(self, patterns: Iterable[str | re.Pattern[str]]) -> None:
        given = list(patterns)
        self._lines = [
            unicodedata.normalize("NFC", line).removeprefix("." if line.startswith("./") else "")
            for pattern in given
            if isinstance(pattern, str)
            for line in pattern.splitlines()
            if line
        ]
        self._globs = GitIgnoreSpec.from_lines(self._lines, backend="simple") if self._lines else None
        self._expressions = [pattern for pattern in given if isinstance(pattern, re.Pattern)]

    def match(self, path: str) -> str | None:
        """Returns a pattern that matches `path`, or None. `path` starts with a slash, and a folder's ends with one."""
        if not self._globs and not self._expressions:
            return None
        path = composed(path)
        for expression in self._expressions:
            if expression.search(path) or expression.search(path[1:]):
                return str(expression.pattern)
        if self._globs:
            # A glob's wildcards stop at a line break, which a file's name may hold.
            result = self._globs.check_file(path[1:].replace("\n", "\r"))
            if result.include and result.index is not None:
                return self._lines[result.index]
        return None


def composed(path: str) -> str:
    """Returns a path as a person would type it: decoded as UTF-8 in any locale, and with precomposed accents (NFC)."""
    return path if path.isascii() else unicodedata.normalize("NFC", os.fsencode(path).decode(errors="surrogateescape"))
