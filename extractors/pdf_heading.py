"""Finds the heading of a PDF's page: its largest upright text."""

import ctypes
from collections import Counter
from collections.abc import Iterator
from itertools import groupby
from operator import itemgetter

import pypdfium2 as pdfium  # type: ignore[import-untyped]

from modoai.extractors import pdf_accents, typesetting

_MAX_CHARACTERS = 2000
_MAX_LENGTH = 200
_LARGE_SIZE = 16
_MIN_LETTERS = 3
"""Fewer letters are an initial or a page number."""


def find(page: pdfium.PdfTextPage) -> str:
    """Returns "" unless that text is short, and either larger than most of the page's text or large in itself."""
    runs = [(size, "".join(map(itemgetter(1), run))) for size, run in groupby(_characters(page), itemgetter(0))]
    lengths = Counter[int]()
    for size, text in runs:
        lengths[size] += len(text)
    candidates = [(size, text) for size, text in runs if size and sum(map(str.isalpha, text)) >= _MIN_LETTERS]
    size, heading = max(candidates, key=itemgetter(0), default=(0, ""))
    stands_out = size >= _LARGE_SIZE or size > max(lengths, key=lengths.__getitem__, default=0)
    return typesetting.plain_letters(heading) if stands_out and len(heading) <= _MAX_LENGTH else ""


def _characters(page: pdfium.PdfTextPage) -> Iterator[tuple[int, str]]:
    """Yields each character with its size in points. Turned text, such as a stamp in the margin, has the size 0."""
    matrix, size = pdfium.raw.FS_MATRIX(), 0
    for index, character in enumerate(pdf_accents.characters(page, _MAX_CHARACTERS)):
        if character.strip() and pdfium.raw.FPDFText_GetMatrix(page, index, ctypes.byref(matrix)):
            is_upright = abs(matrix.b) < abs(matrix.a)
            size = round(abs(pdfium.raw.FPDFText_GetFontSize(page, index) * matrix.d)) if is_upright else 0
        if character.isprintable() or character.isspace() or character in "\u200c\u200d":
            yield size, character
