"""Finds the titles that fit what somebody has typed so far."""

from collections.abc import Sequence

from modoai.extractors import words
from modoai.portal.index_reader import IndexSnapshot
from modoai.portal.search_params import SearchParams
from modoai.search import analysis, letters, prefixes, signals
from modoai.search.corpus import Corpus
from modoai.search.engine import Hit
from modoai.search.folding import FoldedSearch
from modoai.search.query import Bonus, Boolean, Facet, Mask, Query, Token, Word, all_of, any_of

MAX_SUGGESTIONS = 8
_CANDIDATES = 24
_COMPLETIONS = 8
_NAME_BONUS = 10
"""It puts the pages whose name starts with the typed text before those that only use its words often."""


def titles(snapshot: IndexSnapshot, params: SearchParams, languages: Sequence[str] = ()) -> list[Hit]:
    """Returns hits with different titles. Each title has all the typed words, of which the last may be unfinished."""
    typed = words.split(params.q)
    if not 0 < len(typed) <= signals.MAX_NAME_WORDS or not (query := _query(snapshot.corpus, typed)):
        return []
    filtered = all_of(query, *(Facet(*each) for each in params.filters))
    hits = FoldedSearch(snapshot.corpus, filtered, languages=languages).hits(_CANDIDATES)
    start = letters.fold(" ".join(typed))

    def distance(hit: Hit) -> tuple[bool, int]:
        """The titles that start with the text come first, the shortest at the top. The others keep their order."""
        title = " ".join(words.split(signals.TITLE_SEPARATOR.split(hit.display["title"][:300])[0]))
        return (False, len(title)) if letters.fold(title).startswith(start) else (True, 0)

    by_title: dict[str, Hit] = {}
    for hit in sorted(hits, key=distance):
        by_title.setdefault(hit.display["title"], hit)
    by_title.pop("", None)
    return list(by_title.values())[:MAX_SUGGESTIONS]


def _query(corpus: Corpus, typed: list[str]) -> Query | None:
    *finished, last = typed
    starts = prefixes.spellings(corpus, "title", last)
    completions = [word for start in starts for word, _ in corpus.words_with_prefix("title", start, _COMPLETIONS)]
    masks = [Mask("title", start + "*") for start in starts]
    if len(last) == 1 and letters.is_unspaced(last):  # The last character of a title starts no pair.
        completions.append(last)
        masks.append(Mask("title", "?" + last))
    if not completions:
        return None
    terms = tuple(_known_terms(corpus, [*finished, completions[0]]))
    keys = dict.fromkeys(signals.key(" ".join([*finished, word])) for word in (last, *completions))
    bonuses = (
        Bonus(any_of(*(Token(signals.NAME, key) for key in keys)), _NAME_BONUS, terms),
        Bonus(Mask(signals.NAME, "_".join([*analysis.terms(finished), last]) + "*"), _NAME_BONUS, terms),
    )
    scored = map(Word, _known_terms(corpus, [*finished, *completions]))
    required = (
        any_of(*(Token("title", each) for each in prefixes.spellings(corpus, "title", word))) for word in finished
    )
    return Boolean((*required, any_of(*masks)), (*scored, *bonuses))


def _known_terms(corpus: Corpus, typed: Sequence[str]) -> list[str]:
    """Returns the terms of the words in each language whose records have them."""
    terms = dict.fromkeys(term for code in corpus.languages for term in analysis.terms(typed, code))
    return [term for term, documents in corpus.frequencies(terms).items() if documents]
