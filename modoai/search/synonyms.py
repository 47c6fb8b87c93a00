"""Synonyms from WordNet's database files. The files are sorted, so they are searched without being loaded."""

import os
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from typing import BinaryIO

from modoai.extractors import words
from modoai.search import analysis
from modoai.search.corpus import Corpus
from modoai.search.query_builder import QueryBuilder

FOLDER = Path(os.environ.get("WNSEARCHDIR", "/usr/share/wordnet"))
MAX_SENSES = 3
"""How many senses of a word are used for each part of speech. WordNet lists rare senses last, and those mislead."""
MAX_TRIED = 12

_ENDINGS = {
    "noun": (("", ""), ("s", ""), ("es", ""), ("ies", "y"), ("men", "man")),
    "verb": (("", ""), ("s", ""), ("es", ""), ("ies", "y"), ("ed", ""), ("ed", "e"), ("ing", ""), ("ing", "e")),
    "adj": (("", ""), ("er", ""), ("est", "")),
    "adv": (("", ""),),
}


class Thesaurus:
    def __init__(self, corpus: Corpus, folder: Path) -> None:
        self._corpus = corpus
        self._folder = folder
        self.is_installed = all(
            (folder / f"{kind}.{part}").is_file() for kind in ("index", "data") for part in _ENDINGS
        )
        self.synonyms = lru_cache(maxsize=4096)(self._synonyms)

    def _synonyms(self, word: str) -> list[str]:
        """Returns the synonyms of a word that have hits in the corpus."""
        if not self.is_installed or not word.isascii() or not analysis.is_content_word(word):
            return []
        by_stems = {tuple(analysis.stems([word])): word}
        for other in _look_up(self._folder, word):
            by_stems.setdefault(tuple(analysis.stems(words.split(other))), other)
        query_builder = QueryBuilder(self._corpus)
        queries = ((other, query_builder.phrase(other)) for other in list(by_stems.values())[1 : MAX_TRIED + 1])
        return [other for other, query in queries if query and self._corpus.count(query)]


def _look_up(folder: Path, word: str) -> Iterator[str]:
    for part, endings in _ENDINGS.items():
        with (folder / f"index.{part}").open("rb") as index, (folder / f"data.{part}").open("rb") as data:
            bases = (word.removesuffix(end) + new for end, new in endings if word.endswith(end) and word != end)
            entry = next(filter(None, (_entry(index, base.encode()) for base in bases)), None)
            for offset in entry[-int(entry[2]) :][:MAX_SENSES] if entry else ():
                data.seek(int(offset))
                fields = data.readline().decode(errors="replace").split()
                for lemma in fields[4 : 4 + 2 * int(fields[3], 16) : 2]:
                    yield lemma.partition("(")[0].replace("_", " ").lower()


def _entry(index: BinaryIO, lemma: bytes) -> list[bytes] | None:
    """Finds the lemma's line in an index file by binary search, and returns its fields."""

    def line_after(offset: int) -> bytes:
        index.seek(offset)
        index.readline()
        return index.readline()

    low, high = 0, index.seek(0, os.SEEK_END)
    while low < high:
        middle = (low + high) // 2
        line = line_after(middle)
        if line and line.partition(b" ")[0] < lemma:
            low = middle + 1
        else:
            high = middle
    fields = line_after(low).split()
    return fields if fields and fields[0] == lemma else None
