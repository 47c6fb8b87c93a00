"""Three ranking models over one index. The vector-space and language models rescore the best hits of BM25."""

from collections.abc import Callable, Mapping
from math import log, sqrt

from modoai.search import analysis
from modoai.search import query as queries
from modoai.search.corpus import Corpus
from modoai.search.engine import Hit, Matches
from modoai.search.query import Bonus, Boolean, Facet, Query, Word

CANDIDATES = 200
SMOOTHING = 3
"""Dirichlet's μ, as a multiple of the mean length of a document."""

Scorer = Callable[[Hit], float]


def rank(corpus: Corpus, query: Query, model: str, limit: int, *, rescored: int | None = None) -> Matches:
    """Returns the hits in the model's order. All candidates are returned, so there may be more than `limit`.

    For paging, set `rescored` to the number of hits that the model scores. The other hits follow in the engine's order,
    so no hit moves to another page when `limit` grows.
    """
    sources = _source_filter(query)
    statistics = corpus.narrowed(sources) if sources else corpus
    hits, total = corpus.match(_weighted(query, statistics, bool(sources)), max(limit, rescored or CANDIDATES))
    best = hits[:rescored]
    if best:
        weights = {term: weight for term, weight in queries.weights(query).items() if analysis.is_content_term(term)}
        score = MODELS[model if weights else "bm25"](statistics, weights)
        for hit in best:
            # Round, because the last digits of a score depend on the order in which documents were indexed.
            hit.score = float(f"{score(hit):.6g}")
    # Ties are broken without regard to the host, so that a collection ranks the same wherever it is served.
    return Matches(sorted(best, key=lambda hit: (-hit.score, hit.duplicate_keys)) + hits[len(best) :], total)


def _source_filter(query: Query) -> Query | None:
    """Returns the part of a query that limits it to some sources, if it has one."""
    if isinstance(query, Facet):
        return query if query.name == "source" else None
    if not isinstance(query, Boolean):
        return None
    if query.should and not query.must and not query.must_not:
        return query if all(isinstance(each, Facet) and each.name == "source" for each in query.should) else None
    return next(filter(None, map(_source_filter, query.must)), None)


def _weighted(query: Query, statistics: Corpus, is_filtered: bool) -> Query:
    """Gives each bonus its weight. A word becomes as rare as it is in its language, and in the searched sources."""
    terms = set(queries.weights(query) if is_filtered or len(statistics.languages) > 1 else ())
    of_engine = (statistics.whole_index if is_filtered else statistics).plain_idf(terms)
    idf = statistics.idf(terms | _bonus_terms(query))

    def weigh(clause: Word | Bonus) -> Query:
        if isinstance(clause, Bonus):
            return Bonus(clause.query, clause.weight * sum(idf[term] for term in clause.terms))
        if of_engine.get(clause.word):
            return Word(clause.word, clause.weight * idf[clause.word] / of_engine[clause.word])
        return clause

    return queries.with_weights(query, weigh)


def _bonus_terms(query: Query) -> set[str]:
    if isinstance(query, Boolean):
        return {term for part in query.must + query.should for term in _bonus_terms(part)}
    return set(query.terms if isinstance(query, Bonus) else ())


def _bm25(corpus: Corpus, weights: Mapping[str, float]) -> Scorer:
    return lambda hit: hit.score


def _vector_space(corpus: Corpus, weights: Mapping[str, float]) -> Scorer:
    """Scores by cosine similarity, with the weighting lnc.ltc in SMART notation."""
    vector = {
        # Add 1 to the number of documents, so that a word which is in all of them still counts a little.
        word: _damped(weights[word]) * log((corpus.totals.documents + 1) / frequency)
        for word, frequency in corpus.frequencies(weights).items()
        if frequency
    }
    query_norm = sqrt(sum(value**2 for value in vector.values()))

    def score(hit: Hit) -> float:
        counts = hit.counts
        product = sum(value * _damped(counts[word]) for word, value in vector.items() if word in counts)
        if not product:
            return 0
        return product / query_norm / sqrt(sum(_damped(count) ** 2 for count in counts.values()))

    return score


def _damped(count: float) -> float:
    return 1 + log(count) if count >= 1 else count


def _language_model(corpus: Corpus, weights: Mapping[str, float]) -> Scorer:
    """Scores by the log of the query's likelihood in the document (Dirichlet-smoothed) over that in the collection."""
    totals = corpus.totals
    mu = max(1, SMOOTHING * totals.length / max(1, totals.documents))
    background = {word: found / totals.postings for word, found in corpus.frequencies(weights).items() if found}

    def score(hit: Hit) -> float:
        counts = hit.counts
        length = sum(counts.values())
        return sum(
            weights[word] * log((counts.get(word, 0) / share + mu) / (length + mu))
            for word, share in background.items()
        )

    return score


MODELS: dict[str, Callable[[Corpus, Mapping[str, float]], Scorer]] = {
    "bm25": _bm25,
    "vector": _vector_space,
    "lm": _language_model,
}
