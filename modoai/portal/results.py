"""Computes the values for the page of results and for the page of one record."""

from collections.abc import Sequence
from math import ceil
from typing import Any, NamedTuple

from modoai.exceptions import ModoaiError
from modoai.extractors import words
from modoai.logs import log_once
from modoai.portal.index_reader import IndexSnapshot
from modoai.portal.search_params import FACETS, MAX_PAGE, SearchParams
from modoai.search import fields, keywords, query_filters, query_notes
from modoai.search.folding import FoldedSearch, Ranker
from modoai.search.query import EVERYTHING, Query, weights
from modoai.search.query_parser import ParsedQuery
from modoai.search.snippets import Snippets

PAGE_SIZE = 10
MAX_FACET_VALUES = 30
MAX_SIMILAR = 5
MAX_PHRASE_TEXT = 100_000
MAX_COPIES_LISTED = 200


class FacetChoice(NamedTuple):
    value: str
    text: str
    hits: int


def search(snapshot: IndexSnapshot, params: SearchParams, languages: Sequence[str] = ()) -> dict[str, Any]:
    """`languages` has the codes of those that the reader prefers, the best first."""
    parsed = snapshot.interpret(params.q)
    query = params.filtered(parsed)
    ranker = _semantic_ranker(snapshot, params, parsed, query)
    found = FoldedSearch(snapshot.corpus, query, languages=languages, ranker=ranker)
    total, stems = found.total, weights(query)
    pages = min(MAX_PAGE, ceil(total / PAGE_SIZE))
    page = max(1, min(params.page, pages))
    counted = found.facet_counts(FACETS)
    return {
        "hits": found.hits(page * PAGE_SIZE, params.model, skip=(page - 1) * PAGE_SIZE),
        "snippets": Snippets(query),
        "first": (page - 1) * PAGE_SIZE + 1,
        "total": total,
        "page": page,
        "pages": pages,
        "stems": stems,
        "has_vectors": snapshot.semantic_searcher is not None,
        "facets": {name: _choices(snapshot, params, name, counted[name]) for name in FACETS},
        "notes": _notes(snapshot, params, parsed, total, is_by_meaning=ranker is not None),
    }


def _semantic_ranker(snapshot: IndexSnapshot, params: SearchParams, parsed: ParsedQuery, query: Query) -> Ranker | None:
    searcher = snapshot.semantic_searcher
    if not searcher or not parsed.query or params.match == "words":
        return None
    try:
        return searcher.for_tree(parsed.syntax.tree, query, snapshot.query_builder, params.filter_query())
    except ModoaiError as error:
        log_once(f"searching by words only: {error}")
        return None


def _choices(snapshot: IndexSnapshot, params: SearchParams, name: str, counts: dict[str, int]) -> list[FacetChoice]:
    """Returns the values to offer for a facet. The selected ones are always included, so they can be deselected."""
    chosen = [value for facet, value in params.filters if facet == name]
    values = sorted(counts, reverse=True) if name == "year" else sorted(counts, key=lambda each: (-counts[each], each))
    return [
        FacetChoice(value, query_filters.name_of(name, value, snapshot.corpus), counts.get(value, 0))
        for value in dict.fromkeys([*chosen, *values[:MAX_FACET_VALUES]])
    ]


def _notes(
    snapshot: IndexSnapshot, params: SearchParams, parsed: ParsedQuery, total: int, *, is_by_meaning: bool
) -> list[dict[str, object]]:
    """Returns the notes on the search as plain data. See `Note.as_data`."""
    searcher = snapshot.semantic_searcher
    by_meaning = searcher.for_tree if searcher and is_by_meaning else None
    about_query = query_notes.collect(
        parsed, total, snapshot.query_builder, snapshot.speller, snapshot.thesaurus, params.filter_query(), by_meaning
    )
    return [note.as_data() for note in (*params.notes, *about_query)]


def record(snapshot: IndexSnapshot, name: str) -> dict[str, Any] | None:
    corpus = snapshot.corpus
    if not (hit := next(iter(corpus.match(fields.record(name), 1).hits), None)):
        return None
    described = hit.display["fields"]
    clauses = (
        words.split(clause)
        for field in ("title", "title", "subject", "description")
        for text in described.get(field, [])
        for clause in keywords.CLAUSE_END.split(text)
    )
    counts = keywords.phrase_counts(clauses, hit.language)
    in_text = keywords.phrase_counts(
        map(words.split, keywords.CLAUSE_END.split(hit.sections[:MAX_PHRASE_TEXT])), hit.language
    )
    counts.update(hit.display["phrases"])
    counts.update({phrase: count for phrase, count in in_text.items() if count > 1})
    copies = [each for each in FoldedSearch(corpus, EVERYTHING).with_all_copies(hit) if each is not hit]
    searcher = snapshot.semantic_searcher
    return {
        "hit": hit,
        "copies": copies[:MAX_COPIES_LISTED],
        "unlisted_copies": max(0, len(copies) - MAX_COPIES_LISTED),
        "snippets": Snippets(EVERYTHING),
        "keywords": keywords.keywords(corpus, hit),
        "phrases": keywords.key_phrases(corpus, counts, hit.language),
        "similar": searcher.more_like(hit, MAX_SIMILAR) if searcher else keywords.more_like(corpus, hit, MAX_SIMILAR),
    }
