"""Finds the languages in which a query is searched. The user does not say which one it is in."""

from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

from modoai.extractors.analysis import stem
from modoai.search import analysis
from modoai.search.corpus import Corpus
from modoai.search.languages import ENGLISH
from modoai.search.query import Facet, Query, Word, all_of, any_of

OTHER_SPELLING_WEIGHT = 0.3
"""How much a word counts in a record that spells it with other accents, if some record spells it as it was typed."""
GUESS_WEIGHT = 0.2
"""How much the stems count that a word has only with guessed accents, if the index knows the word without a guess."""
_LEAST_SHARE = 0.3
"""A language is not searched if it has less than this share of the best one's words, and no word of its own."""
_ALWAYS_SEARCHED_WORDS = 4


class QueryLanguage(NamedTuple):
    """One way to turn a query's words into terms."""

    code: str = ENGLISH
    weight: float = 1
    stemmer: str | None = None
    """It is set for the records of sources that send their words already stemmed."""

    def terms(self, words: Sequence[str]) -> list[str]:
        return analysis.terms(self._as_sent(words), self.code)

    def phrase_terms(self, words: Sequence[str]) -> list[str]:
        return analysis.folded_terms(self._as_sent(words), self.code)

    def _as_sent(self, words: Sequence[str]) -> Sequence[str]:
        return stem(words, self.stemmer) if self.stemmer else words

    def word(self, word: str, weight: float, corpus: Corpus) -> Query:
        """Returns a query for any form of a word, with or without its accents."""
        (own,) = self.terms([word])
        weight *= self.weight
        if self.code == ENGLISH:
            return Word(own, weight)
        (folded,), second = self.phrase_terms([word]), analysis.second_term(word, self.code)
        guessed = analysis.guessed_terms(word, self.code)
        idf = corpus.idf({own, folded, second, *guessed} - {""})
        shares = {
            other: OTHER_SPELLING_WEIGHT * min(1, idf[own] / idf[other]) if idf[own] else 1
            for other in (folded, second)
            if other != own and idf.get(other)
        }
        if known := [term for term in guessed if idf[term]]:
            # A record may have all of them, so together they count as one spelling.
            surest = min((idf[term] for term in (own, *shares) if idf[term]), default=0)
            for term in known:
                shares[term] = (GUESS_WEIGHT * min(1, surest / idf[term]) if surest else 1) / len(known)
        # A record that has the accents as they were typed has the second term too, and must not count twice.
        own_share = 1 - shares.get(second, 0) if folded != own and idf[own] else 1
        return any_of(*(Word(term, weight * share) for term, share in {own: own_share, **shares}.items()))

    def limit(self, query: Query) -> Query:
        return all_of(query, Facet("stemmer", self.stemmer)) if self.stemmer else query


def of(words: Sequence[str], corpus: Corpus) -> list[QueryLanguage]:
    """Returns the languages whose records have some of the words, the most likely one first. English is always there.

    A language that has few of the words counts for less, since they are probably foreign words or accidents in it.
    """
    distinct = list(dict.fromkeys(words))
    found = [QueryLanguage()]
    if len(corpus.languages) > 1:
        known = _known_words(distinct, corpus, analysis.spellings)
        guessed = _known_words(distinct, corpus, analysis.guessed_terms)
        # A guess often fits a related language too, so it tells the language only of a word that none has.
        unknown = set(distinct).difference(*known.values())
        known = {code: listed | (guessed[code] & unknown) for code, listed in known.items()}
        ranked = sorted(known, key=lambda code: (-len(known[code]), -corpus.languages[code], code))
        in_best = known[ranked[0]]
        most = max(1, len(in_best))
        least = 1 if len(distinct) <= _ALWAYS_SEARCHED_WORDS else _LEAST_SHARE * most
        searched = [code for code in ranked if len(known[code]) >= least or known[code] - in_best or code == ENGLISH]
        found = [QueryLanguage(code, (max(1, len(known[code])) / most) ** 2) for code in searched]
        if len(distinct) <= _ALWAYS_SEARCHED_WORDS:
            found += [
                QueryLanguage(code, GUESS_WEIGHT / most**2) for code in ranked if guessed[code] and code not in searched
            ]
    return found + _stemmed(distinct, corpus)


def every(words: Sequence[str], corpus: Corpus) -> list[QueryLanguage]:
    return [*map(QueryLanguage, corpus.languages), *_stemmed(words, corpus)]


def _stemmed(words: Sequence[str], corpus: Corpus) -> list[QueryLanguage]:
    """Returns an item for each stemmer of a source that gives other terms than English does."""
    usual = analysis.terms(words)
    stemmed = (QueryLanguage(stemmer=stemmer) for stemmer in corpus.values["stemmer"])
    return [each for each in stemmed if all(terms := each.terms(words)) and terms != usual]


def _known_words(
    words: Sequence[str], corpus: Corpus, terms_of: Callable[[str, str], Collection[str]]
) -> dict[str, set[str]]:
    """Returns for each language the words that its records have. `terms_of` takes a word and a language."""
    spellings = {code: {word: terms_of(word, code) for word in words} for code in corpus.languages}
    found = corpus.frequencies({term for listed in spellings.values() for terms in listed.values() for term in terms})
    return {
        code: {word for word, terms in listed.items() if any(map(found.__getitem__, terms))}
        for code, listed in spellings.items()
    }
