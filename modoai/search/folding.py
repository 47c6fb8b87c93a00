"""Runs a query with its copies folded: each document is one hit, and counts once in the total and in a facet."""

from collections.abc import Sequence
from functools import cached_property
from operator import attrgetter
from typing import NamedTuple, Protocol

from modoai.search import fields, ranking
from modoai.search.copies import Copies, FacetValues
from modoai.search.corpus import Corpus
from modoai.search.engine import Hit, Matches, Order
from modoai.search.query import Query, Range, all_of, any_of, as_filter, weights
from modoai.search.translations import Translations

BM25_CANDIDATES = 30
"""BM25 needs no rescoring, so it takes fewer candidates than the other models."""
_IDS_PER_QUERY = 500


class DatedHit(NamedTuple):
    hit: Hit
    copies: list[Hit]
    """The hit and all its copies, whether or not they match. The one that was seen first is at the front."""
    first_seen: int


class Ranker(Protocol):
    """Takes the place of the ranking by words, and may find more records than the words do."""

    @property
    def filter(self) -> Query:
        """Matches all hits."""

    def rank(self, model: str, limit: int) -> Matches: ...


class FoldedSearch:
    """One query in one corpus. Each result is computed when it is first asked for.

    `languages` has the codes of those that the reader prefers among translations, the best first. A caller that does
    not page can have more hits scored by the model, with `least_rescored`.
    """

    def __init__(
        self,
        corpus: Corpus,
        query: Query,
        *,
        languages: Sequence[str] = (),
        ranker: Ranker | None = None,
        least_rescored: int = 0,
    ) -> None:
        self._ranker = ranker
        self._least_rescored = least_rescored
        self._languages = languages
        self._corpus = corpus
        self._query = query
        self._filter = ranker.filter if ranker else as_filter(query)
        self._surpluses: dict[frozenset[int], int] = {}

    @cached_property
    def _copies(self) -> Copies:
        return self._corpus.copies_for(self._filter)

    @cached_property
    def _matching_ids(self) -> frozenset[int]:
        """The ids of the matches. They are not fetched if no record has a copy or a translation."""
        is_needed = self._copies.ids or self._copies.translations
        return self._corpus.ids(self._filter) if is_needed else frozenset()

    @cached_property
    def total(self) -> int:
        has_all = self._copies.ids and not self._corpus.is_large
        records = len(self._matching_ids) if has_all else self._corpus.count(self._filter)
        return records - sum(self._source_texts.values()) - self._surplus(self._copies.repeated)

    @cached_property
    def _source_texts(self) -> dict[FacetValues, int]:
        """The number of matching source texts that have each combination of facet values."""
        grouped = self._copies.source_texts_by_values
        return {values: count for values, ids in grouped.items() if (count := len(ids & self._matching_ids))}

    def _surplus(self, ids: frozenset[int]) -> int:
        """Returns by how much the number of matches among these records falls when they are folded."""
        if ids not in self._surpluses:
            matching = self._matching_ids & ids
            groups = set(map(self._copies.group_of.get, matching))
            self._surpluses[ids] = len(matching) - len(groups)
        return self._surpluses[ids]

    def hits(self, limit: int, model: str = "bm25", order: Order | None = None, *, skip: int = 0) -> list[Hit]:
        """Returns the hits up to position `limit`, without the first `skip`. No hit moves when `limit` grows.

        A document has the place of its best copy, and the copy that people would read stands for it. If the query has
        no words, the newest records come first.
        """
        group_of = self._copies.group_of
        fetched = 2 * limit if group_of else limit
        while True:
            found = self._matches(fetched, model, order)
            firsts: dict[int, tuple[int, float]] = {}
            for hit in found.hits:
                for member in self._shown_for(hit.id, is_ranked=not order):
                    firsts.setdefault(group_of.get(member, member), (member, hit.score))
                if len(firsts) >= limit:
                    break
            if len(firsts) >= limit or len(found.hits) >= found.total:
                return self._preferred(list(firsts.values())[skip:limit], found.hits)
            fetched = 4 * max(fetched, len(found.hits))

    def hits_other_than(self, hit: Hit, limit: int) -> list[Hit]:
        """Returns the best hits, without this one and its copies."""
        return [each for each in self.hits(limit + 1) if hit.id not in self.ids_of_copies(each.id)][:limit]

    def _shown_for(self, member: int, *, is_ranked: bool) -> list[int]:
        """Returns the ids of the documents that take a match's place: its preferred translations, and then itself."""
        if not self.ids_of_copies(member):
            return []
        return [*self._translations.before(member), member] if is_ranked and self._copies.translations else [member]

    @cached_property
    def _translations(self) -> Translations:
        return Translations(self._corpus, self._query, self._copies, self._matching_ids, self._languages)

    def _matches(self, limit: int, model: str, order: Order | None) -> Matches:
        if self._ranker and not order:
            return self._ranker.rank(model, limit)
        if order or not weights(self._query):
            return self._corpus.match(self._filter, limit, order or Order("seen"))
        rescored = BM25_CANDIDATES if model == "bm25" else ranking.CANDIDATES
        return ranking.rank(self._corpus, self._query, model, limit, rescored=max(rescored, self._least_rescored))

    def _preferred(self, firsts: Sequence[tuple[int, float]], at_hand: Sequence[Hit]) -> list[Hit]:
        """`firsts` has the id of one copy of each document, and the document's score."""
        matching = [(self.ids_of_copies(member), score) for member, score in firsts]
        by_id = {hit.id: hit for hit in at_hand}
        by_id |= self._load([ids[0] for ids, _ in matching if ids[0] not in by_id])
        hits = []
        for ids, score in matching:
            if hit := next(filter(None, map(by_id.get, ids)), None):
                hit.score, hit.copies = score, len(ids) - 1
                hits.append(hit)
        return hits

    def ids_of_copies(self, member: int) -> list[int]:
        """Returns the ids of a match and of its copies that match too, the preferred one first.

        The list is empty if only the source text of a page matches.
        """
        ids = [row.id for row in self._copies.of(member) if row.id in self._matching_ids] or [member]
        return [] if ids[0] in self._copies.source_texts else ids

    def with_all_copies(self, hit: Hit) -> list[Hit]:
        """Returns the hit and its copies, whether or not they match, the one that was seen first at the front."""
        ids = self._ids_by_age(hit.id)
        by_id = self._load([each for each in ids if each != hit.id]) | {hit.id: hit}
        return [by_id[each] for each in ids if each in by_id]

    def _ids_by_age(self, member: int) -> list[int]:
        return [row.id for row in sorted(self._copies.of(member), key=attrgetter("seen"))] or [member]

    def first_seen_since(self, since: int, limit: int) -> list[DatedHit]:
        """Returns the documents of which no copy was seen before `since`, the newest first.

        A copy that is added later changes neither which documents these are, nor their order.
        """
        fetched = limit
        while True:
            recent = self._corpus.match(all_of(self._filter, Range("seen", since)), fetched, Order("seen"))
            is_all = len(recent.hits) >= recent.total
            earliest = since if is_all else recent.hits[-1].display["seen"]
            firsts = self._first_copies_since(earliest)
            if is_all or len(firsts) >= limit:
                break
            fetched *= 4
        newest = sorted(firsts, key=lambda first: (-firsts[first][0], first))[:limit]
        ids = [self._ids_by_age(first) for first in newest]
        by_id = {hit.id: hit for hit in recent.hits}
        by_id |= self._load([each for group in ids for each in group if each not in by_id])
        return [
            DatedHit(by_id[shown], [by_id[each] for each in group if each in by_id], seen)
            for group, (seen, match) in zip(ids, map(firsts.__getitem__, newest), strict=True)
            if (shown := self.ids_of_copies(match)[0]) in by_id
        ]

    def _first_copies_since(self, since: int) -> dict[int, tuple[int, int]]:
        """Maps the id of each document's first copy to the time when that was seen, and to the id of a match."""
        firsts = {}
        columns = self._corpus.numbers(all_of(self._filter, Range("seen", since)), ["id", "seen"])
        for match, seen in zip(*columns, strict=True):
            first = self._copies.first_seen(match)
            if first is None:
                firsts[match] = seen, match
            elif first.seen >= since and self.ids_of_copies(match):
                firsts[first.id] = first.seen, match
        return firsts

    def _load(self, ids: Sequence[int]) -> dict[int, Hit]:
        batches = (ids[start : start + _IDS_PER_QUERY] for start in range(0, len(ids), _IDS_PER_QUERY))
        found = (self._corpus.match(any_of(*map(fields.by_id, batch)), len(batch)) for batch in batches)
        return {hit.id: hit for matches in found for hit in matches.hits}

    def facet_counts(self, facets: Sequence[str]) -> dict[str, dict[str, int]]:
        """Returns for each value of these facets the total that the search would have with that value as a filter."""
        counts = self._corpus.facet_counts(self._filter, facets)
        for values, texts in self._source_texts.items():
            for facet, value in values:
                if facet in counts:
                    counts[facet][value] -= texts
        for facet, by_value in counts.items():
            for value in by_value:
                if ids := self._copies.sharing.get((facet, value)):
                    by_value[value] -= self._surplus(ids)
        return {facet: {value: hits for value, hits in by_value.items() if hits} for facet, by_value in counts.items()}
