"""Finds the keywords and key phrases of a document by tf·idf, and builds queries from them."""

import heapq
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby
from math import log2

from modoai.search import analysis, ranking
from modoai.search.corpus import Corpus
from modoai.search.engine import Hit
from modoai.search.folding import FoldedSearch
from modoai.search.languages import ENGLISH
from modoai.search.query import Boolean, Query, Word, weights

MAX_CONSIDERED = 300
"""Only this many of a document's most frequent words are looked up in the index."""
CLAUSE_END = re.compile(r"[.,;:!?()\[\]—–]\s|[()\[\]—–\n\x1e\x1f]")
SIMILARITY_WORDS = 25
FEEDBACK_HITS = 15
FEEDBACK_WORDS = 25
FEEDBACK_SHARE = 0.6


def keywords(corpus: Corpus, hit: Hit, limit: int = 5) -> list[str]:
    """Returns the document's keywords, each in the form that occurs most often in it."""
    written = {analysis.term(word, hit.language): word for word in sorted(hit.words, key=hit.words.__getitem__)}
    counts = {stem: count for stem, count in hit.counts.items() if _could_be_keyword(written[stem])}
    return [written[stem] for stem in _best(_tf_idf(corpus, counts), limit)]


def _could_be_keyword(word: str) -> bool:
    return (len(word) >= 3 or analysis.is_cjk(word)) and not word.isdigit()


def _tf_idf(corpus: Corpus, counts: Mapping[str, float], least_frequency: int = 1) -> dict[str, float]:
    documents = corpus.totals.documents
    found = corpus.frequencies(_best(counts, MAX_CONSIDERED))
    # A word that is in every document has an idf of 0. Adding 1e-6 lets the counts still rank such words.
    return {stem: counts[stem] * (log2(documents / df) + 1e-6) for stem, df in found.items() if df >= least_frequency}


def _best(scores: Mapping[str, float], limit: int) -> list[str]:
    return heapq.nsmallest(limit, scores, key=lambda word: (-scores[word], word))


def phrase_counts(passages: Iterable[Sequence[str]], language: str = ENGLISH) -> Counter[str]:
    """Counts the sequences of two or three words that contain no stop word."""
    counts: Counter[str] = Counter()
    for words in passages:
        for is_content, run in groupby(
            words, lambda word: word.isalpha() and len(word) > 2 and analysis.is_content_word(word, language)
        ):
            if is_content and len(listed := list(run)) > 1:
                counts.update(
                    " ".join(listed[at : at + size]) for size in (2, 3) for at in range(len(listed) - size + 1)
                )
    return counts


def key_phrases(corpus: Corpus, counts: Mapping[str, int], language: str, limit: int = 5) -> list[str]:
    """Returns the best phrases, scored by their count and by the rarity of their words.

    A phrase is skipped if it shares two words with a better one.
    """
    stems = {phrase: analysis.stems(phrase.split(), language) for phrase in _best(counts, MAX_CONSIDERED // 3)}
    rarity = _tf_idf(corpus, {stem: 1 for each in stems.values() for stem in each})
    scores = {
        phrase: counts[phrase] * sum(rarity.get(stem, 0) for stem in each) / len(each) ** 0.5
        for phrase, each in stems.items()
        if each
    }
    chosen: list[str] = []
    for phrase in _best(scores, len(scores)):
        if all(len(set(stems[phrase]) & set(stems[better])) < 2 for better in chosen):
            chosen.append(phrase)
    return chosen[:limit]


def more_like(corpus: Corpus, hit: Hit, limit: int) -> list[Hit]:
    query = similarity_query(corpus, hit)
    return FoldedSearch(corpus, query).hits_other_than(hit, limit) if query else []


def similarity_query(corpus: Corpus, hit: Hit) -> Query | None:
    """Returns a query for similar documents, which matches any of the document's keywords.

    Requiring all the keywords would usually find only the document itself.
    """
    scores = _tf_idf(corpus, {stem: 1 + log2(count) for stem, count in hit.counts.items()}, least_frequency=2)
    if not scores:
        return None
    return Boolean(should=tuple(Word(stem, scores[stem]) for stem in _best(scores, SIMILARITY_WORDS)))


def with_feedback(corpus: Corpus, query: Query, model: str) -> Query:
    """Returns the query plus the keywords of its best hits (pseudo-relevance feedback)."""
    own = weights(query)
    shares: defaultdict[str, float] = defaultdict(float)
    for position, hit in enumerate(
        ranking.rank(corpus, query, model, FEEDBACK_HITS).hits[:FEEDBACK_HITS] if own else ()
    ):
        length = sum(hit.counts.values())
        for stem, count in hit.counts.items():
            shares[stem] += count / length / log2(position + 2)
    scores = _tf_idf(corpus, shares, least_frequency=2)
    if not (best := _best(scores, FEEDBACK_WORDS)):
        return query
    scale = FEEDBACK_SHARE / (1 - FEEDBACK_SHARE) * sum(own.values()) / sum(scores[stem] for stem in best)
    added = tuple(Word(stem, scores[stem] * scale) for stem in best)
    return _with_more_words(query, added)


def _with_more_words(query: Query, added: tuple[Word, ...]) -> Query:
    """The new words can make a record match only if any of the query's own words can."""
    match query:
        case Boolean((Boolean((), should, ()),), bonuses, must_not):
            return Boolean((Boolean(should=should + added),), bonuses, must_not)
        case Boolean(must, should, must_not) if must or should:
            return Boolean(must, should + added, must_not)
    return Boolean((query,), added)
