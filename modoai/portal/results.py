"""What a page of results, or a record's page, has to show."""

from math import ceil
from typing import Any, NamedTuple

from modoai.extractors import words
from modoai.portal.index_reader import IndexSnapshot
from modoai.portal.search_params import FACETS, MAX_PAGE, SearchParams
from modoai.search import duplicates, fields, keywords, query_parser, ranking
from modoai.search.engine import Hit, Matches, Order
from modoai.search.query import weights

PAGE_SIZE = 10
BM25_CANDIDATES, EXACT_TOTAL = 20, 200
"""BM25 scores nothing again. Up to so many hits are all looked at, so that no copy is counted."""
MAX_FACET_VALUES = 30
MAX_SYNONYMS, MAX_WORDS_WITH_SYNONYMS = 5, 4
ALIKE = 5


class Choice(NamedTuple):
    value: str
    text: str
    hits: int


def search(edition: IndexSnapshot, asked: SearchParams) -> dict[str, Any]:
    query, wanted = asked.query(edition.wording), asked.page * PAGE_SIZE
    rescored = BM25_CANDIDATES if asked.model == "bm25" else ranking.CANDIDATES
    stems, limit = weights(query), max(rescored, wanted)
    while True:
        if stems:
            found = ranking.rank(edition.corpus, query, asked.model, limit, rescored=rescored)
        else:
            found = edition.corpus.match(query, limit, Order("seen"))
        hits, total = duplicates.fold(found)
        if len(found.hits) >= found.total or (len(hits) >= wanted and found.total > EXACT_TOTAL):
            break
        limit = max(2 * limit, EXACT_TOTAL)
    pages = min(MAX_PAGE, ceil(total / PAGE_SIZE))
    page = max(1, min(asked.page, pages))
    counted = edition.corpus.facet_counts(query, FACETS)
    return {
        "hits": hits[(page - 1) * PAGE_SIZE : page * PAGE_SIZE],
        "first": (page - 1) * PAGE_SIZE + 1,
        "total": total,
        "page": page,
        "pages": pages,
        "stems": stems,
        "facets": {name: _choices(edition, asked, name, counted[name]) for name in FACETS},
        "correction": edition.speller.correct(asked.q),
        "synonyms": _synonyms(edition, asked.q),
    }


def _choices(edition: IndexSnapshot, asked: SearchParams, name: str, counts: dict[str, int]) -> list[Choice]:
    """The chosen values are always among them, so that they can be taken back."""
    chosen = [value for facet, value in asked.filters if facet == name]
    values = sorted(counts, reverse=True) if name == "year" else sorted(counts, key=lambda each: (-counts[each], each))
    return [
        Choice(value, edition.name_of(value) if name == "source" and value in counts else value, counts.get(value, 0))
        for value in dict.fromkeys([*chosen, *values[:MAX_FACET_VALUES]])
    ]


def _synonyms(edition: IndexSnapshot, text: str) -> dict[str, dict[str, str]]:
    """For each word, its synonyms, each with the whole query that has it in that word's place."""
    found: dict[str, dict[str, str]] = {}
    for match in list(query_parser.typed_words(text))[: MAX_WORDS_WITH_SYNONYMS * 3]:
        before, after = text[: match.start()], text[match.end() :]
        others = edition.thesaurus.synonyms(match[0].lower()) if len(found) < MAX_WORDS_WITH_SYNONYMS else []
        if others:
            quote = '"' * (before.count('"') % 2 == 0)
            spelt = {other: f"{quote}{other}{quote}" if " " in other else other for other in others[:MAX_SYNONYMS]}
            found.setdefault(match[0], {other: before + each + after for other, each in spelt.items()})
    return found


def record(edition: IndexSnapshot, name: str) -> dict[str, Any] | None:
    corpus = edition.corpus
    if not (hit := next(iter(corpus.match(fields.record(name), 1).hits), None)):
        return None
    described = hit.display["fields"]
    counts = keywords.phrase_counts(
        words.split(clause)
        for field in ("title", "title", "subject", "description")
        for text in described.get(field, [])
        for clause in keywords.CLAUSE_END.split(text)
    )
    counts.update(hit.display["phrases"])
    return {
        "hit": hit,
        "keywords": keywords.keywords(corpus, hit),
        "phrases": keywords.key_phrases(corpus, counts),
        "alike": keywords.more_like(corpus, hit, ALIKE),
    }


def newest(edition: IndexSnapshot, asked: SearchParams, limit: int) -> list[Hit]:
    found: Matches = edition.corpus.match(asked.query(edition.wording), limit, Order("seen"))
    return duplicates.fold(found).hits
