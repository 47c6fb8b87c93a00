"""Plain text."""

import re

from modoai.extractors import encoding, trec
from modoai.extractors.document import Document

# A saved terminal log has these in the middle of its words.
_COLOUR = re.compile(r"\x1b\[[\d;]*[mK]")


def extract(content: bytes) -> Document:
    text = encoding.text_of(content)
    if "\x1b" in text:
        text = _COLOUR.sub("", text)
    return trec.from_text(text) if trec.is_trec(text) else Document(text=text)
