"""Builds queries from the words that a user typed."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import lru_cache, partial

from modoai.exceptions import UsageError
from modoai.extractors import words
from modoai.search import analysis, names, query_languages, signals
from modoai.search.corpus import Corpus
from modoai.search.fields import COUNTS_ONLY, PROSE
from modoai.search.languages import ENGLISH
from modoai.search.names import Unit
from modoai.search.query import (
    ANYWHERE,
    Bonus,
    Boolean,
    Facet,
    Mask,
    Near,
    Phrase,
    Query,
    Token,
    Word,
    all_of,
    any_of,
    weights,
)
from modoai.search.query_languages import QueryLanguage

MAX_WORDS = 1000
MAX_BONUS_WORDS = 100
REPEAT_EXPONENT = 1.2
"""A word that a long query repeats is probably its subject, so it counts a little more than that many times."""
PART_WEIGHT = 0.5
"""How much the words of a name count, beside the whole name."""
SCORED_COMPLETIONS = 10
"""A prefix matches all words that start with it. Only this many of the most frequent add to the score."""


class QueryBuilder:
    """Builds queries for one corpus, in all its languages. Each method returns None if the text has no word."""

    def __init__(self, corpus: Corpus) -> None:
        self.corpus = corpus
        self._languages = lru_cache(maxsize=256)(partial(query_languages.of, corpus=corpus))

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
        options: list[Query] = []
        plain: Counter[str] = Counter()
        for unit, times in units.items():
            # If no record has `--force`, then `force` has to do.
            if unit.name and (len(unit.words) > 1 or self.corpus.frequency(unit.name)):
                options.append(self._name(unit, times**REPEAT_EXPONENT))
            else:
                plain[unit.words[0]] += times
        searched = self._languages(tuple(plain)) if plain else []
        wanted = {language: _content_words(plain, language, searched[0]) for language in searched}
        if searched and not options and not wanted[searched[0]]:
            wanted = {language: listed or list(plain) for language, listed in wanted.items()}
        for language, listed in wanted.items():
            found = (language.word(word, plain[word] ** REPEAT_EXPONENT, self.corpus) for word in listed)
            options += map(language.limit, found)
        return Boolean(should=(*options, *_file_names(text).values())) if options else None

    def bonuses(self, text: str) -> tuple[Query, ...]:
        """Returns optional clauses that favour the pages which these words name. They make no record match."""
        typed = words.split(text)
        if not typed:
            return ()
        searched = self._languages(tuple(dict.fromkeys(typed)))
        best = searched[0]
        content = [word for word in typed if analysis.is_content_word(word, best.code)] or typed
        # The tokens of a page's names are made in the same way for all languages. Only their worth differs.
        worth = {word: self._known_term(word, best) for word in content[:MAX_BONUS_WORDS]}
        bonuses = [*_bonuses_for_each(signals.IN_TITLE, worth)]
        for character in list(words.characters_in_pairs(Counter(typed)))[:MAX_BONUS_WORDS]:
            bonuses.append(Bonus(Token(ANYWHERE, character), signals.CHARACTER_BONUS, (*best.terms([character]),)))
        if unlikely := [each.code for each in searched if each.weight < 1]:
            # A record of no known language counts as English, and has no value of this facet.
            likely = [Facet("language", each.code) for each in searched if each.weight == 1 and not each.stemmer]
            not_unlikely = Boolean(must_not=tuple(Facet("language", code) for code in unlikely))
            in_likely = any_of(*likely) if ENGLISH in unlikely else not_unlikely
            bonuses.append(Bonus(in_likely, signals.LANGUAGE_BONUS, tuple(worth.values())))
        for name, token in _file_names(text).items():
            if not signals.is_index_page(name):
                in_name = [worth[word] for word in words.split(name) if word in worth]
                bonuses.append(Bonus(token, signals.FILE_NAME_BONUS, (*in_name, *names.count(name))))
        if len(typed) > signals.MAX_NAME_WORDS:
            return tuple(bonuses)
        named = [unit for unit in names.units(text) if analysis.is_name(unit.name)]
        whole = {unit.name: unit.name for unit in named}
        scored = tuple(map(worth.__getitem__, content))
        bonuses.append(Bonus(Token(signals.NAME, signals.exact_key(text)), signals.EXACT_NAME_BONUS, scored))
        for scope in (signals.NAME, signals.HEADING, signals.TERM):
            bonuses.append(Bonus(Token(scope, signals.key(text)), signals.BONUSES[scope], (*scored, *whole)))
        bonuses.append(
            Bonus(Token(signals.ANCHOR, signals.anchor_key(text)), signals.BONUSES[signals.ANCHOR], (*scored, *whole))
        )
        bonuses += _bonuses_for_each(signals.IN_TITLE, whole)
        for scope in (signals.IN_ADDRESS, signals.IN_HEADING):
            bonuses += _bonuses_for_each(scope, worth | whole)
        bonuses += (Bonus(Token(ANYWHERE, word), signals.AS_WRITTEN_BONUS, (term,)) for word, term in worth.items())
        for language in searched if len(typed) > 1 else ():
            if language.weight == 1 and not language.stemmer:
                bonuses.append(Bonus(Phrase("body", tuple(language.phrase_terms(typed))), signals.PHRASE_BONUS, scored))
        if parts := tuple(worth[word] for unit in named for word in unit.words if word in worth):
            longer = (Token(signals.LONGER_THAN, str(length)) for length in signals.LENGTHS)
            bonuses += (Bonus(token, signals.LENGTH_BONUS, parts) for token in longer)
        return tuple(bonuses)

    def _known_term(self, word: str, language: QueryLanguage) -> str:
        """Returns the word's term or, if no record has that, the term of another spelling."""
        return max(weights(language.word(word, 1, self.corpus)).items(), key=lambda each: each[1])[0]

    def _name(self, unit: Unit, times: float = 1) -> Query:
        """Matches the whole name, or its words in a row. Where only counts are known, it matches all its words."""
        is_camel_case = not analysis.is_name(unit.name)
        whole = self._any_form(unit.name, times) if is_camel_case else Word(unit.name, times)
        options = [whole]
        for language in self._languages_with_all(unit.words):
            places = [*_in_a_row(language.phrase_terms(unit.words), None)] if len(unit.words) > 1 else []
            if not is_camel_case:  # Counts have a camelCase word whole.
                as_written = () if language.stemmer else (Token(ANYWHERE, word) for word in unit.words)
                places.append(all_of(COUNTS_ONLY, *as_written))
            if places:
                parts = self._scored(unit.words, language, times * PART_WEIGHT)
                options.append(language.limit(Boolean((any_of(*places), *parts))))
        return any_of(*options)

    def _any_form(self, word: str, times: float = 1) -> Query:
        searched = self._languages((word,))
        return any_of(*(language.limit(language.word(word, times, self.corpus)) for language in searched))

    def _scored(self, typed: Sequence[str], language: QueryLanguage, weight: float = 1) -> tuple[Query, ...]:
        content = [word for word in typed if analysis.is_content_word(word, language.code)] or typed
        return tuple(language.word(word, weight, self.corpus) for word in content)

    def _languages_with_all(self, typed: Sequence[str]) -> list[QueryLanguage]:
        """Returns the languages that could have all the words. A source may have left out the stop words."""
        return [
            language._replace(weight=1)
            for language in self._languages(tuple(dict.fromkeys(typed)))
            if language.code == ENGLISH or language.weight == 1 or self._has_all(typed, language)
        ]

    def _has_all(self, typed: Sequence[str], language: QueryLanguage) -> bool:
        return all(any(self.corpus.frequencies(weights(word)).values()) for word in self._scored(typed, language))

    def phrase(
        self, text: str, field: str | None = None, *, whole: bool = False, or_all_words: bool = False
    ) -> Query | None:
        """Returns a query for the words in order, in `field` or in any field.

        A single word or name with no field also matches where the word order is not known. A text with no field also
        matches the file that has it as its name.

        Args:
            whole: Keep the English stop words at either end, which are otherwise ignored.
            or_all_words: A record of which only word counts are known matches if it has all the words.
        """
        found = self._phrase(text, field, whole, or_all_words)
        file = None if field else _file_names(text).get(text.strip().rpartition("/")[2])
        return any_of(found, file) if found and file else found

    def _phrase(self, text: str, field: str | None, whole: bool, or_all_words: bool) -> Query | None:
        units = names.units(text)
        if len(units) == 1 and units[0].name and not field:
            return self._name(units[0])
        typed = words.split(text) if whole else _without_outer_stop_words(words.split(text))
        if not typed:
            return None
        # Word order cannot tell `C++` from `C`.
        required = [self._name(unit) for unit in units if analysis.is_name(unit.name) and len(unit.words) == 1]
        if len(typed) == 1 and not field:
            return all_of(self._any_form(typed[0]), *required)
        options = []
        # Not all fields count among a record's words, so the index cannot say which languages have these.
        for language in query_languages.every(typed, self.corpus) if field else self._languages_with_all(typed):
            places = [*_in_a_row(language.phrase_terms(typed), field)]
            scored = self._scored(typed, language)
            if field:
                if len(typed) == 1 and len(typed[0]) == 1 and analysis.is_cjk(typed[0]):
                    places += (Mask(field, typed[0] + "?"), Mask(field, "?" + typed[0]))
                options.append(language.limit(Boolean((any_of(*places),), scored)))
            else:
                options.append(language.limit(Boolean((any_of(*places, *[COUNTS_ONLY] * or_all_words), *scored))))
        return all_of(any_of(*options), *required)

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
        terms = [term for code in self.corpus.languages for term in analysis.terms(completions, code)]
        known = [term for term, count in self.corpus.frequencies(terms).items() if count]
        return Boolean((Mask(scope, start + "*"),), tuple(map(Word, known)))

    def near(self, first: str, second: str, gaps: Sequence[int], field: str | None) -> Query | None:
        """Returns a query for `first` followed by `second`. `gaps` lists how many words may be between them."""
        before, after = words.split(first), words.split(second)
        if not before or not after:
            return None
        options = []
        both = before + after
        for language in query_languages.every(both, self.corpus) if field else self._languages_with_all(both):
            one, two = (tuple(language.phrase_terms(each)) for each in (before, after))
            phrases = [(Phrase(name, one), Phrase(name, two)) for name in ([field] if field else PROSE)]
            found = any_of(*(Near(*pair, gap) for pair in phrases for gap in gaps))
            options.append(language.limit(Boolean((found,), self._scored(both, language))))
        return any_of(*options)


def _file_names(text: str) -> dict[str, Token]:
    return {name: Token(signals.FILE_NAME, key) for name, key in signals.file_names_in(text).items()}


def _in_a_row(terms: Sequence[str], field: str | None) -> Iterator[Query]:
    yield from (Phrase(name, tuple(terms)) for name in ([field] if field else PROSE))
    # A source that leaves out stop words has gaps in their places.
    with_gaps = tuple(term if analysis.is_content_term(term) else "" for term in terms)
    if field in (None, "body") and "" in with_gaps and any(with_gaps):
        yield Phrase("body", with_gaps)


def _content_words(typed: Iterable[str], language: QueryLanguage, best: QueryLanguage) -> list[str]:
    """Returns the words that are worth searching for in one language.

    A stop word of the query's likeliest language is rare in the others, and would count for much there. So would an
    English stop word, which the texts of all languages quote. A language that is just as likely keeps its words,
    since `war film` may be English as well as German.
    """
    own = [word for word in typed if analysis.is_content_word(word, language.code) and analysis.is_content_word(word)]
    if language.weight == best.weight:
        return own
    return [word for word in own if analysis.is_content_word(word, best.code)] or own


def _bonuses_for_each(scope: str, terms: Mapping[str, str]) -> list[Bonus]:
    """`terms` has for each word the term whose idf says what its bonus is worth."""
    return [Bonus(Token(scope, analysis.term(word)), signals.BONUSES[scope], (term,)) for word, term in terms.items()]


def _without_outer_stop_words(typed: Sequence[str]) -> Sequence[str]:
    content = [position for position, word in enumerate(typed) if analysis.is_content_word(word)]
    return typed[content[0] : content[-1] + 1] if content else typed
