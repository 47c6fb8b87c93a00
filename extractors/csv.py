"""CSV and TSV. Every delimiter and quote ends a word anyway, so the dialect need not be guessed."""

import re

from modoai.extractors import encoding
from modoai.extractors.document import Document

_DELIMITER_HINT = re.compile(r'\A"?sep=."?[,;\t]*[\r\n]+', re.IGNORECASE)


def extract(content: bytes) -> Document:
    return Document(text=_DELIMITER_HINT.sub("", encoding.text_of(content), count=1))
