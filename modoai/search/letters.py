"""Folds the differences between letters that people do not type: accents, vowel marks and other forms of a letter."""

import re
import unicodedata

_NEVER_TYPED = re.compile(
    "[\u0591-\u05bd\u05bf\u05c1\u05c2\u05c4\u05c5\u05c7"  # Hebrew points
    "\u0610-\u061a\u064b-\u0652\u0656-\u065f\u0670\u06d6-\u06ed\u0640]"  # Arabic vowel marks, and the tatweel
    "|(?<=i)\u0307"  # What remains of the Turkish İ in lower case
)
# In other scripts, such as Thai or Devanagari, a mark is a letter of the word.
_ACCENTS = re.compile("[\u0300-\u036f\u0653-\u0655\u093c\u09bc\u0a3c]")
_OTHER_FORMS = str.maketrans(
    {
        **dict(zip("ıøłđðħŧ", "iolddht", strict=True)),
        "æ": "ae",
        "œ": "oe",
        "þ": "th",
        "\u0671": "\u0627",
        "\u0629": "\u0647",
        "\u06c1": "\u0647",  # alef wasla, teh marbuta, heh goal
        "\u0649": "\u064a",
        "\u06cc": "\u064a",
        "\u06a9": "\u0643",  # alef maksura, and the Persian yeh and kaf
        "\u0901": "\u0902",  # The Devanagari candrabindu is often written as an anusvara.
        **{chr(zero + digit): str(digit) for zero in (0x660, 0x6F0, 0x966, 0x9E6) for digit in range(10)},
    }
)
UNSPACED = "\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u2e80-\U0010ffff"
"""The scripts that are split into pairs of letters, as the inside of a regular expression's class."""
SPACED = "\0-\x1f!-\u0dff\u0f00-\u0fff\u10a0-\u177f\u1800-\u2e7f"
"""Every character that is neither in UNSPACED nor a space. `re` compiles it five times as fast as a negation."""
_UNSPACED = re.compile(f"[{UNSPACED}]")
_BIDI_CONTROLS = re.compile(rb"\xe2(?:\x80[\xaa-\xae]|\x81[\xa6-\xa9])")
"""U+202A to U+202E and U+2066 to U+2069. A page is searched four times as fast in UTF-8 as it is as a string."""
_PLAIN = re.compile("[\0-\x7f·\u4e00-\u9fff]*")
"""ASCII, the dot that follows the language in a term, and the usual Chinese characters."""
_SHORT_I, _DECOMPOSED_SHORT_I = "\u0439", "\u0438\u0306"


def without_vowel_marks(word: str) -> str:
    """Removes the marks that only some texts have, and that no stemmer needs."""
    return word if word.isascii() else _NEVER_TYPED.sub("", word) or word


def is_plain(word: str) -> bool:
    """Whether the word has only ASCII and common Chinese characters, which need no folding."""
    return word.isascii() or _PLAIN.fullmatch(word) is not None


def is_unspaced(word: str) -> bool:
    """Whether a word starts in a script that is split into pairs of letters, such as Chinese or Thai."""
    return _UNSPACED.match(word) is not None


def is_mark(char: str) -> bool:
    """Whether a character belongs to the letter before it, as an accent or a vowel sign does."""
    return unicodedata.category(char)[0] == "M"


def is_alphabetic(word: str) -> bool:
    """Like `str.isalpha`, but the letters may have marks."""
    return word.isalpha() or (word[:1].isalpha() and all(char.isalpha() or is_mark(char) for char in word))


def without_bidi_controls(text: str) -> str:
    """Removes the characters that change the direction of the text after them, such as U+202E."""
    kept, removed = _BIDI_CONTROLS.subn(b"", text.encode(errors="surrogatepass"))
    return kept.decode(errors="surrogatepass") if removed else text


def fold(word: str) -> str:
    """Returns a word in lower case as somebody with a plain keyboard might type it."""
    if is_plain(word):
        return word
    decomposed = unicodedata.normalize("NFD", without_vowel_marks(word)).replace(_DECOMPOSED_SHORT_I, _SHORT_I)
    return unicodedata.normalize("NFC", _ACCENTS.sub("", decomposed)).translate(_OTHER_FORMS) or word
