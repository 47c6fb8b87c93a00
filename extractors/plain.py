"""Plain text."""

from modoai.extractors import encoding, trec
from modoai.extractors.document import Document


def extract(content: bytes) -> Document:
    text = encoding.text_of(content)
    return trec.from_text(text) if trec.is_trec(text) else Document(text=text)
