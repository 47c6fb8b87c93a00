"""Three models over one index. The vector-space and language models score BM25's best candidates again."""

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
    """All the candidates, so perhaps more than `limit`.

    For paging, fix how many are `rescored`. The others then follow in the engine's order, and no hit moves
    from one page to another as `limit` grows.
    """
    hits, total = corpus.match(query, max(limit, rescored or CANDIDATES))
    best = hits[:rescored]
    if best:
        score = MODELS[model](corpus, queries.weights(query))
        for hit in best:
            # An engine's last digits depend on the order in which it was fed.
            hit.score = float(f"{score(hit):.6g}")
    # Ties are broken without regard to the host, so that a collection ranks the same wherever it is served.
    return Matches(sorted(best, key=lambda hit: (-hit.score, hit.marks)) + hits[len(best) :], total)


def _bm25(corpus: Corpus, weights: Mapping[str, float]) -> Scorer:
    return lambda hit: hit.score


def _vector_space(corpus: Corpus, weights: Mapping[str, float]) -> Scorer:
    """The cosine, weighted lnc.ltc."""
    vector = {
        # One more document than there are, so that a word which is in all of them still counts a little.
        word: _damped(weights[word]) * log((corpus.totals.documents + 1) / frequency)
        for word, frequency in corpus.frequencies(weights).items()
        if frequency
    }
    query_norm = sqrt(sum(value**2 for value in vector.values()))

    def score(hit: Hit) -> float:
        counts = hit.counts
        product = sum(value * _damped(counts[word]) for word, value in vector.items() if word in counts)
        return product and product / query_norm / sqrt(sum(_damped(count) ** 2 for count in counts.values()))

    return score


def _damped(count: float) -> float:
    return 1 + log(count) if count >= 1 else count


def _language_model(corpus: Corpus, weights: Mapping[str, float]) -> Scorer:
    """The query's log likelihood with Dirichlet smoothing, over its likelihood in the collection."""
    totals = corpus.totals
    mu = max(1, SMOOTHING * totals.length / max(1, totals.documents))
    background = {word: found / totals.postings for word, found in corpus.frequencies(weights).items() if found}

    def score(hit: Hit) -> float:
        counts, length = hit.counts, sum(hit.counts.values())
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
