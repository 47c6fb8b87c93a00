"""Which extractor reads which type."""

from collections.abc import Callable

from modoai.extractors import html, plain
from modoai.extractors.document import Document

Extractor = Callable[[bytes], Document]

# Style sheets and scripts are text/* too, but nobody searches a site for their words.
EXTRACTORS: dict[str, Extractor] = {
    "text/html": html.extract,
    "application/xhtml+xml": html.extract,
    "text/plain": plain.extract,
    "text/markdown": plain.extract,
    "text/x-rst": plain.extract,
    "text/csv": plain.extract,
}
