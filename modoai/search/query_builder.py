"""Builds queries from the words that a user typed."""

from collections import Counter
from collections.abc import Iterator, Sequence

from modoai.exceptions import UsageError
from modoai.extractors import words
from modoai.extractors.analysis import stem
from modoai.search import analysis, names, signals
from modoai.search.corpus import Corpus
from modoai.search.fields import COUNTS_ONLY, PROSE
from modoai.search.names import Unit
from modoai.search.query import ANYWHERE, Bonus, Boolean, Facet, Mask, Near, Phrase, Query, Token, Word, all_of, any_of

MAX_WORDS = 1000
MAX_TITLE_BONUSES = 100
REPEAT_EXPONENT = 1.2
"""A word that a long query repeats is probably its subject, so it counts a little more than that many times."""
PART_WEIGHT = 0.5
"""How much the words of a name count, beside the whole name."""
SCORED_COMPLETIONS = 10
"""A prefix matches all words that start with it. Only this many of the most frequent add to the score."""


class QueryBuilder:
    """Builds queries for one corpus. Each method returns None if the text has no word to search for.

    Some sources send their words already stemmed. To match their records, a query's words first go through the same
    stemmer.
    """

    def __init__(self, corpus: Corpus) -> None:
        self.corpus = corpus
        self._stemmers = list(corpus.values["stemmer"])

    def best_match(self, text: str) -> Query | None:
        """Returns a query that matches any of the words and names, and ranks by all of them.

        Stop words match only if there is nothing else. They always count for the bonuses.
        """
        found = self.any_word(text)
        return Boolean((found,), self.bonuses(text)) if found else None

    def any_word(self, text: str) -> Query | None:
        """Returns the query of `best_match` without its bonuses."""
        units = Counter(names.units(text))
        if len(units) > MAX_WORDS:
            raise UsageError(f"a query may have at most {MAX_WORDS} different words")
        wanted = [unit for unit in units if unit.name or analysis.is_content_word(unit.words[0])] or list(units)
        options = [option for unit in wanted for option in self._options(unit, units[unit] ** REPEAT_EXPONENT)]
        return Boolean(should=tuple(options)) if options else None

    def bonuses(self, text: str) -> tuple[Query, ...]:
        """Returns optional clauses that favour the pages which these words name. They make no record match."""
        typed = words.split(text)
        terms = tuple(analysis.terms(typed))
        scored = tuple(analysis.stems(typed)) or terms
        if not 0 < len(typed) <= signals.MAX_NAME_WORDS:
            return tuple(_bonuses_for_each(signals.IN_TITLE, list(dict.fromkeys(scored))[:MAX_TITLE_BONUSES]))
        named = [unit for unit in names.units(text) if analysis.is_name(unit.name)]
        with_names = (*scored, *(unit.name for unit in named))
        bonuses = [Bonus(Token(signals.NAME, signals.exact_key(text)), signals.EXACT_NAME_BONUS, scored)]
        for scope in (signals.NAME, signals.HEADING, signals.TERM):
            bonuses.append(Bonus(Token(scope, signals.key(text)), signals.BONUSES[scope], with_names))
        for scope in (signals.IN_TITLE, signals.IN_ADDRESS):
            bonuses += _bonuses_for_each(scope, with_names)
        for word, term in zip(typed, terms, strict=True):
            if term in scored:
                bonuses.append(Bonus(Token(ANYWHERE, word), signals.AS_WRITTEN_BONUS, (term,)))
        if len(terms) > 1:
            bonuses.append(Bonus(Phrase("body", terms), signals.PHRASE_BONUS, scored))
        if parts := tuple(analysis.stems(word for unit in named for word in unit.words)):
            longer = (Token(signals.LONGER_THAN, str(length)) for length in signals.LENGTHS)
            bonuses += (Bonus(token, signals.LENGTH_BONUS, parts) for token in longer)
        return tuple(bonuses)

    def _options(self, unit: Unit, times: float) -> Iterator[Query]:
        if not unit.name:
            for stemmer, terms in self._stem_variants(unit.words):
                yield self._limit_to_stemmer(stemmer, Word(terms[0], times))
        elif len(unit.words) == 1 and not self.corpus.frequency(unit.name):
            yield from self._options(Unit("", unit.words), times)  # No record has `--force`, so `force` has to do.
        else:
            yield self._name(unit, times)

    def _name(self, unit: Unit, times: float = 1) -> Query:
        """Matches the whole name, or its words in a row. Where only counts are known, it matches all its words."""
        whole = Word(analysis.term(unit.name), times)
        options: list[Query] = [whole]
        for stemmer, terms in self._stem_variants(unit.words):
            parts = tuple(Word(term, times * PART_WEIGHT) for term in _content_or_all(terms))
            places = [*self._in_a_row(terms, None)] if len(terms) > 1 else []
            if analysis.is_name(unit.name):  # Counts have a camelCase word whole.
                as_written = () if stemmer else (Token(ANYWHERE, word) for word in unit.words)
                places.append(all_of(COUNTS_ONLY, *as_written))
            if places:
                options.append(self._limit_to_stemmer(stemmer, Boolean((any_of(*places), *parts))))
        return any_of(*options)

    def phrase(
        self, text: str, field: str | None = None, *, whole: bool = False, or_all_words: bool = False
    ) -> Query | None:
        """Returns a query for the words in order, in `field` or in any field.

        A single word or name with no field also matches where the word order is not known.

        Args:
            whole: Keep the stop words at either end, which are otherwise ignored.
            or_all_words: A record of which only word counts are known matches if it has all the words.
        """
        units = names.units(text)
        if len(units) == 1 and units[0].name and not field:
            return self._name(units[0])
        # Word order cannot tell `C++` from `C`.
        required = [self._name(unit) for unit in units if analysis.is_name(unit.name) and len(unit.words) == 1]
        typed = words.split(text)
        options = []
        for stemmer, terms in self._stem_variants(typed if whole else _without_outer_stop_words(typed)):
            scored = tuple(map(Word, _content_or_all(terms)))
            if field or len(terms) > 1:
                places = [*self._in_a_row(terms, field), *([COUNTS_ONLY] if or_all_words and not field else [])]
                found: Query = Boolean((any_of(*places), *scored)) if not field else Boolean((any_of(*places),), scored)
            else:
                found = scored[0]
            options.append(self._limit_to_stemmer(stemmer, found))
        return all_of(any_of(*options), *required) if options else None

    def prefix(self, text: str, field: str | None = None) -> Query | None:
        """Returns a query for the words and names that start with `text`, as they are written."""
        typed = words.split(text)
        start = text.lower() if analysis.is_name(text) and not field else "".join(typed[-1:])
        if not start or "*" in start or "?" in start:
            return None
        scope = field or ANYWHERE
        completions = [word for word, _ in self.corpus.words_with_prefix(scope, start, SCORED_COMPLETIONS)]
        if not completions and start != "".join(typed[-1:]):  # Word counts have no names, only their words.
            earlier = filter(None, map(self.phrase, typed[:-1]))
            return all_of(*earlier, last) if typed and (last := self.prefix(typed[-1])) else None
        # One stem stands for all its forms, so each is scored once.
        return Boolean((Mask(scope, start + "*"),), tuple(map(Word, dict.fromkeys(analysis.terms(completions)))))

    def near(self, first: str, second: str, gaps: Sequence[int], field: str | None) -> Query | None:
        """Returns a query for `first` followed by `second`. `gaps` lists how many words may be between them."""
        before, after = self._stem_variants(words.split(first)), self._stem_variants(words.split(second))
        if not before or not after:
            return None
        options = []
        for stemmer in dict(before + after):
            one, two = (dict(each).get(stemmer, each[0][1]) for each in (before, after))
            phrases = [(Phrase(name, tuple(one)), Phrase(name, tuple(two))) for name in ([field] if field else PROSE)]
            found = any_of(*(Near(*pair, gap) for pair in phrases for gap in gaps))
            scored = tuple(map(Word, _content_or_all(one + two)))
            options.append(self._limit_to_stemmer(stemmer, Boolean((found,), scored)))
        return any_of(*options)

    def _in_a_row(self, terms: Sequence[str], field: str | None) -> Iterator[Query]:
        yield from (Phrase(name, tuple(terms)) for name in ([field] if field else PROSE))
        # A source that leaves out stop words has gaps in their places.
        with_gaps = tuple(term if analysis.is_content_term(term) else "" for term in terms)
        if field in (None, "body") and "" in with_gaps and any(with_gaps):
            yield Phrase("body", with_gaps)

    def _stem_variants(self, typed: Sequence[str]) -> list[tuple[str | None, list[str]]]:
        """Returns pairs of a stemmer and the terms that it leads to.

        The first pair is for unstemmed sources, and has None as its stemmer. Stemmers that give the same terms are left
        out.
        """
        if not typed:
            return []
        usual = analysis.terms(typed)
        others = ((stemmer, analysis.terms(stem(typed, stemmer))) for stemmer in self._stemmers)
        return [(None, usual), *((stemmer, terms) for stemmer, terms in others if all(terms) and terms != usual)]

    def _limit_to_stemmer(self, stemmer: str | None, query: Query) -> Query:
        return all_of(query, Facet("stemmer", stemmer)) if stemmer else query


def _bonuses_for_each(scope: str, terms: Sequence[str]) -> list[Bonus]:
    return [Bonus(Token(scope, term), signals.BONUSES[scope], (term,)) for term in terms]


def _content_or_all(terms: Sequence[str]) -> Sequence[str]:
    return list(filter(analysis.is_content_term, terms)) or terms


def _without_outer_stop_words(typed: Sequence[str]) -> Sequence[str]:
    content = [position for position, word in enumerate(typed) if analysis.is_content_word(word)]
    return typed[content[0] : content[-1] + 1] if content else typed
