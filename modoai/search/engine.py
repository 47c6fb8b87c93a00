"""What an inverted index has to do for us. `tests/test_engines.py` is the contract."""

import json
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import compress, repeat
from operator import add, mul
from typing import Any, NamedTuple, Protocol

from modoai.memo import Memo
from modoai.search import analysis
from modoai.search.query import ANYWHERE, MAX_GAP, Query

FACETS = ("source", "type", "year", "label", "audience", "stemmer")
RANGES = ("date", "seen")
SUMS = ("length", "postings")

_DIGITS = Memo[int, str](str, 2000)


class DuplicateKeys(NamedTuple):
    """Digests, by which hits are ordered and told from their copies without being loaded."""

    path: int = 0
    source: int = 0
    address: int = 0
    content: int = 0


NUMBERS = (*RANGES, *SUMS, *(f"{name}_mark" for name in DuplicateKeys._fields))


@dataclass(frozen=True)
class IndexDocument:
    key: str
    words: Mapping[str, int]
    """As they were written, each with its count."""
    passages: Sequence[tuple[str, Sequence[str]]] = ()
    """Each run of written words whose order is known, with its field."""
    tags: Iterable[tuple[str, str]] = ()
    """Further tokens, each with its scope."""
    facets: Mapping[str, Collection[str]] = field(default_factory=dict)
    ranges: Mapping[str, int] = field(default_factory=dict)
    marks: DuplicateKeys = field(default_factory=DuplicateKeys)
    display: Mapping[str, Any] = field(default_factory=dict)

    @cached_property
    def _stems(self) -> list[str]:
        return analysis.in_place(self.words)

    def repeated(self) -> str:
        """Each stem, as often as its words occur."""
        return "".join(map(mul, map(add, self._stems, repeat(" ")), self.words.values()))

    def ordered(self) -> str:
        """All fields share one in the engine, so each stem carries its field's name. Dots keep two values apart."""
        parts, last = [], None
        for name, words in self.passages:
            parts += ["."] * (MAX_GAP + 1) * (name == last)
            parts.append(f"{name}:" + f" {name}:".join(analysis.in_place(words)))
            last = name
        return " ".join(parts)

    def tokens(self) -> str:
        scoped = [(ANYWHERE, self.words), *((name, words) for name, words in self.passages if name != "body")]
        runs = [f"{scope}:" + f" {scope}:".join(words) for scope, words in scoped if words]
        return " ".join([*runs, *(f"{scope}:{word}" for scope, word in self.tags)])

    def numbers(self) -> dict[str, int]:
        sums = sum(compress(self.words.values(), self._stems)), len({"", *self._stems}) - 1
        return dict(zip(NUMBERS, (*(self.ranges.get(name, 0) for name in RANGES), *sums, *self.marks), strict=True))

    def stored(self) -> dict[str, str]:
        """What a Hit is made from."""
        words = f"{' '.join(self.words)}\n{' '.join(_DIGITS.each(self.words.values()))}"
        return {"display": json.dumps({**self.display, "key": self.key}), "words": words}


class Removal(NamedTuple):
    key: str


@dataclass(eq=False)
class Hit:
    score: float
    marks: DuplicateKeys
    load: Callable[[str], str]
    """Gives a part of what `Document.stored` gave. Most hits are never looked at."""
    copies: Sequence["Hit"] = ()

    @cached_property
    def display(self) -> dict[str, Any]:
        return dict(json.loads(self.load("display")))

    @cached_property
    def words(self) -> dict[str, int]:
        words, _, counts = self.load("words").partition("\n")
        return dict(zip(words.split(), map(int, counts.split()), strict=True))

    @cached_property
    def counts(self) -> dict[str, int]:
        return analysis.stem_counts(self.words)


class Matches(NamedTuple):
    hits: list[Hit]
    total: int


class Totals(NamedTuple):
    documents: int
    length: int
    """All their words, repeats included."""
    postings: int
    """Each document's different words, added up."""


class Order(NamedTuple):
    by: str
    """One of RANGES."""
    descending: bool = True


class Engine(Protocol):
    def apply(self, changes: Iterable[IndexDocument | Removal]) -> None:
        """No key comes twice, and a document replaces the one with its key. A batch that fails may come again."""

    def match(self, query: Query, limit: int, order: Order | None = None) -> Matches:
        """The best by BM25, or the first in that order."""

    def facet_counts(self, query: Query, facets: Sequence[str]) -> dict[str, dict[str, int]]: ...

    def totals(self, within: Query) -> Totals: ...

    def frequencies(self, stems: Iterable[str], within: Query) -> dict[str, int]:
        """In how many documents each occurs."""

    def words_with_prefix(self, scope: str, prefix: str, limit: int, within: Query) -> list[tuple[str, int]]:
        """Words as they were written, with their frequencies, the most frequent first."""
