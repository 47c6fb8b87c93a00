"""Optional steps that a provider applies to words after splitting: dropping stop words, and stemming."""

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
        """The value of the `analysis` attribute, which tells a harvester the steps that were applied."""
        steps = [words.ANALYSIS]
        if self.stop_words:
            steps.append("stop-words")
        if self.stemmer:
            steps.append(STEMMED + self.stemmer)
        return " ".join(steps)

    def apply(self, sequence: Sequence[str]) -> Sequence[str]:
        """Returns the words after these steps. A stop word becomes "", so that the others keep their positions."""
        if self.stop_words:
            sequence = ["" if word in self.stop_words else word for word in sequence]
        return stem(sequence, self.stemmer) if self.stemmer else sequence

    def merge(self, counts: Mapping[str, int]) -> Mapping[str, int]:
        """Applies these steps to word counts, and adds up the counts of words that get the same stem."""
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
    """Returns the stop words of each language, under the language's English name."""
    with warnings.catch_warnings(action="ignore"):  # Whoosh's source draws warnings from newer Pythons.
        from whoosh.lang import stopwords, two_letter_code
    lists = {name: stopwords.stoplists.get(two_letter_code(name)) for name in stemmers()}
    return {name: frozenset(words.split(" ".join(listed))) for name, listed in lists.items() if listed}
