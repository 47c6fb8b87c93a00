"""Makes regular expressions that find terms in a simple text, by the forms in which one document has them.

Outside English, a stem need not be the start of its forms: "haus" is the stem of "Häuser", and an Arabic word may
start with an article. So the forms are looked up among the document's words.
"""

import re
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, lru_cache
from itertools import compress, repeat
from operator import contains

from modoai.search import analysis, letters, simple_text

_WAS_FIRST_LETTER = f"(?<![{letters.SPACED}].)"
"""It stands after a word's first letter, because `re` searches much faster for a pattern that starts with letters."""
_NO_LETTER_AFTER = f"(?![{letters.SPACED}])"
_ONE_OR_TWO_LETTERS = {
    "ss": "ss?",
    # The index has the vowel AM of Thai and Lao as two characters. A simple text has only the first.
    "\u0e32": "(?:\u0e32|(?<=\u0e4d))",
    "\u0eb2": "(?:\u0eb2|(?<=\u0ecd))",
    **{pair: f"(?:{pair}|{ligature})" for pair, ligature in simple_text.LAO_LIGATURES.items()},
}


class WrittenForms:
    """The words of one document by their terms. `read_words` is called only if a term needs them."""

    def __init__(self, language: str, read_words: Callable[[], Iterable[str]]) -> None:
        self.language = language
        self._read_words = read_words

    def pattern(self, terms: Sequence[str]) -> re.Pattern[str] | None:
        """Returns an expression for these terms in a row, or None if the document lacks one of them."""
        pattern = before = ""
        for term in terms:
            own = analysis.bare(term)
            gap = " *+" if before else ""
            if letters.is_unspaced(own):
                shared = _shared_letter(before, own)
                pattern += ("" if shared else gap) + _expression(own.removeprefix(shared))
            elif forms := self._forms_of(term):
                choices = "|".join(each[0] + _WAS_FIRST_LETTER + each[1:] for each in sorted(forms))
                pattern += f"{gap}(?:{choices})[{simple_text.JOINERS}]*+{_NO_LETTER_AFTER}"
            else:
                return None
            before = own
        return re.compile(pattern)

    def _forms_of(self, term: str) -> set[str]:
        """Returns an expression for each word that has the term."""
        listed, terms = self._words_and_terms
        expressions = map(_expression, compress(listed, map(contains, terms, repeat(term))))
        return {each for each in expressions if each[0].isalnum()}

    @cached_property
    def _words_and_terms(self) -> tuple[list[str], list[tuple[str, ...]]]:
        listed = list(self._read_words())
        return listed, list(map(_terms, listed, repeat(self.language)))


@lru_cache(maxsize=100_000)
def _terms(word: str, language: str) -> tuple[str, ...]:
    if letters.is_unspaced(word) or analysis.is_name(word):
        return ()
    return tuple(analysis.spellings(word, language))


def _expression(word: str) -> str:
    expression = re.escape(simple_text.of_word(word) or word)
    for written, choices in _ONE_OR_TWO_LETTERS.items():
        expression = expression.replace(written, choices)
    return expression


def _shared_letter(before: str, pair: str) -> str:
    """Returns the letter, with its marks, in which two pairs overlap. It is empty if they do not."""
    first, second = ([at for at, char in enumerate(each) if not letters.is_mark(char)] for each in (before, pair))
    overlaps = len(first) == len(second) == 2 and before[first[1] :] == pair[: second[1]]
    return pair[: second[1]] if overlaps else ""
