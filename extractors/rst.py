"""reStructuredText. It is read as plain text if docutils is missing, or if the file is too long to parse in time."""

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
        # docutils fails in many ways on markup that it does not expect, but the source still has the words.
        return Document(text=source)
