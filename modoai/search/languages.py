"""The codes and names of languages, and which of them have a stemmer. A code is that of ISO 639-1, or else of 639-3."""

import re
from functools import cache, lru_cache

from modoai.extractors.analysis import stemmers

ENGLISH = "en"

_STEMMER_OF = {
    "ar": "arabic",
    "ca": "catalan",
    "cs": "czech",
    "da": "danish",
    "de": "german",
    "el": "greek",
    "en": "english",
    "eo": "esperanto",
    "es": "spanish",
    "et": "estonian",
    "eu": "basque",
    "fa": "persian",
    "fi": "finnish",
    "fr": "french",
    "ga": "irish",
    "hi": "hindi",
    "hu": "hungarian",
    "hy": "armenian",
    "id": "indonesian",
    "it": "italian",
    "lt": "lithuanian",
    "ne": "nepali",
    "nl": "dutch",
    "no": "norwegian",
    "pl": "polish",
    "pt": "portuguese",
    "ro": "romanian",
    "ru": "russian",
    "sr": "serbian",
    "st": "sesotho",
    "sv": "swedish",
    "ta": "tamil",
    "tr": "turkish",
    "yi": "yiddish",
}
_SHARED_STEMMERS = {"hr": "serbian", "bs": "serbian", "ms": "indonesian"}
_SAME_AS = {"nb": "no", "nn": "no", "iw": "he", "in": "id", "ji": "yi", "cmn": "zh", "arb": "ar", "pes": "fa"}
_OWN_NAMES = {
    "deutsch": "de",
    "français": "fr",
    "español": "es",
    "castellano": "es",
    "italiano": "it",
    "português": "pt",
    "nederlands": "nl",
    "svenska": "sv",
    "dansk": "da",
    "norsk": "no",
    "suomi": "fi",
    "polski": "pl",
    "türkçe": "tr",
    "русский": "ru",
    "العربية": "ar",
    "中文": "zh",
    "日本語": "ja",
    "한국어": "ko",
    "ไทย": "th",
}
_NOT_A_LANGUAGE = frozenset(["und", "mul", "mis", "zxx", "oth", "non", "nan", "unk"])
_RIGHT_TO_LEFT = frozenset(["ar", "ckb", "dv", "fa", "he", "ps", "sd", "ug", "ur", "yi"])
_TAG = re.compile(r"([a-z]{2,3})(?:[-_][a-z0-9]{1,8})*(?:\.[\w-]+)?")


@lru_cache(maxsize=2000)
def code_of(written: str) -> str:
    """Returns the code for `de`, `ger`, `deu`, `de-AT`, "German" or a URI that ends in one of those, or else ""."""
    text = re.split("[,;(]", written[:200].strip().rstrip("/").rpartition("/")[2].casefold())[0].strip()
    named = _OWN_NAMES | {name: code for code, name in _STEMMER_OF.items()}
    if text in named:
        return named[text]
    text = match[1] if (match := _TAG.fullmatch(text)) else text.title()
    if text in _STEMMER_OF or text in _SAME_AS or text in _NOT_A_LANGUAGE:
        return "" if text in _NOT_A_LANGUAGE else _SAME_AS.get(text, text)
    import iso639  # Loading its tables is slow, and the usual codes need none.

    if not iso639.is_language(text):
        return ""
    code = (language := iso639.Lang(text)).pt1 or language.pt3 or language.pt2b
    return _SAME_AS.get(code, code)


@cache
def name_of(code: str) -> str:
    """Returns the language's name in English."""
    if code in _STEMMER_OF:
        return _STEMMER_OF[code].title()
    import iso639

    return iso639.Lang(code).name.partition(" (")[0] if iso639.is_language(code) else code


@cache
def stemmer_of(code: str) -> str | None:
    """Returns the name of the language's Snowball stemmer, if the installed version has one."""
    name = _STEMMER_OF.get(code) or _SHARED_STEMMERS.get(code)
    return name if name in stemmers() else None


def is_right_to_left(code: str) -> bool:
    return code in _RIGHT_TO_LEFT
