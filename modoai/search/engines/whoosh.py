"""The engine in pure Python, for where tantivy cannot be installed."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from whoosh import analysis, fields, index
from whoosh import query as make

from modoai.search.engine import FACETS, Document, Hit, Matches, Removal, Totals
from modoai.search.query import Boolean, Facet, Phrase, Query, Word

WRITER_MEGABYTES = 48


def _schema() -> Any:
    split = analysis.SpaceSeparatedTokenizer()
    return fields.Schema(
        key=fields.ID(stored=True),
        text=fields.TEXT(split, phrase=False),
        ordered=fields.TEXT(split),
        words=fields.COLUMN(fields.columns.NumericColumn("q")),
        postings=fields.COLUMN(fields.columns.NumericColumn("q")),
        display=fields.STORED(),
        counts=fields.STORED(),
        **{facet: fields.ID() for facet in FACETS},
    )


class WhooshEngine:
    def __init__(self, folder: Path) -> None:
        self._index = index.open_dir(folder) if index.exists_in(folder) else index.create_in(folder, _schema())

    def apply(self, changes: Iterable[Document | Removal]) -> None:
        with self._index.searcher() as before, self._index.writer(limitmb=WRITER_MEGABYTES) as writer:
            for change in changes:
                writer.delete_by_term("key", change.key, before)
                if isinstance(change, Document):
                    display, counts = change.stored()
                    writer.add_document(
                        key=change.key,
                        text="".join([f"{word} " * count for word, count in change.counts.items()]),
                        ordered=change.ordered(),
                        words=sum(change.counts.values()),
                        postings=len(change.counts),
                        display=display,
                        counts=counts,
                        **change.facets,
                    )

    def match(self, query: Query, limit: int) -> Matches:
        with self._index.searcher() as searcher:
            # With a limit, Whoosh skips blocks by a guess at their best score, and can lose the best hits.
            results = searcher.search(_query(query), limit=None)
            hits = [Hit(hit["key"], hit.score, hit["display"], hit["counts"]) for hit in results[:limit]]
            return Matches(hits, len(results))

    def facet_counts(self, query: Query, facet: str) -> dict[str, int]:
        with self._index.searcher() as searcher:
            matching = set(searcher.docs_for_query(_query(query)))
            values = (value.decode() for value in searcher.lexicon(facet))
            counts = {
                value: len(matching.intersection(searcher.docs_for_query(make.Term(facet, value)))) for value in values
            }
        return {value: count for value, count in counts.items() if count}

    def totals(self) -> Totals:
        with self._index.reader() as reader:
            live = list(reader.all_doc_ids())
            columns = [reader.column_reader(name) for name in ("words", "postings")] if live else [[], []]
            return Totals(len(live), *(sum(column[number] for number in live) for column in columns))

    def frequencies(self, words: Iterable[str]) -> dict[str, int]:
        with self._index.searcher() as searcher:
            return {word: sum(1 for _ in searcher.docs_for_query(make.Term("text", word))) for word in words}

    def words_with_prefix(self, prefix: str, limit: int) -> list[tuple[str, int]]:
        with self._index.reader() as reader:
            words = [word.decode() for word in reader.expand_prefix("text", prefix)]
        found = [(word, frequency) for word, frequency in self.frequencies(words).items() if frequency]
        return sorted(found, key=lambda each: (-each[1], each[0]))[:limit]


def _query(query: Query) -> Any:
    match query:
        case Word(word, weight):
            return make.Term("text", word, boost=weight)
        case Phrase(words=[_]):
            return make.Term("ordered", query.tokens[0], boost=0)
        case Phrase():
            return make.Phrase("ordered", query.tokens, boost=0)
        case Facet(name, value):
            return make.Term(name, value, boost=0)
        case Boolean(must, should, must_not):
            required, optional = make.And(list(map(_query, must))), _any_of(should)
            if must:
                wanted = make.AndMaybe(required, optional) if should else required
            else:
                wanted = optional if should else make.Every(boost=0)
            return make.AndNot(wanted, _any_of(must_not)) if must_not else wanted


def _any_of(queries: Iterable[Query]) -> Any:
    union = make.Or(list(map(_query, queries)))
    union.matcher_type = union.DEFAULT_MATCHER  # The other kind takes a score of 0 for no match.
    return union
