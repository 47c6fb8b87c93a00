"""reStructuredText. Without docutils, or past the size that it parses in time, it is plain text."""

from importlib.util import find_spec

from modoai.extractors import encoding
from modoai.extractors.document import Document

MAX_PARSED = 500_000


def extract(content: bytes) -> Document:
    source = encoding.text_of(content)
    if len(source) > MAX_PARSED or not find_spec("docutils"):
        return Document(text=source)
    from modoai.extractors import doctree

    try:
        return doctree.from_text(source)
    except Exception:
        # docutils fails in many ways on markup that it does not expect, and the words are there all the same.
        return Document(text=source)
