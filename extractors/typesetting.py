"""Undoes what typesetting does to words: hyphens at the ends of lines, ligatures, and the shapes of Arabic letters."""

import re
import unicodedata

# PDFium puts one of its two marks in place of a hyphen and the line end after it.
_LINE_END_HYPHEN = re.compile("[\x02\ufffe]|[-\u2010\u00ad] ?\r?\n")
_PRESENTATION_FORMS = re.compile("[\ufb00-\ufdff\ufe70-\ufefc]+")
_LAST_WORD, _FIRST_WORD = re.compile(r"(?<!\w)\w+\Z"), re.compile(r"\w+")
_LONGEST_WORD = 40
_SEARCHED_CHARACTERS = 20_000
"""How much of the text around a split word is searched for the same word with a hyphen."""


def plain_letters(text: str) -> str:
    """Replaces ligatures such as `ﬁ`, and Arabic and Hebrew presentation forms, by the letters that people type."""
    if text.isascii():
        return text
    return _PRESENTATION_FORMS.sub(lambda forms: unicodedata.normalize("NFKC", forms[0]), text)


def whole_words(page: str) -> str:
    """Returns a page with plain letters, and with the words joined that the end of a line has split."""
    return _LINE_END_HYPHEN.sub(_hyphen_to_keep, plain_letters(page))


def _hyphen_to_keep(hyphen: re.Match[str]) -> str:
    """Returns "" for `har-bour`. The hyphen stays in `Jean-Paul`, in `COVID-19`, and if the page has it elsewhere."""
    text, (start, end) = hyphen.string, hyphen.span()
    before = _LAST_WORD.search(text, max(start - _LONGEST_WORD, 0), start)
    after = _FIRST_WORD.match(text, end)
    if hyphen[0].startswith("\u00ad"):
        return ""
    if not before or not after:
        return hyphen[0] if len(hyphen[0]) > 1 else "-"
    last, first = before[0][-1], after[0][0]
    if last.isdigit() or first.isdigit() or last.isupper() != first.isupper():
        return "-"
    nearby = text[max(start - _SEARCHED_CHARACTERS, 0) : end + _SEARCHED_CHARACTERS]
    return "-" if f"{before[0]}-{after[0]}" in nearby else ""
