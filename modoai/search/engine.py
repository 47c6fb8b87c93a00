"""The interface of a search engine, and the data that it takes and returns.

`tests/search/test_engines.py` checks every engine against it.
"""

import json
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from itertools import chain, repeat
from operator import add, mul
from typing import Any, NamedTuple, Protocol

from modoai.extractors.document import Section
from modoai.search import analysis, fields
from modoai.search.languages import ENGLISH
from modoai.search.query import ANYWHERE, MAX_GAP, Query

FACETS = ("source", "type", "year", "label", "audience", "stemmer", "language")
RANGES = ("date", "seen")
SUMS = ("length", "postings")


class DuplicateKeys(NamedTuple):
    """Hashes of a record. They break ties and detect duplicates without loading the stored fields."""

    path: int = 0
    source: int = 0
    address: int = 0
    content: int = 0

    @property
    def id(self) -> int:
        return (3 * self.path + self.source + 5 * self.address) % (1 << 60)


class CopyMarks(NamedTuple):
    """Further numbers by which copies are found and chosen among. `copies.CopyRow` explains them."""

    page_mark: int = 0
    sketch: int = 0
    preference: int = 0
    facets_mark: int = 0
    translation_mark: int = 0
    has_language_part: int = 0


DUPLICATE_KEY_FIELDS = tuple(f"{name}_mark" for name in DuplicateKeys._fields)
NUMBERS = (*RANGES, *SUMS, *DUPLICATE_KEY_FIELDS, "id", *CopyMarks._fields)
STORED = ("display", "words", "sections")
MAX_STORED_TEXT = 1_000_000
"""This many characters of a document are kept for its snippets."""
SECTION_START, FIELD_END = "\x1e", "\x1f"


@dataclass(frozen=True)
class IndexDocument:
    key: str
    words: Mapping[str, int]
    """The words before stemming, and the names, each with its count."""
    passages: Sequence[tuple[str, Sequence[str]]] = ()
    """The texts whose word order is known, each as the name of its field and its words before stemming."""
    tags: Iterable[tuple[str, str]] = ()
    """Extra tokens to match exactly, each as a scope and a word. See `query.Token`."""
    facets: Mapping[str, Collection[str]] = field(default_factory=dict)
    ranges: Mapping[str, int] = field(default_factory=dict)
    duplicate_keys: DuplicateKeys = field(default_factory=DuplicateKeys)
    display: Mapping[str, Any] = field(default_factory=dict)
    copy_marks: CopyMarks = field(default_factory=CopyMarks)
    sections: Sequence[Section] = ()
    language: str = ENGLISH
    """The language by whose rules the words become terms."""

    @cached_property
    def _terms(self) -> list[str]:
        return analysis.terms(self.words, self.language)

    @cached_property
    def _second_terms(self) -> dict[str, int]:
        return analysis.second_term_counts(self.words, self.language)

    def term_counts(self) -> dict[str, int]:
        return analysis.term_counts(self.words, self.language) | self._second_terms

    def repeated_terms(self) -> str:
        """Returns a text that has each stem as many times as its words occur."""
        terms = chain(self._terms, self._second_terms)
        return "".join(map(mul, map(add, terms, repeat(" ")), chain(self.words.values(), self._second_terms.values())))

    def ordered_terms(self) -> str:
        """Returns the passages as one text for phrase queries, such as `title:spring title:tide`.

        All passages share one field of the engine, so each stem has its own field's name as a prefix. Dots separate two
        values of the same field, so that no phrase matches across them.
        """
        parts: list[str] = []
        last = None
        for name, words in self.passages:
            if name == last:
                parts += ["."] * (MAX_GAP + 1)
            parts.append(f"{name}:" + f" {name}:".join(analysis.folded_terms(words, self.language)))
            last = name
        return " ".join(parts)

    def tokens(self) -> str:
        """Returns the unstemmed words and the tags, each as `scope:word`, for Token and Mask queries."""
        scoped = [(ANYWHERE, self.words), *((name, words) for name, words in self.passages if name != "body")]
        numbered = (fields.by_id(self.duplicate_keys.id), fields.by_page(self.copy_marks.page_mark))
        tags = [*self.tags, *((token.scope, token.word) for token in numbered)]
        runs = [f"{scope}:" + f" {scope}:".join(words) for scope, words in scoped if words]
        return " ".join([*runs, *(f"{scope}:{word}" for scope, word in tags)])

    def numbers(self) -> dict[str, int]:
        stop_words = self.words.keys() & analysis.stop_words(self.language)
        length = sum(self.words.values()) - sum(map(self.words.__getitem__, stop_words))
        postings = len(set(self._terms)) - len(stop_words)  # Each stop word has a term of its own.
        keys = (*self.duplicate_keys, self.duplicate_keys.id, *self.copy_marks)
        ranges = (self.ranges.get(name, 0) for name in RANGES)
        return dict(zip(NUMBERS, (*ranges, length, postings, *keys), strict=True))

    def stored(self) -> dict[str, str]:
        """Returns the fields that the engine must store and give back through `Hit.load`."""
        words = f"{' '.join(self.words)}\n{' '.join(map(_as_text, self.words.values()))}"
        sections = "".join(
            f"{SECTION_START}{_fragment(each)}{FIELD_END}{each.heading}{FIELD_END}{each.text}" for each in self.sections
        )
        language = {} if self.language == ENGLISH else {"analysed_as": self.language}
        display = json.dumps({**self.display, "key": self.key} | language)
        return dict(zip(STORED, (display, words, sections[:MAX_STORED_TEXT]), strict=True))


def _fragment(section: Section) -> str:
    return f"page={section.page}" if section.page else section.anchor


_as_text = lru_cache(maxsize=2000)(str)
"""Looking up a count is faster than formatting it."""


class EncodedDocument(NamedTuple):
    """A document in the form that one engine takes. It is plain data, so another process can make it."""

    key: str
    content: Any


class Removal(NamedTuple):
    key: str


@dataclass(eq=False)
class Hit:
    score: float
    duplicate_keys: DuplicateKeys
    load: Callable[[str], str]
    """Returns one field of `IndexDocument.stored()` by name. Loading is lazy, since most hits are never shown."""
    copies: int = 0
    """How many other matching records are the same document. `folding.py` sets it."""

    @property
    def id(self) -> int:
        return self.duplicate_keys.id

    @property
    def language(self) -> str:
        """The language by whose rules the document's words became terms."""
        return str(self.display.get("analysed_as", ENGLISH))

    @property
    def sections(self) -> str:
        """The document's text, or "" if only its counts are known.

        Each section is SECTION_START, the fragment of its URL, FIELD_END, its heading, FIELD_END and its text.
        """
        return self.load("sections")

    @cached_property
    def display(self) -> dict[str, Any]:
        # A cluster keeps a record in the form of the release that sent it, and the first one sent no language.
        return {"language": "", **json.loads(self.load("display"))}

    @cached_property
    def words(self) -> dict[str, int]:
        words, _, counts = self.load("words").partition("\n")
        return dict(zip(words.split(), map(int, counts.split()), strict=True))

    @cached_property
    def counts(self) -> dict[str, int]:
        """The count of each term in the document, except for stop words."""
        counts = analysis.term_counts(self.words, self.language)
        return {term: count for term, count in counts.items() if analysis.is_content_term(term)}


class Matches(NamedTuple):
    hits: list[Hit]
    total: int


class Totals(NamedTuple):
    documents: int
    length: int
    """The number of words in all documents, including repeats, but without stop words."""
    postings: int
    """The number of different stems in each document, summed over all documents."""


class Order(NamedTuple):
    by: str
    """The field to sort by, which is one of RANGES."""
    descending: bool = True


class Engine(Protocol):
    @staticmethod
    def encode(document: IndexDocument) -> EncodedDocument:
        """Converts a document to this engine's form. It does not use the index, so a worker process can call it."""

    def apply(self, changes: Iterable[EncodedDocument | Removal]) -> None:
        """Adds, replaces and removes documents by key.

        No key occurs twice in a batch. A batch that fails may be applied again.
        """

    def match(self, query: Query, limit: int, order: Order | None = None) -> Matches:
        """Returns the best hits by BM25, or the first hits in `order` if it is given."""

    def numbers(self, query: Query, names: Sequence[str], limit: int) -> list[list[int]]:
        """Returns a column for each of these NUMBERS, with the values of up to `limit` matches in any order."""

    def facet_counts(self, query: Query, facets: Sequence[str]) -> dict[str, dict[str, int]]: ...

    def totals(self, within: Query) -> Totals: ...

    def frequencies(self, stems: Iterable[str], within: Query) -> dict[str, int]:
        """Returns the number of documents that contain each stem."""

    def words_with_prefix(self, scope: str, prefix: str, limit: int, within: Query) -> list[tuple[str, int]]:
        """Returns unstemmed words, each with its number of documents, the most frequent first."""
