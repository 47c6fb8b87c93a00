"""Ranks the hits of one query by words and by meaning together."""

from collections.abc import Iterable, Mapping
from functools import cached_property

from modoai.search import fields, ranking, signals
from modoai.search.corpus import Corpus
from modoai.search.engine import Hit, Matches
from modoai.search.query import Query, Token, all_of, any_of, as_filter, bonuses
from modoai.search.semantic.model import Vector, normalized
from modoai.search.semantic.vectors import Vectors

CANDIDATES, NEIGHBOURS = 200, 100
"""This many hits by words, and this many by meaning, are scored by both."""
MEANING_SHARE = 0.6
FEEDBACK_HITS, FEEDBACK_WEIGHT = 5, 1.0
MIN_SIMILARITY = 0.3
"""A record needs this similarity to match by meaning alone. Unrelated texts have 0, and equal texts have 1."""
_FEW_HITS = 20
_MIN_SPREAD = 0.2
"""Smaller differences of similarity are not stretched to the whole range of scores."""


class HybridRanking:
    """One query, with the vector of its meaning.

    Args:
        unrelated: The model's usual cosine of unrelated texts.
        required: What a record must match to be a hit by meaning.
    """

    def __init__(
        self, corpus: Corpus, vectors: Vectors, unrelated: float, query: Query, vector: Vector, required: Query
    ) -> None:
        self._corpus = corpus
        self._vectors = vectors
        self._query = query
        self._vector = vector
        self._required = as_filter(required)
        self._min_cosine = unrelated + MIN_SIMILARITY * (1 - unrelated)
        self._min_spread = _MIN_SPREAD * (1 - unrelated)

    @cached_property
    def filter(self) -> Query:
        """Matches all hits, whether by words or by meaning."""
        return any_of(as_filter(self._query), *map(fields.by_id, self._by_meaning))

    @cached_property
    def _by_meaning(self) -> dict[int, Hit]:
        near = self._near(self._vectors)
        hits = self._load(near)
        if len(near) == NEIGHBOURS and len(hits) < _FEW_HITS:
            # Most of the nearest records were filtered out, so there may be further ones that pass.
            allowed = self._corpus.numbers(self._required, ["id"])[0]
            hits |= self._load(self._near(self._vectors.only([*allowed, *hits])))
        return hits

    def _near(self, vectors: Vectors) -> list[int]:
        return vectors.nearest(self._vector, NEIGHBOURS, self._min_cosine)

    def _load(self, ids: Iterable[int]) -> dict[int, Hit]:
        wanted = all_of(any_of(*map(fields.by_id, ids)), self._required)
        return {hit.id: hit for hit in self._corpus.match(wanted, NEIGHBOURS).hits}

    def rank(self, model: str, limit: int) -> Matches:
        """Returns the candidates by their combined score, and then the other hits by words, up to at least `limit`.

        No hit moves when `limit` grows.
        """
        by_words, total = ranking.rank(self._corpus, self._query, model, limit, rescored=CANDIDATES)
        best = by_words[:CANDIDATES]
        candidates = self._by_meaning | {hit.id: hit for hit in best}
        scores = self._scores(candidates, _scaled_scores(best))
        for id, hit in candidates.items():
            hit.score = round(scores[id], 6)
        hits = sorted(candidates.values(), key=lambda hit: (-hit.score, hit.duplicate_keys))
        others = [hit for hit in by_words[CANDIDATES:] if hit.id not in candidates]
        for position, hit in enumerate(others, 1):
            hit.score = hits[-1].score / (1 + position / CANDIDATES)
        hits += others
        return Matches(hits, len(hits) + total - len(by_words))

    def _scores(self, candidates: Mapping[int, Hit], by_words: Mapping[int, float]) -> dict[int, float]:
        """Scores twice. The second time, the query's vector is moved towards the best hits of the first."""
        vectors = self._vectors.only(list(candidates))
        first = self._combined(candidates, by_words, vectors.cosines(self._vector))
        best = sorted(first, key=lambda id: (-first[id], candidates[id].duplicate_keys))[:FEEDBACK_HITS]
        moved = self._vector.copy()
        for id in best:
            if (mean := vectors.mean_of(id)) is not None:
                moved += FEEDBACK_WEIGHT / FEEDBACK_HITS * first[id] * mean
        scores = self._combined(candidates, by_words, vectors.cosines(normalized(moved)))
        return scores | {id: 2 + by_words[id] for id in self._named(by_words)}

    def _combined(
        self, ids: Iterable[int], by_words: Mapping[int, float], cosines: Mapping[int, float]
    ) -> dict[int, float]:
        highest = max(cosines.values(), default=0)
        spread = max(highest - min(cosines.values(), default=0), self._min_spread)
        scores = {}
        for id in ids:
            words = by_words.get(id, 0)
            meaning = 1 - (highest - cosines[id]) / spread if id in cosines else words  # It has no vector.
            # Scores stay above 0, so that those of the hits after the candidates can fall further.
            scores[id] = 0.01 + MEANING_SHARE * meaning + (1 - MEANING_SHARE) * words
        return scores

    def _named(self, by_words: Mapping[int, float]) -> list[int]:
        """Returns the hits whose name is the query, and the best hit by words if it has the query as a heading or term.

        They stay in front, in their order by words.
        """
        tokens = [bonus.query for bonus in bonuses(self._query) if isinstance(bonus.query, Token)]
        names = [token for token in tokens if token.scope in (signals.NAME, signals.FILE_NAME)]
        if not names or not by_words:
            return []
        parts = [token for token in tokens if token.scope in (signals.HEADING, signals.TERM)]
        named = any_of(*names, all_of(fields.by_id(next(iter(by_words))), any_of(*parts)))
        return [id for id in self._corpus.numbers(named, ["id"])[0] if id in by_words]


def _scaled_scores(hits: list[Hit]) -> dict[int, float]:
    """Returns the scores from 0 to 1 by id. If there are more hits than candidates, the last candidate gets 0."""
    if not hits:
        return {}
    lowest = hits[-1].score if len(hits) == CANDIDATES else min(0, hits[-1].score)
    spread = hits[0].score - lowest
    return {hit.id: (hit.score - lowest) / spread if spread else 1 for hit in hits}
