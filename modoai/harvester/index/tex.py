"""Turns the simple TeX in titles and names into text: accents, special letters, emphasis and short formulas.

Most metadata is not TeX, so all else is left alone. A full TeX parser would take `%` for a comment and `$5` for the
start of a formula.
"""

import re
import unicodedata

_ACCENTS = dict(
    zip(
        "`'^~=u.\"rHvdck",
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0327\u0328",
        strict=True,
    )
)
_LETTERS = {
    "ss": "ß",
    "ae": "æ",
    "AE": "Æ",
    "oe": "œ",
    "OE": "Œ",
    "aa": "å",
    "AA": "Å",
    "o": "ø",
    "O": "Ø",
    "l": "ł",
    "L": "Ł",
    "i": "ı",
    "dj": "đ",
    "DJ": "Đ",
}
_SYMBOLS = {"times": "×", "pm": "±", "sim": "∼", "approx": "≈", "leq": "≤", "geq": "≥", "to": "→", "infty": "∞"}

_ACCENTED = re.compile(
    r"""(?P<brace>\{)?
    \\(?P<accent>[`'^~=."]|[urHvdck](?=[ {]))\ ?(?:\{(?P<braced>\\[ij]|[a-zA-Z])\}|(?P<bare>\\[ij]\b\ ?|[a-zA-Z]))
    (?(brace)\})""",
    re.VERBOSE,
)
_LETTER_NAMES = "|".join(_LETTERS)
_LETTER = re.compile(rf"\{{\\({_LETTER_NAMES}) ?\}}|\\({_LETTER_NAMES})(?:\{{\}}| (?=[a-z]))|(?<=[a-z])\\(ss)\b")
_STYLED = re.compile(
    r"\\(?:emph|text(?:it|bf|sc|rm|tt|sl|sf|superscript|subscript)?|math(?:rm|bf|it|cal|bb)|mbox)\{([^{}]*+)\}"
    r"|\{\\(?:it|bf|em|sc|rm|tt|sl) ([^{}]*+)\}"
)
_ESCAPED_SIGN = re.compile(r"\\([&%])")
_FORMULA = re.compile(r"\$(?=[^\s$])([^$]{1,80})(?<=\S)\$(?!\d)")
_COMMAND = re.compile(r"\\([a-zA-Z]+)")
_PROTECTED_WORD = re.compile(r"(?<![\w}])\{(\w[\w -]*+)\}")
_CLOSING_QUOTE = re.compile(r"""\\(["'])(?![\w{\\])""")
_NESTING = 3


def to_text(source: str) -> str:
    if "\\" not in source and "$" not in source:
        return source
    quotes = set(_CLOSING_QUOTE.findall(source))
    text = _ACCENTED.sub(lambda match: _accented_letter(match, quotes), source)
    text = _LETTER.sub(lambda match: _LETTERS[match[1] or match[2] or match[3]], text)
    for _ in range(_NESTING):
        text = _STYLED.sub(r"\1\2", text)
    text = _ESCAPED_SIGN.sub(r"\1", _FORMULA.sub(_formula, text))
    # BibTeX keeps capitals with braces, as in `{DNA}`. In a text without other TeX, braces may be meant.
    return source if text == source else _PROTECTED_WORD.sub(r"\1", text)


def _accented_letter(match: re.Match[str], quotes: set[str]) -> str:
    """`quotes` has the quotation marks that this text escapes, as in `\\"Alice\\"`. They are no accents."""
    accent, base = match["accent"], (match["braced"] or match["bare"]).strip("\\ ")
    letter = unicodedata.normalize("NFC", base + _ACCENTS[accent])
    if match["brace"] or match["braced"]:
        return letter
    before, after = match.string[match.start() - 1 : match.start()], match.string[match.end() : match.end() + 1]
    is_apostrophe = accent == "'" and (
        base.lower() not in "aeiouycnsz"
        or (base == "s" and not after.isalpha())
        or (base.isupper() and after.islower() and before.isalpha())
    )
    is_escaped_dot = accent == "." and base not in "zZI"
    return match[0] if len(letter) > 1 or accent in quotes or is_apostrophe or is_escaped_dot else letter


def _formula(match: re.Match[str]) -> str:
    """Returns `CO2` for `$CO_2$`. A formula with a command that has no character of its own stays as it is."""
    source = match[1]
    if not re.search(r"[\\^]|_[\d{]|\A[a-zA-Z]\Z", source):
        return match[0]
    text = _COMMAND.sub(lambda command: _symbol(command[1]) or command[0], source)
    return match[0] if "\\" in text else re.sub(r"[{}]", "", re.sub(r"(?<!\d)\^|_", "", text))


def _symbol(name: str) -> str:
    case = "CAPITAL" if name[0].isupper() else "SMALL"
    try:
        # Unicode spells lambda without the b.
        return _SYMBOLS.get(name) or unicodedata.lookup(f"GREEK {case} LETTER {name.upper().replace('MBD', 'MD')}")
    except KeyError:
        return ""
