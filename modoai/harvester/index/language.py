"""Decides which language a record is in."""

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cache, lru_cache
from itertools import filterfalse
from typing import TYPE_CHECKING

import regex

from modoai.extractors.analysis import stop_lists
from modoai.search import analysis, languages
from modoai.search.languages import ENGLISH

if TYPE_CHECKING:
    from py3langid.langid import LanguageIdentifier

_SAMPLE_WORDS = 300
_LEAST_WORDS_TO_OVERRULE, _MANY_WORDS = 10, 40
_STOP_WORD_SHARE = 0.15
"""In prose, at least this share of the words are stop words of its language."""
_ACCENTED_SHARE = 0.05
_TIMES_THE_ENGLISH = 3
_ONLY_ENGLISH = frozenset(["the", "and", "with", "this", "that", "from", "which", "you", "are", "not"])
_SCRIPTS = regex.compile(
    r"(?P<ja>[\p{Hiragana}\p{Katakana}])|(?P<ko>\p{Hangul})|(?P<zh>\p{Han})"
    r"|(?P<th>\p{Thai})|(?P<lo>\p{Lao})|(?P<km>\p{Khmer})|(?P<my>\p{Myanmar})"
)
_LEAST_SCRIPT_SHARE = 0.15
_ALPHABETS = regex.compile(
    r"(?P<ru>\p{Cyrillic})|(?P<ar>\p{Arabic})|(?P<el>\p{Greek})|(?P<he>\p{Hebrew})"
    r"|(?P<hi>\p{Devanagari})|(?P<bn>\p{Bengali})|(?P<ta>\p{Tamil})|(?P<hy>\p{Armenian})|(?P<ka>\p{Georgian})"
)
"""Each alphabet, under the code of its usual language."""
_NOT_IN_THE_USUAL_LANGUAGE = regex.compile(
    r"[\p{Cyrillic}--[\u0430-\u044f\u0451]]|[[\p{Arabic}&&\p{L}]--[\u0621-\u064a\u0671]]", regex.V1
)
"""The letters that Russian and Arabic lack, such as those of Ukrainian and Persian."""
_DIALECTS = {"arz": "ar", "ary": "ar"}
_LEAST_CONFIDENCE, _CONFIDENCE_FOR_FEW_WORDS = 0.7, 0.99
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
    if by_script := _by_script(counts, total) or _by_alphabet(counts, order):
        return by_script
    share = sum(counts[word] for word in counts.keys() & analysis.stop_words(ENGLISH)) / max(total, 1)
    if share >= _STOP_WORD_SHARE and not _ONLY_ENGLISH.isdisjoint(counts):
        return ENGLISH
    if not own:
        return _detect(counts, order)
    # Many templates say "en" whatever the page is in.
    if total >= _LEAST_WORDS_TO_OVERRULE and _has_foreign_words(counts, total):
        return _detect(counts, order, _LEAST_CONFIDENCE if total >= _MANY_WORDS else _CONFIDENCE_FOR_FEW_WORDS) or own
    return own


def _has_foreign_words(counts: Mapping[str, int], total: int) -> bool:
    """Whether a page has many letters that English lacks, or many stop words of another language.

    The detector is not believed without this, since source code and tables look like any language to it.
    """
    english = sum(counts.get(word, 0) for word in _ONLY_ENGLISH)
    accented = sum(counts[word] for word in filterfalse(str.isascii, counts))
    stop_words = max(sum(counts[word] for word in counts.keys() & listed) for listed in _foreign_stop_words())
    shares = ((accented, _ACCENTED_SHARE), (stop_words, _STOP_WORD_SHARE))
    return any(found >= share * total and found > _TIMES_THE_ENGLISH * english for found, share in shares)


@cache
def _foreign_stop_words() -> list[frozenset[str]]:
    english = analysis.stop_words(ENGLISH)
    return [frozenset(word for word in listed - english if len(word) > 1) for listed in stop_lists().values()]


def _by_alphabet(counts: Mapping[str, int], order: Sequence[str]) -> str:
    """Tells the language of a text that is mostly in another alphabet than the Latin one, however short it is."""
    found: Counter[str] = Counter()
    for word in filter(_is_a_word, filterfalse(str.isascii, counts)):
        if code := _language_of_letter(_ALPHABETS, word[0]):
            found[code] += counts[word]
    if not found or found.total() <= sum(counts[word] for word in filter(_is_a_word, counts)) / 2:
        return ""
    usual = found.most_common(1)[0][0]
    text = " ".join(word for word in _sample(counts, order) if not word.isascii())
    code, confidence = _classify(text)
    return code if confidence >= _LEAST_CONFIDENCE or _NOT_IN_THE_USUAL_LANGUAGE.search(text) else usual


def _is_a_word(word: str) -> bool:
    """A single letter may be a symbol, as in a formula."""
    return len(word) > 1 and not word.isdigit()


def _by_script(counts: Mapping[str, int], total: int) -> str:
    """Tells the languages that are indexed in pairs of characters. The pairs would mislead the detector."""
    found: Counter[str] = Counter()
    for word in filterfalse(str.isascii, counts):
        if code := _language_of_letter(_SCRIPTS, word[0]):
            found[code] += counts[word]
    if found.total() <= _LEAST_SCRIPT_SHARE * total:
        return ""
    code = found.most_common(1)[0][0]
    return "ja" if code == "zh" and found["ja"] > found["zh"] / 10 else code


@lru_cache(maxsize=20_000)
def _language_of_letter(scripts: "regex.Pattern[str]", letter: str) -> str | None:
    return match.lastgroup if (match := scripts.match(letter)) else None


def _sample(counts: Mapping[str, int], order: Sequence[str]) -> list[str]:
    sample = order[:_SAMPLE_WORDS] or sorted(counts, key=counts.__getitem__, reverse=True)[:_SAMPLE_WORDS]
    return [word for word in sample if not word.isascii() or word.isalpha()]


def _detect(counts: Mapping[str, int], order: Sequence[str], least_confidence: float = _LEAST_CONFIDENCE) -> str:
    words = _sample(counts, order)
    text = " ".join(words)
    if text.isascii() and len(text) < _LEAST_LATIN_LETTERS:
        return ""
    code, confidence = _classify(text)
    if confidence < least_confidence:
        return ""
    # A list of identifiers or of names looks like any language, but has none of its stop words.
    if text.isascii() and code != ENGLISH and analysis.stop_words(code).isdisjoint(word for word in words if word[1:]):
        return code if len(words) >= _MANY_WORDS and code in _OFTEN_IN_ASCII else ""
    return code


def _classify(text: str) -> tuple[str, float]:
    found, confidence = _detector().classify(text)
    return languages.code_of(_DIALECTS.get(found, found)), confidence


@cache
def _detector() -> "LanguageIdentifier":
    from py3langid.langid import MODEL_FILE, LanguageIdentifier  # It is slow to load, and English needs none.

    return LanguageIdentifier.from_model_file(MODEL_FILE, norm_probs=True)
