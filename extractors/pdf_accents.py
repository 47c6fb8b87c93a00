"""Puts accents back on their letters in a PDF.

TeX draws `ü` as two glyphs, `¨` and `u`. The accent may come before or after its letter in the file, so only its
position on the page tells which letter it belongs to. An accent that stands over no letter is left as it is.
"""

import ctypes
import re
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple

import pypdfium2 as pdfium  # type: ignore[import-untyped]

_COMBINING_FORMS = {
    "`": "\u0300",
    "ˋ": "\u0300",
    "´": "\u0301",
    "ˊ": "\u0301",
    "^": "\u0302",
    "ˆ": "\u0302",
    "~": "\u0303",
    "˜": "\u0303",
    "¯": "\u0304",
    "ˉ": "\u0304",
    "˘": "\u0306",
    "˙": "\u0307",
    "¨": "\u0308",
    "˚": "\u030a",
    "˝": "\u030b",
    "ˇ": "\u030c",
    "¸": "\u0327",
    "˛": "\u0328",
}
_MARKS = _COMBINING_FORMS | {mark: mark for mark in _COMBINING_FORMS.values()}
_MARKS_BELOW = "\u0327\u0328"
_ACCENT = re.compile(f"[{re.escape(''.join(_MARKS))}]")
_DOTTED = {"ı": "i", "ȷ": "j"}
_REACH, _ASCII_REACH = 120, 4
"""How many characters from its accent a letter is looked for. The ASCII signs are mostly program code, not accents."""


class _Box(NamedTuple):
    """The outline of a character, turned so that its line runs from left to right."""

    left: float
    bottom: float
    right: float
    top: float


def has_accents(text: str) -> bool:
    return _ACCENT.search(text) is not None


def characters(page: pdfium.PdfTextPage, limit: int | None = None) -> list[str]:
    """Returns the text of each character, by PDFium's index. An accent that has joined its letter gives ""."""
    indexes = range(page.count_chars())[:limit]
    drawn = "".join([chr(min(pdfium.raw.FPDFText_GetUnicode(page.raw, index), 0x10FFFF)) for index in indexes])
    texts = list(drawn)
    joined = []
    for match in _ACCENT.finditer(drawn):
        accent = match.start()
        if (letter := _letter_of(page, drawn, accent)) is not None:
            base = _DOTTED.get(texts[letter], texts[letter])
            texts[letter], texts[accent] = unicodedata.normalize("NFC", base + _MARKS[match[0]]), ""
            joined.append(accent)
    for accent in joined:
        _remove_false_space(page, texts, accent)
    return texts


def _letter_of(page: pdfium.PdfTextPage, drawn: str, accent: int) -> int | None:
    """Returns the index of the letter that an accent stands over, or under."""
    direction = _direction(page, accent)
    mark = _box(page, accent, direction)
    middle = (mark.left + mark.right) / 2
    is_below = _MARKS[drawn[accent]] in _MARKS_BELOW
    for index in _nearest(accent, _ASCII_REACH if drawn[accent].isascii() else _REACH, len(drawn)):
        if drawn[index].isalpha() and drawn[index] not in _MARKS:
            letter = _box(page, index, direction)
            gap = letter.bottom - mark.top if is_below else mark.bottom - letter.top
            if letter.left <= middle <= letter.right and abs(gap) <= 0.6 * (letter.top - letter.bottom):
                return index
    return None


def _nearest(start: int, reach: int, length: int) -> Iterator[int]:
    for distance in range(1, reach + 1):
        yield from (index for index in (start + distance, start - distance) if 0 <= index < length)


def _remove_false_space(page: pdfium.PdfTextPage, texts: list[str], accent: int) -> None:
    """Removes the white space around an accent if the characters on both sides of it touch.

    PDFium takes the jump to an accent, or back from it, for a space or for a new line.
    """
    before = next((index for index in range(accent, -1, -1) if texts[index].strip()), None)
    after = next((index for index in range(accent, len(texts)) if texts[index].strip()), None)
    if before is None or after is None:
        return
    direction = _direction(page, before)
    first, second = (_box(page, index, direction, loose=True) for index in (before, after))
    height = first.top - first.bottom
    if abs(second.bottom - first.bottom) < 0.5 * height:
        between = "" if -0.5 * height < second.left - first.right < 0.12 * height else " "
        texts[before + 1 : after] = [between] + [""] * (after - before - 2)


def _direction(page: pdfium.PdfTextPage, index: int) -> complex:
    """Returns the direction in which a character's line runs, as a complex number of length 1."""
    matrix = pdfium.raw.FS_MATRIX()
    pdfium.raw.FPDFText_GetMatrix(page, index, ctypes.byref(matrix))
    direction = complex(matrix.a, matrix.b) or 1
    return direction / abs(direction)


def _box(page: pdfium.PdfTextPage, index: int, direction: complex, *, loose: bool = False) -> _Box:
    """A `loose` box has the font's height and the character's full width, and not only what is inked."""
    left, bottom, right, top = page.get_charbox(index, loose=loose)
    one, other = complex(left, bottom) / direction, complex(right, top) / direction
    xs, ys = sorted((one.real, other.real)), sorted((one.imag, other.imag))
    return _Box(xs[0], ys[0], xs[1], ys[1])
