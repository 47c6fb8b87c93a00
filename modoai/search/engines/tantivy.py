"""The default engine."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import tantivy
from tantivy import Occur

from modoai.failure import Failure
from modoai.search.engine import FACETS, Document, Hit, Matches, Removal, Totals
from modoai.search.query import Boolean, Facet, Phrase, Query, Word

WRITER_BYTES = 50_000_000
_MAX_FACET_VALUES = 10_000


def _schema() -> tantivy.Schema:
    builder = tantivy.SchemaBuilder()
    builder.add_text_field("key", stored=True, tokenizer_name="raw", index_option="basic")
    builder.add_text_field("text", tokenizer_name="whitespace", index_option="freq")
    builder.add_text_field("ordered", tokenizer_name="whitespace", index_option="position")
    for facet in FACETS:
        builder.add_text_field(facet, fast=True, tokenizer_name="raw", index_option="basic")
    for name in ("words", "postings"):
        builder.add_unsigned_field(name, fast=True)
    for name in ("display", "counts"):
        builder.add_bytes_field(name, stored=True)
    return builder.build()


class TantivyEngine:
    def __init__(self, folder: Path) -> None:
        self._folder, self._schema = folder, _schema()
        with self._explaining():
            self._index = tantivy.Index(self._schema, str(folder))
            self._index.config_reader("Manual")

    def apply(self, changes: Iterable[Document | Removal]) -> None:
        with self._explaining():
            writer = self._index.writer(WRITER_BYTES, 1)
            try:
                for change in changes:
                    writer.delete_documents_by_term("key", change.key)
                    if isinstance(change, Document):
                        writer.add_document(_document(change))
                writer.commit()
            finally:
                writer.wait_merging_threads()
            self._index.reload()

    def match(self, query: Query, limit: int) -> Matches:
        with self._explaining():
            searcher = self._index.searcher()
            result = searcher.search(self._query(query), max(1, min(limit, searcher.num_docs)))
            found = ((score, searcher.doc(address)) for score, address in result.hits[:limit])
            hits = [Hit(doc["key"][0], score, doc["display"][0], doc["counts"][0]) for score, doc in found]
        return Matches(hits, result.count)  # type: ignore[attr-defined]

    def facet_counts(self, query: Query, facet: str) -> dict[str, int]:
        wanted = {"values": {"terms": {"field": facet, "size": _MAX_FACET_VALUES}}}
        buckets = self._index.searcher().aggregate(self._query(query), wanted)["values"]["buckets"]
        return {bucket["key"]: bucket["doc_count"] for bucket in buckets}

    def totals(self) -> Totals:
        searcher = self._index.searcher()
        wanted = {name: {"sum": {"field": name}} for name in ("words", "postings")}
        sums = searcher.aggregate(tantivy.Query.all_query(), wanted)
        return Totals(searcher.num_docs, *(int(sums[name]["value"] or 0) for name in wanted))

    def frequencies(self, words: Iterable[str]) -> dict[str, int]:
        # Counted, since doc_freq includes deleted documents until their segment is merged.
        searcher = self._index.searcher()
        return {word: searcher.search(self._query(Word(word)), 1).count for word in words}  # type: ignore[attr-defined]

    def words_with_prefix(self, prefix: str, limit: int) -> list[tuple[str, int]]:
        found = self._index.searcher().terms_with_prefix("text", prefix, tantivy.Query.all_query(), limit)
        return [(word, frequency) for word, frequency in found if frequency]

    def _query(self, query: Query) -> tantivy.Query:
        make, schema = tantivy.Query, self._schema
        match query:
            case Word(word, weight):
                return make.boost_query(make.term_query(schema, "text", word, "freq"), weight)
            case Phrase(words=[_]):
                return make.const_score_query(make.term_query(schema, "ordered", query.tokens[0]), 0)
            case Phrase():
                return make.const_score_query(make.phrase_query(schema, "ordered", list(query.tokens)), 0)
            case Facet(name, value):
                return make.const_score_query(make.term_query(schema, name, value, "basic"), 0)
            case Boolean(must, should, must_not):
                parts = ((Occur.Must, must), (Occur.Should, should), (Occur.MustNot, must_not))
                clauses = [(occur, self._query(each)) for occur, queries in parts for each in queries]
                if not must and not should:
                    clauses.append((Occur.Must, make.const_score_query(make.all_query(), 0)))
                return make.boolean_query(clauses)

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        """All of tantivy's errors are ValueErrors."""
        try:
            yield
        except ValueError as error:
            raise Failure(
                f"the index in {self._folder} cannot be used ({error}); if it is damaged, run `modoai reindex`"
            ) from error


def _document(document: Document) -> tantivy.Document:
    made = tantivy.Document()
    made.add_text("key", document.key)
    made.add_text("text", "".join([f"{word} " * count for word, count in document.counts.items()]))
    made.add_text("ordered", document.ordered())
    for name, value in document.facets.items():
        made.add_text(name, value)
    made.add_unsigned("words", sum(document.counts.values()))
    made.add_unsigned("postings", len(document.counts))
    for name, stored in zip(("display", "counts"), document.stored(), strict=True):
        made.add_bytes(name, stored)
    return made
