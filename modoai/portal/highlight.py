"""A text cut to the part that matters, in pieces that are marked or not."""

import re
from collections.abc import Collection, Iterator

from modoai.extractors import words
from modoai.search import analysis

_WORD = re.compile(r"[^\W_][^\W_\u0300-\u036f]*(?:[\u0300-\u036f]+[^\W_]*)*")
_LEAD = 60


def pieces(text: str, stems: Collection[str], length: int) -> Iterator[tuple[str, bool]]:
    spans = list(_spans(text[:3000], stems)) if stems else []
    start = 0
    if spans and spans[0][1] > length - _LEAD and len(text) > length:
        start = text.find(" ", spans[0][0] - _LEAD, spans[0][0]) + 1 or spans[0][0]
        yield "… ", False
    end = len(text) if len(text) <= start + length else max(text.rfind(" ", start, start + length), start + length - 20)
    for first, last in spans:
        if start < last and first < end:
            yield text[start:first], False
            yield text[max(first, start) : last], True
            start = last
    yield text[start:end] + " …" * (end < len(text)), False


def _spans(text: str, stems: Collection[str]) -> Iterator[tuple[int, int]]:
    for match in _WORD.finditer(text):
        run = match[0]
        found = [stem for stem in analysis.stems([run.lower()] if run.isascii() else words.split(run)) if stem in stems]
        # Chinese and Japanese have no spaces, so there the pair of characters is marked and not the run.
        pairs = [at for stem in found if stem >= "\u2e80" for at in re.finditer(re.escape(stem), run)]
        if pairs:
            yield from sorted((match.start() + at.start(), match.start() + at.end()) for at in pairs)
        elif found:
            yield match.span()
