"""Three ranking models over one index. The vector-space and language models rescore the best hits of BM25."""

from collections.abc import Callable, Mapping
from math import log, sqrt

from modoai.search import query as queries
from modoai.search.corpus import Corpus
from modoai.search.engine import Hit, Matches
from modoai.search.query import Query

CANDIDATES = 200
SMOOTHING = 3
"""Dirichlet's μ, as a multiple of the mean length of a document."""

Scorer = Callable[[Hit], float]


def rank(corpus: Corpus, query: Query, model: str, limit: int, *, rescored: int | None = None) -> Matches:
    """Returns the hits in the model's order. All candidates are returned, so there may be more than `limit`.

    For paging, set `rescored` to the number of hits that the model scores. The other hits follow in the engine's order,
    so no hit moves to another page when `limit` grows.
    """
    hits, total = corpus.match(query, max(limit, rescored or CANDIDATES))
    best = hits[:rescored]
    if best:
        score = MODELS[model](corpus, queries.weights(query))
        for hit in best:
            # Round, because the last digits of a score depend on the order in which documents were indexed.
            hit.score = float(f"{score(hit):.6g}")
    # Ties are broken without regard to the host, so that a collection ranks the same wherever it is served.
    return Matches(sorted(best, key=lambda hit: (-hit.score, hit.duplicate_keys)) + hits[len(best) :], total)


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
