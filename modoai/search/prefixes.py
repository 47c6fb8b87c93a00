"""Finds the ways in which an index spells the start of a word that was typed without its accents or vowel marks."""

from bisect import bisect_left
from collections import Counter

from modoai.search import letters
from modoai.search.corpus import Corpus

MAX_SPELLINGS = 4
_MAX_COMPARED = 500


def spellings(corpus: Corpus, scope: str, start: str) -> list[str]:
    """Returns `start` and its most frequent other spellings, such as "élè" and "éle" for "ele".

    An index that has only English records is not searched for those, since that needs its whole vocabulary.
    """
    if len(corpus.languages) == 1 or letters.is_unspaced(start):
        return [start]
    wanted, listed = letters.fold(start), corpus.folded_vocabulary(scope)
    first = bisect_left(listed, (wanted,))
    found = Counter[str]()
    for folded, word, documents in listed[first : first + _MAX_COMPARED]:
        if not folded.startswith(wanted):
            break
        starts = (word[:length] for length in range(1, len(word) + 1))
        found[next(each for each in starts if letters.fold(each).startswith(wanted))] += documents
    others = [each for each, _ in found.most_common() if each != start]
    return [start, *others[:MAX_SPELLINGS]]
