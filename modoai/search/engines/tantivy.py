"""The default engine."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import tantivy
from tantivy import Occur

from modoai.exceptions import ModoaiError
from modoai.search.engine import (
    DUPLICATE_KEY_FIELDS,
    FACETS,
    NUMBERS,
    STORED,
    SUMS,
    DuplicateKeys,
    EncodedDocument,
    Hit,
    IndexDocument,
    Matches,
    Order,
    Removal,
    Totals,
)
from modoai.search.query import Bonus, Boolean, Facet, Mask, Near, Phrase, Query, Range, Token, Word, all_of

WRITER_BYTES = 60_000_000
_MAX_FACET_VALUES = 10_000
_MAX_CACHED_BYTES = 16_000_000


def _schema() -> tantivy.Schema:
    builder = tantivy.SchemaBuilder()
    builder.add_text_field("key", tokenizer_name="raw", index_option="basic")
    for name, option in (("text", "freq"), ("ordered", "position"), ("tokens", "basic")):
        builder.add_text_field(name, tokenizer_name="whitespace", index_option=option)
    for facet in FACETS:
        builder.add_text_field(facet, fast=True, tokenizer_name="raw", index_option="basic")
    for name in NUMBERS:
        builder.add_unsigned_field(name, fast=True)
    for name in STORED:
        builder.add_bytes_field(name, stored=True)
    return builder.build()


class TantivyEngine:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._schema = _schema()
        with self._translating_errors():
            self._index = tantivy.Index(self._schema, str(folder))
            self._index.config_reader("Manual")
            self._stored = _StoredFields(self._index.searcher())

    @staticmethod
    def encode(document: IndexDocument) -> EncodedDocument:
        return EncodedDocument(document.key, _fields(document))

    def apply(self, changes: Iterable[EncodedDocument | Removal]) -> None:
        with self._translating_errors():
            writer = self._index.writer(WRITER_BYTES, 1)
            is_new = not self._index.searcher().num_docs
            try:
                for change in changes:
                    if not is_new:
                        writer.delete_documents_by_term("key", change.key)
                    if isinstance(change, EncodedDocument):
                        writer.add_document(_document(change.content))
                writer.commit()
            finally:
                writer.wait_merging_threads()
            self._index.reload()
            self._stored = _StoredFields(self._index.searcher())

    def match(self, query: Query, limit: int, order: Order | None = None) -> Matches:
        stored = self._stored
        searcher = stored.searcher
        sorting: dict[str, Any] = {}
        if order:
            sorting = {
                "order_by_field": order.by,
                "order": tantivy.Order.Desc if order.descending else tantivy.Order.Asc,
            }
        with self._translating_errors():
            result: Any = searcher.search(self._query(query), max(1, min(limit, searcher.num_docs)), **sorting)
            found = result.hits[:limit]
            addresses = [address for _, address in found]
            columns: Any = [searcher.fast_field_values(name, addresses) for name in DUPLICATE_KEY_FIELDS]
        hits = [
            Hit(0 if order else score, DuplicateKeys._make(duplicate_keys), partial(stored.load, address))
            for (score, address), *duplicate_keys in zip(found, *columns, strict=True)
        ]
        return Matches(hits, result.count)

    def numbers(self, query: Query, names: Sequence[str], limit: int) -> list[list[int]]:
        searcher: Any = self._index.searcher()
        with self._translating_errors():
            unscored = tantivy.Query.const_score_query(self._query(query), 0)
            found = searcher.search(unscored, max(1, min(limit, searcher.num_docs)), count=False).hits
            addresses = [address for _, address in found]
            return [searcher.fast_field_values(name, addresses) for name in names]

    def facet_counts(self, query: Query, facets: Sequence[str]) -> dict[str, dict[str, int]]:
        wanted = {facet: {"terms": {"field": facet, "size": _MAX_FACET_VALUES}} for facet in facets}
        counted = self._index.searcher().aggregate(self._query(query), wanted)
        return {facet: {each["key"]: each["doc_count"] for each in counted[facet]["buckets"]} for facet in facets}

    def totals(self, within: Query) -> Totals:
        wanted = {name: {"stats": {"field": name}} for name in SUMS}
        sums = self._index.searcher().aggregate(self._query(within), wanted)
        return Totals(sums["length"]["count"], *(int(sums[name]["sum"] or 0) for name in SUMS))

    def frequencies(self, stems: Iterable[str], within: Query) -> dict[str, int]:
        # Count with a search, because doc_freq includes deleted documents until their segment is merged.
        searcher: Any = self._index.searcher()
        return {stem: searcher.search(self._query(all_of(Word(stem), within)), 1).count for stem in stems}

    def words_with_prefix(self, scope: str, prefix: str, limit: int, within: Query) -> list[tuple[str, int]]:
        found = self._index.searcher().terms_with_prefix("tokens", f"{scope}:{prefix}", self._query(within), limit)
        return [(token[len(scope) + 1 :], frequency) for token, frequency in found if frequency]

    def _query(self, query: Query) -> tantivy.Query:
        make = tantivy.Query
        match query:
            case Word(word, weight):
                return make.boost_query(make.term_query(self._schema, "text", word, "freq"), weight)
            case Bonus(inner, weight):
                return make.const_score_query(self._query(inner), weight)
            case Boolean(must, should, must_not):
                parts = ((Occur.Must, must), (Occur.Should, should), (Occur.MustNot, must_not))
                clauses = [(occur, self._query(each)) for occur, queries in parts for each in queries]
                if not must and not should:
                    clauses.append((Occur.Must, make.const_score_query(make.all_query(), 0)))
                return make.boolean_query(clauses)
        return make.const_score_query(self._filter_query(query), 0)

    def _filter_query(self, query: Phrase | Near | Token | Mask | Facet | Range) -> tantivy.Query:
        make = tantivy.Query
        schema = self._schema
        match query:
            case Phrase(words=[_]):
                return make.term_query(schema, "ordered", query.tokens[0])
            case Phrase():
                return make.phrase_query(schema, "ordered", list(query.tokens))
            case Near(first, second, gap):
                later = enumerate(second.tokens, len(first.words) + gap)
                return make.phrase_query(schema, "ordered", [*enumerate(first.tokens), *later])
            case Token(scope, word):
                return make.term_query(schema, "tokens", f"{scope}:{word}", "basic")
            case Mask():
                return make.regex_query(schema, "tokens", query.expression)
            case Facet(name, value):
                return make.term_query(schema, name, value, "basic")
            case Range(name, least, most):
                return make.range_query(schema, name, tantivy.FieldType.Unsigned, least, most)

    @contextmanager
    def _translating_errors(self) -> Iterator[None]:
        """Turns tantivy's errors, which are all ValueErrors, into a ModoaiError with advice."""
        try:
            yield
        except ValueError as error:
            advice = "if it is damaged, run `modoai reindex`"
            raise ModoaiError(f"the index in {self._folder} cannot be used ({error}); {advice}") from error


class _StoredFields:
    """Reads the stored fields of one searcher's documents, and keeps those that it read lately.

    A reader who types a title or refines a search gets the same documents again and again.
    """

    def __init__(self, searcher: tantivy.Searcher) -> None:
        self.searcher = searcher
        self._cached: dict[tuple[int, int], dict[str, bytes]] = {}
        self._cached_bytes = 0

    def load(self, address: tantivy.DocAddress, part: str) -> str:
        key = address.segment_ord, address.doc
        if (parts := self._cached.get(key)) is None:
            if self._cached_bytes > _MAX_CACHED_BYTES:
                self._cached, self._cached_bytes = {}, 0
            document = self.searcher.doc(address)
            parts = self._cached[key] = {name: document[name][0] for name in STORED}
            self._cached_bytes += sum(map(len, parts.values()))
        return str(parts[part], "utf-8")


class _Fields(NamedTuple):
    texts: list[tuple[str, str]]
    numbers: dict[str, int]
    stored: dict[str, bytes]


def _fields(document: IndexDocument) -> _Fields:
    texts = [
        ("key", document.key),
        ("text", document.repeated_terms()),
        ("ordered", document.ordered_terms()),
        ("tokens", document.tokens()),
        *((name, value) for name, values in document.facets.items() for value in values),
    ]
    return _Fields(texts, document.numbers(), {name: text.encode() for name, text in document.stored().items()})


def _document(fields: _Fields) -> tantivy.Document:
    made = tantivy.Document()
    for name, text in fields.texts:
        made.add_text(name, text)
    for name, number in fields.numbers.items():
        made.add_unsigned(name, number)
    for name, stored in fields.stored.items():
        made.add_bytes(name, stored)
    return made
