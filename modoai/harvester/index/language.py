"""Decides which language a record is in."""

import heapq
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cache
from itertools import filterfalse
from typing import TYPE_CHECKING

import regex

from modoai.search import analysis, languages
from modoai.search.languages import ENGLISH

if TYPE_CHECKING:
    from py3langid.langid import LanguageIdentifier

_SAMPLE_WORDS = 300
_LEAST_WORDS_TO_OVERRULE = 40
_ENGLISH_SHARE, _NOT_ENGLISH_SHARE = 0.15, 0.02
"""English prose has more stop words than the first share of its words. Another language has fewer than the second."""
_ONLY_ENGLISH = frozenset(["the", "and", "with", "this", "that", "from", "which", "you", "are", "not"])
_SCRIPTS = regex.compile(
    r"(?P<ja>[\p{Hiragana}\p{Katakana}])|(?P<ko>\p{Hangul})|(?P<zh>\p{Han})"
    r"|(?P<th>\p{Thai})|(?P<lo>\p{Lao})|(?P<km>\p{Khmer})|(?P<my>\p{Myanmar})"
)
_LEAST_SCRIPT_SHARE = 0.15
_LEAST_CONFIDENCE = 0.7
_LEAST_LATIN_LETTERS = 20
_OFTEN_IN_ASCII = frozenset(["eu", "id", "ms", "st", "sw", "tl"])
"""The languages that need no accents, and have no list of stop words."""


def of_record(
    declared: Sequence[str], of_source: Sequence[str], counts: Mapping[str, int], order: Sequence[str]
) -> str:
    """Returns a language's code, or "" if it cannot be told.

    Args:
        declared: The record's own `dc:language` values.
        of_source: What the source's settings say, the best first.
        counts: The counts of the record's words.
        order: Some of its words in their order, if that is known.
    """
    own, assumed = (next(filter(None, map(languages.code_of, each)), "") for each in (declared, of_source))
    if own not in ("", ENGLISH) or (assumed and not own):
        return own or assumed
    total = sum(counts.values())
    if by_script := _by_script(counts, total):
        return by_script
    share = sum(counts[word] for word in counts.keys() & analysis.stop_words(ENGLISH)) / max(total, 1)
    if share >= _ENGLISH_SHARE and not _ONLY_ENGLISH.isdisjoint(counts):
        return ENGLISH
    if not own:
        return _detect(counts, order)
    # Many templates say "en" whatever the page is in. Source code and tables have few stop words too, so the
    # detector is believed only if the page has other letters than English has.
    foreign = sum(count for word, count in counts.items() if not word.isascii())
    if total >= _LEAST_WORDS_TO_OVERRULE and share < _NOT_ENGLISH_SHARE and foreign > total / 20:
        return _detect(counts, order) or own
    return own


def _by_script(counts: Mapping[str, int], total: int) -> str:
    """Tells the languages that are indexed in pairs of characters. The pairs would mislead the detector."""
    found: Counter[str] = Counter()
    for word in filterfalse(str.isascii, counts):
        if match := _SCRIPTS.match(word):
            found[match.lastgroup or ""] += counts[word]
    if found.total() <= _LEAST_SCRIPT_SHARE * total:
        return ""
    code = found.most_common(1)[0][0]
    return "ja" if code == "zh" and found["ja"] > found["zh"] / 10 else code


def _detect(counts: Mapping[str, int], order: Sequence[str]) -> str:
    sample = order[:_SAMPLE_WORDS] or heapq.nlargest(_SAMPLE_WORDS, counts, key=counts.__getitem__)
    words = [word for word in sample if not word.isascii() or word.isalpha()]
    text = " ".join(words)
    if text.isascii() and len(text) < _LEAST_LATIN_LETTERS:
        return ""
    found, confidence = _detector().classify(text)
    code = languages.code_of(found) if confidence >= _LEAST_CONFIDENCE else ""
    # A list of identifiers or of names looks like any language, but has none of its stop words.
    if text.isascii() and code != ENGLISH and analysis.stop_words(code).isdisjoint(word for word in words if word[1:]):
        return code if len(words) >= _LEAST_WORDS_TO_OVERRULE and code in _OFTEN_IN_ASCII else ""
    return code


@cache
def _detector() -> "LanguageIdentifier":
    from py3langid.langid import MODEL_FILE, LanguageIdentifier  # It is slow to load, and English needs none.

    return LanguageIdentifier.from_model_file(MODEL_FILE, norm_probs=True)
