"""What an inverted index has to do for us. `tests/test_engines.py` is the contract."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol

from modoai.search.query import Query

FACETS = ("source", "type", "year", "stemmer")
FIELDS = ("title", "creator", "subject", "description", "body")


@dataclass(frozen=True)
class Document:
    key: str
    counts: Mapping[str, int]
    passages: Sequence[tuple[str, Sequence[str]]]
    """Each run of words whose order is known, with its field."""
    facets: Mapping[str, str]
    display: Mapping[str, Any]

    def ordered(self) -> str:
        """All fields share one in the engine, so each word carries its field's name. No phrase spans a dot."""
        return " . ".join(f"{field}:" + f" {field}:".join(words) for field, words in self.passages if words)

    def stored(self) -> tuple[bytes, bytes]:
        """What a Hit is made from: the display fields and the counts."""
        return json.dumps(self.display).encode(), json.dumps(self.counts, separators=(",", ":")).encode()


class Removal(NamedTuple):
    key: str


@dataclass
class Hit:
    key: str
    score: float
    stored_display: bytes
    stored_counts: bytes

    @cached_property
    def display(self) -> dict[str, Any]:
        return dict(json.loads(self.stored_display))

    @cached_property
    def counts(self) -> dict[str, int]:
        return dict(json.loads(self.stored_counts))


class Matches(NamedTuple):
    hits: list[Hit]
    total: int


class Totals(NamedTuple):
    documents: int
    words: int
    """Repeats included."""
    postings: int
    """Each document's different words, added up."""


class Engine(Protocol):
    def apply(self, changes: Iterable[Document | Removal]) -> None:
        """All of them or none. No key comes twice, and a document replaces the one with its key."""

    def match(self, query: Query, limit: int) -> Matches:
        """The best by BM25."""

    def facet_counts(self, query: Query, facet: str) -> dict[str, int]: ...

    def totals(self) -> Totals: ...

    def frequencies(self, words: Iterable[str]) -> dict[str, int]:
        """In how many documents each word occurs."""

    def words_with_prefix(self, prefix: str, limit: int) -> list[tuple[str, int]]:
        """With their frequencies, the most frequent first."""
