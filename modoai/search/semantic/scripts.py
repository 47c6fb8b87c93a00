"""Finds out which scripts a model can read, such as Latin or Arabic.

An English model has little more than the single letters of other scripts. So it takes all Arabic texts to be alike.
"""

import json
import unicodedata
from collections import Counter
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

LEAST_TOKENS = 300
"""A model reads a script if its vocabulary has this many words or parts of words in it."""


class KnownScripts:
    """`tokenizer` is the content of the model's `tokenizer.json`."""

    def __init__(self, tokenizer: Mapping[str, Any]) -> None:
        # A vocabulary of bytes does not show its scripts.
        self._knows_all = "ByteLevel" in json.dumps(tokenizer.get("pre_tokenizer"))
        tokens = (each if isinstance(each, str) else each[0] for each in tokenizer["model"]["vocab"])
        counted = Counter(_script(token[0]) for token in {each.lstrip("#▁") for each in tokens} if token[:1].isalpha())
        self._known = {script for script, count in counted.items() if count >= LEAST_TOKENS}

    def cover(self, text: str) -> bool:
        """Whether the text has letters, and most of them are in the known scripts."""
        counts = Counter(filter(str.isalpha, unicodedata.normalize("NFKC", text)))
        known = sum(count for letter, count in counts.items() if self._knows_all or _script(letter) in self._known)
        return known > counts.total() / 2


@lru_cache(maxsize=20_000)
def _script(letter: str) -> str:
    return unicodedata.name(letter, "").replace("-", " ").partition(" ")[0]
