"""Makes a snippet of a text, with the words of the query highlighted."""

import re
from collections.abc import Collection, Iterator

from modoai.extractors import words
from modoai.search import analysis

_WORD = re.compile(r"[^\W_][^\W_\u0300-\u036f]*(?:[\u0300-\u036f]+[^\W_]*)*")
_CONTEXT_BEFORE = 60


def pieces(text: str, stems: Collection[str], length: int) -> Iterator[tuple[str, bool]]:
    """Yields about `length` characters around the first match, in pieces. Each comes with True if it is a match."""
    spans = list(_spans(text[:3000], stems)) if stems else []
    start = 0
    if spans and spans[0][1] > length - _CONTEXT_BEFORE and len(text) > length:
        start = text.find(" ", spans[0][0] - _CONTEXT_BEFORE, spans[0][0]) + 1 or spans[0][0]
        yield "… ", False
    end = len(text) if len(text) <= start + length else max(text.rfind(" ", start, start + length), start + length - 20)
    for first, last in spans:
        if start < last and first < end:
            yield text[start:first], False
            yield text[max(first, start) : last], True
            start = last
    yield text[start:end] + (" …" if end < len(text) else ""), False


def _spans(text: str, stems: Collection[str]) -> Iterator[tuple[int, int]]:
    for match in _WORD.finditer(text):
        run = match[0]
        found = [stem for stem in analysis.stems([run.lower()] if run.isascii() else words.split(run)) if stem in stems]
        # Chinese and Japanese have no spaces, so highlight only the matching pair of characters.
        pairs = [at for stem in found if analysis.is_cjk(stem) for at in re.finditer(re.escape(stem), run)]
        if pairs:
            yield from sorted((match.start() + at.start(), match.start() + at.end()) for at in pairs)
        elif found:
            yield match.span()
