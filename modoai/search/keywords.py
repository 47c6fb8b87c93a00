"""What a document is about, by tf·idf, and the queries that follow from that."""

import heapq
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby
from math import log2

from modoai.search import analysis, duplicates, ranking
from modoai.search.corpus import Corpus
from modoai.search.engine import Hit, Matches
from modoai.search.query import Boolean, Query, Word, weights

MAX_CONSIDERED = 300
"""Of a long document, only its most frequent words are looked up."""
CLAUSE_END = re.compile(r"[.,;:!?()\[\]—–]\s|[()\[\]—–]")
LIKENESS_WORDS = 25
FEEDBACK_HITS, FEEDBACK_WORDS, FEEDBACK_SHARE = 10, 20, 0.4


def keywords(corpus: Corpus, hit: Hit, limit: int = 5) -> list[str]:
    """Each in the form in which the document has it most often."""
    written = {stem: word for word in sorted(hit.words, key=hit.words.__getitem__) for stem in analysis.stems([word])}
    counts = {stem: count for stem, count in hit.counts.items() if _could_be_keyword(written[stem])}
    return [written[stem] for stem in _best(_tf_idf(corpus, counts), limit)]


def _could_be_keyword(word: str) -> bool:
    return (len(word) >= 3 or word >= "\u2e80") and not word.isdigit()


def _tf_idf(corpus: Corpus, counts: Mapping[str, float], least_frequency: int = 1) -> dict[str, float]:
    documents, found = corpus.totals.documents, corpus.frequencies(_best(counts, MAX_CONSIDERED))
    # The small addition lets the counts decide among words that every document has.
    return {stem: counts[stem] * (log2(documents / df) + 1e-6) for stem, df in found.items() if df >= least_frequency}


def _best(scores: Mapping[str, float], limit: int) -> list[str]:
    return heapq.nsmallest(limit, scores, key=lambda word: (-scores[word], word))


def phrase_counts(passages: Iterable[Sequence[str]]) -> Counter[str]:
    """Every two or three words that follow each other with no stop word between."""
    counts: Counter[str] = Counter()
    for words in passages:
        for is_content, run in groupby(
            words, lambda word: word.isalpha() and len(word) > 2 and analysis.is_content(word)
        ):
            if is_content and len(listed := list(run)) > 1:
                counts.update(
                    " ".join(listed[at : at + size]) for size in (2, 3) for at in range(len(listed) - size + 1)
                )
    return counts


def key_phrases(corpus: Corpus, counts: Mapping[str, int], limit: int = 5) -> list[str]:
    """By their count and the rarity of their words. None shares two words with a better one."""
    stems = {phrase: analysis.stems(phrase.split()) for phrase in _best(counts, MAX_CONSIDERED // 3)}
    rarity = _tf_idf(corpus, {stem: 1 for each in stems.values() for stem in each})
    scores = {
        phrase: counts[phrase] * sum(rarity.get(stem, 0) for stem in each) / len(each) ** 0.5
        for phrase, each in stems.items()
    }
    chosen: list[str] = []
    for phrase in _best(scores, len(scores)):
        if all(len(set(stems[phrase]) & set(stems[better])) < 2 for better in chosen):
            chosen.append(phrase)
    return chosen[:limit]


def more_like(corpus: Corpus, hit: Hit, limit: int) -> list[Hit]:
    """Ranked by its best words. Asking for all of them would mostly find just the document itself."""
    scores = _tf_idf(corpus, {stem: 1 + log2(count) for stem, count in hit.counts.items()}, least_frequency=2)
    if not scores:
        return []
    query = Boolean(should=tuple(Word(stem, scores[stem]) for stem in _best(scores, LIKENESS_WORDS)))
    others = [each for each in ranking.rank(corpus, query, "bm25", limit).hits if each.marks != hit.marks]
    return duplicates.fold(Matches([hit, *others], 0)).hits[1 : limit + 1]


def with_feedback(corpus: Corpus, query: Query, model: str) -> Query:
    """Adds the best hits' best words, on the guess that those hits are relevant."""
    own, shares = weights(query), Counter[str]()
    for place, hit in enumerate(ranking.rank(corpus, query, model, FEEDBACK_HITS).hits[:FEEDBACK_HITS] if own else ()):
        length = sum(hit.counts.values())
        for stem, count in hit.counts.items():
            shares[stem] += count / length / log2(place + 2)  # type: ignore[assignment]
    scores = _tf_idf(corpus, shares, least_frequency=2)
    if not (best := _best(scores, FEEDBACK_WORDS)):
        return query
    scale = FEEDBACK_SHARE / (1 - FEEDBACK_SHARE) * sum(own.values()) / sum(scores[stem] for stem in best)
    added = tuple(Word(stem, scores[stem] * scale) for stem in best)
    if isinstance(query, Boolean) and (query.must or query.should):
        return Boolean(query.must, query.should + added, query.must_not)
    return Boolean((query,), added)
