"""An engine in pure Python, for machines where tantivy cannot be installed."""

from collections.abc import Iterable, Sequence
from itertools import islice
from math import log
from pathlib import Path
from typing import Any

from whoosh import analysis, fields, index, matching, scoring
from whoosh import query as make
from whoosh.query import spans

from modoai.search.engine import (
    DUPLICATE_KEY_FIELDS,
    FACETS,
    NUMBERS,
    RANGES,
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
from modoai.search.query import Bonus, Boolean, Facet, Mask, Near, Phrase, Query, Range, Token, Word

WRITER_MEGABYTES = 48
_BETWEEN_VALUES = "\x1f"


def _schema() -> Any:
    split = analysis.SpaceSeparatedTokenizer()
    values = analysis.RegexTokenizer(f"[^{_BETWEEN_VALUES}]+")
    return fields.Schema(
        key=fields.ID(),
        text=fields.TEXT(split, phrase=False),
        ordered=fields.TEXT(split),
        tokens=fields.ID(analyzer=split),
        stored=fields.STORED(),
        **{facet: fields.ID(analyzer=values) for facet in FACETS},
        **{f"{name}_digits": fields.ID() for name in RANGES},
        **{name: fields.COLUMN(fields.columns.NumericColumn("q")) for name in NUMBERS},
    )


class _Bm25(scoring.BM25F):  # type: ignore[misc]
    """BM25 with the idf of the other engines, to which the bonuses are matched."""

    def idf(self, searcher: Any, fieldname: str, text: bytes) -> float:
        whole = searcher.get_parent()
        return log((whole.doc_count_all() + 1) / (whole.doc_frequency(fieldname, text) + 0.5))


class WhooshEngine:
    def __init__(self, folder: Path) -> None:
        self._index = index.open_dir(folder) if index.exists_in(folder) else index.create_in(folder, _schema())

    @staticmethod
    def encode(document: IndexDocument) -> EncodedDocument:
        return EncodedDocument(document.key, _fields(document))

    def apply(self, changes: Iterable[EncodedDocument | Removal]) -> None:
        with self._index.searcher() as before, self._index.writer(limitmb=WRITER_MEGABYTES) as writer:
            for change in changes:
                writer.delete_by_term("key", change.key, before)
                if isinstance(change, EncodedDocument):
                    writer.add_document(**change.content)

    def match(self, query: Query, limit: int, order: Order | None = None) -> Matches:
        with self._index.searcher(weighting=_Bm25()) as searcher:
            # With a limit, Whoosh skips blocks by a guess at their best score, and can lose the best hits.
            found = list(searcher.search(_query(query), limit=None).items())
            if not found:
                return Matches([], 0)
            if order:
                column = searcher.reader().column_reader(order.by)
                found.sort(key=lambda each: column[each[0]], reverse=order.descending)
            columns = [searcher.reader().column_reader(name) for name in DUPLICATE_KEY_FIELDS]
            hits = [
                Hit(score, DuplicateKeys(*(each[at] for each in columns)), searcher.stored_fields(at)["stored"].get)
                for at, score in found[:limit]
            ]
        return Matches(hits, len(found))

    def numbers(self, query: Query, names: Sequence[str], limit: int) -> list[list[int]]:
        with self._index.searcher() as searcher:
            documents = list(islice(searcher.docs_for_query(_query(query)), limit))
            columns: list[Any] = [searcher.reader().column_reader(name) if documents else [] for name in names]
            return [[column[at] for at in documents] for column in columns]

    def facet_counts(self, query: Query, facets: Sequence[str]) -> dict[str, dict[str, int]]:
        with self._index.searcher() as searcher:
            documents = set(searcher.docs_for_query(_query(query)))
            return {
                facet: _counts(searcher, facet, searcher.reader().field_terms(facet), documents) for facet in facets
            }

    def totals(self, within: Query) -> Totals:
        with self._index.searcher() as searcher:
            documents = list(searcher.docs_for_query(_query(within)))
            columns: list[Any] = [searcher.reader().column_reader(name) if documents else [] for name in SUMS]
            return Totals(len(documents), *(sum(column[at] for at in documents) for column in columns))

    def frequencies(self, stems: Iterable[str], within: Query) -> dict[str, int]:
        with self._index.searcher() as searcher:
            documents = set(searcher.docs_for_query(_query(within)))
            zeros = dict.fromkeys(stems, 0)
            return zeros | _counts(searcher, "text", zeros, documents)

    def words_with_prefix(self, scope: str, prefix: str, limit: int, within: Query) -> list[tuple[str, int]]:
        with self._index.searcher() as searcher:
            tokens = [token.decode() for token in searcher.reader().expand_prefix("tokens", f"{scope}:{prefix}")]
            counts = _counts(searcher, "tokens", tokens, set(searcher.docs_for_query(_query(within))))
        best = sorted(counts, key=lambda token: -counts[token])[:limit]
        return [(token[len(scope) + 1 :], counts[token]) for token in best]


def _counts(searcher: Any, field: str, terms: Iterable[str], documents: set[int]) -> dict[str, int]:
    counted = ((term, len(documents.intersection(searcher.docs_for_query(make.Term(field, term))))) for term in terms)
    return {term: count for term, count in counted if count}


def _fields(document: IndexDocument) -> dict[str, object]:
    numbers = document.numbers()
    return {
        "key": document.key,
        "text": document.repeated_terms(),
        "ordered": document.ordered_terms(),
        "tokens": document.tokens(),
        "stored": document.stored(),
        **{name: _BETWEEN_VALUES.join(values) for name, values in document.facets.items() if values},
        **{f"{name}_digits": f"{numbers[name]:019}" for name in RANGES},
        **numbers,
    }


def _query(query: Query) -> Any:
    match query:
        case Word(word, weight):
            return make.Term("text", word, boost=weight)
        case Bonus(inner, weight):
            return _ConstantScore(_query(inner), weight)
        case Boolean(must, should, must_not):
            required = make.And(list(map(_query, must)))
            optional = _any_of(should)
            if must:
                wanted = make.AndMaybe(required, optional) if should else required
            else:
                wanted = optional if should else make.Every(boost=0)
            return make.AndNot(wanted, _any_of(must_not)) if must_not else wanted
    return _ConstantScore(_filter_query(query), 0)


class _ConstantScore(make.ConstantScoreQuery):  # type: ignore[misc]
    """A query that gives the same score to all documents that it selects.

    Whoosh's ConstantScoreQuery treats a score of 0 as 1, and cannot be combined with other queries if it holds a span.
    """

    def estimate_size(self, reader: Any) -> Any:
        return reader.doc_count()

    def matcher(self, searcher: Any, context: Any = None) -> Any:
        selected = matching.ListMatcher(list(self.child.matcher(searcher).all_ids()))
        return matching.WrappingMatcher(selected, boost=self.score)


def _filter_query(query: Phrase | Near | Token | Mask | Facet | Range) -> Any:
    match query:
        case Phrase(words=[_]):
            return make.Term("ordered", query.tokens[0])
        case Phrase():
            return make.Phrase("ordered", query.tokens)
        case Near(first, second, gap):
            return spans.SpanNear(
                _filter_query(first), _filter_query(second), slop=gap + 1, ordered=True, mindist=gap + 1
            )
        case Token(scope, word):
            return make.Term("tokens", f"{scope}:{word}")
        case Mask(scope, pattern):
            return make.Wildcard("tokens", f"{scope}:{pattern}")
        case Facet(name, value):
            return make.Term(name, value)
        case Range(name, least, most):
            return make.TermRange(f"{name}_digits", f"{least:019}", f"{most:019}")


def _any_of(queries: Iterable[Query]) -> Any:
    union = make.Or(list(map(_query, queries)))
    union.matcher_type = union.DEFAULT_MATCHER  # The other matcher treats a score of 0 as no match.
    return union
