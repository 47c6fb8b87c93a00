"""Remembers what a function gives for each word, so that each distinct word is analysed once.

A table is a plain dictionary, so `map` looks up a document's words without running any Python code. That is several
times as fast as `lru_cache`.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, Generic, TypeVar

MAX_ENTRIES = 300_000
"""The tables are emptied when they have this many entries together. That is about 40 MB."""

Result = TypeVar("Result")


class WordTables(Generic[Result]):
    """Decorates a function of a word and a language. There is one table for each language."""

    def __init__(self, analyse: Callable[[str, str], Result]) -> None:
        self._analyse = analyse
        self._tables: dict[str, _Table[Result]] = {}

    def __call__(self, word: str, language: str) -> Result:
        return self._table(language)[word]

    def map(self, words: Iterable[str], language: str) -> Iterator[Result]:
        return map(self._table(language).__getitem__, words)

    def _table(self, language: str) -> "_Table[Result]":
        if language not in self._tables:
            self._tables[language] = _Table(self._analyse, language)
        return self._tables[language]


class _Table(dict[str, Result]):
    def __init__(self, analyse: Callable[[str, str], Result], language: str) -> None:
        self._analyse, self._language = analyse, language
        _ALL.tables.append(self)

    def __missing__(self, word: str) -> Result:
        _ALL.entries += 1
        if _ALL.entries > MAX_ENTRIES:
            _ALL.clear()
        found = self[word] = self._analyse(word, self._language)
        return found


class _AllTables:
    def __init__(self) -> None:
        self.tables: list[_Table[Any]] = []
        self.entries = 0

    def clear(self) -> None:
        self.entries = 0
        for table in self.tables:
            table.clear()


_ALL = _AllTables()
