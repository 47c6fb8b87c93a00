"""What a provider may do to its words beyond splitting them: drop stop words, and stem."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import Stemmer

from modoai.extractors import words

STEMMED = "stem-"
"""In the `analysis` attribute, this is followed by the stemmer's name."""


@dataclass(frozen=True)
class Analysis:
    stop_words: frozenset[str] = frozenset()
    stemmer: str | None = None

    @cached_property
    def declaration(self) -> str:
        steps = [words.ANALYSIS, "stop-words" * bool(self.stop_words), self.stemmer and STEMMED + self.stemmer]
        return " ".join(filter(None, steps))

    def apply(self, sequence: Sequence[str]) -> Sequence[str]:
        """A stop word becomes empty, so that the others keep their positions."""
        if self.stop_words:
            sequence = ["" if word in self.stop_words else word for word in sequence]
        return stem(sequence, self.stemmer) if self.stemmer else sequence

    def merge(self, counts: Mapping[str, int]) -> Mapping[str, int]:
        if not self.stop_words and not self.stemmer:
            return counts
        merged: dict[str, int] = {}
        for word, count in zip(self.apply(list(counts)), counts.values(), strict=True):
            if word:
                merged[word] = merged.get(word, 0) + count
        return merged


def stem(sequence: Sequence[str], language: str) -> list[str]:
    # A stemmer is not safe to share between threads, and costs microseconds to make.
    return list(Stemmer.Stemmer(language, 0).stemWords(sequence))


def stemmers() -> list[str]:
    return list(Stemmer.algorithms())


@cache
def stop_lists() -> dict[str, frozenset[str]]:
    """By the language's name in English."""
    with warnings.catch_warnings(action="ignore"):  # Whoosh's source draws warnings from newer Pythons.
        from whoosh.lang import stopwords, two_letter_code
    lists = {name: stopwords.stoplists.get(two_letter_code(name)) for name in stemmers()}
    return {name: frozenset(words.split(" ".join(listed))) for name, listed in lists.items() if listed}
