"""Guesses the accents on the ending of a word that was typed without any.

A stemmer knows an ending only with its accents: it removes the "ação" of "informação", but not "acao".
"""

from functools import cache
from itertools import combinations, islice, product

from modoai.search import letters

MAX_GUESSES = 100
_ENDING_LENGTH = 7
_IN_ENDINGS = {
    "arabic": "ة",
    "catalan": "àçèéíïòóú",
    "czech": "áčéěíšůý",
    "estonian": "äõöü",
    "finnish": "äö",
    "french": "âèéî",
    "hungarian": "áéíóöőúüű",
    "irish": "áéíóú",
    "italian": "àèìòù",
    "lithuanian": "ąčęėįšūųž",
    "polish": "ąćęłńóśż",
    "portuguese": "áâãçéêíõ",
    "romanian": "âăîșț",
    "serbian": "ćčšž",
    "spanish": "áéíó",
    "swedish": "äö",
    "turkish": "çğıöşü",
}
"""The letters with accents that each Snowball stemmer looks for. The stemmers that need none are left out."""


def guesses(word: str, stemmer: str) -> list[str]:
    """Returns the word with each choice of accents on its last letters, those with the fewest accents first."""
    accented = _by_plain_letter(stemmer)
    places = [at for at in reversed(range(len(word))[-_ENDING_LENGTH:]) if word[at] in accented]
    changes = (
        dict(zip(chosen, replacements, strict=True))
        for number in range(1, len(places) + 1)
        for chosen in combinations(places, number)
        for replacements in product(*(accented[word[at]] for at in chosen))
    )
    return ["".join(map(change.get, range(len(word)), word)) for change in islice(changes, MAX_GUESSES)]


@cache
def _by_plain_letter(stemmer: str) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    for letter in _IN_ENDINGS.get(stemmer, ""):
        found.setdefault(letters.fold(letter), []).append(letter)
    return found
