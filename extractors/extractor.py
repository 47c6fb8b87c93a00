"""An extractor, and the files that it is for."""

import re
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass

from modoai.extractors.document import Document


@dataclass(frozen=True)
class Extractor:
    """Finds the text and the metadata of the files that match `types` or `urls`.

    Args:
        read: Takes a file's bytes, and returns a Document or just the text. It runs in a process of
            its own, under a time limit.
        types: MIME types, such as `"application/postscript"` or `"image/*"`.
        urls: Patterns of URL paths, written as for `exclude`.
        version: Change it to have those files read and harvested again.
    """

    read: Callable[[bytes], Document | str | bytes]
    _: KW_ONLY
    types: str | Sequence[str] = ()
    urls: str | re.Pattern[str] | Sequence[str | re.Pattern[str]] = ()
    version: str = "1"
