"""Reads WordNet's database files. The files are sorted, so they are searched without being loaded."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

_ENDINGS = {
    "noun": (("", ""), ("s", ""), ("es", ""), ("ies", "y"), ("men", "man")),
    "verb": (("", ""), ("s", ""), ("es", ""), ("ies", "y"), ("ed", ""), ("ed", "e"), ("ing", ""), ("ing", "e")),
    "adj": (("", ""), ("er", ""), ("est", "")),
    "adv": (("", ""),),
}


def is_installed(folder: Path) -> bool:
    return all((folder / f"{kind}.{part}").is_file() for kind in ("index", "data") for part in _ENDINGS)


def synonyms(folder: Path, word: str, senses: int) -> Iterator[str]:
    """Yields the words that share a sense with this one. The sense must be among the first `senses` of both words.

    WordNet lists the rare senses of a word last, and those mislead.
    """
    for part, endings in _ENDINGS.items():
        with (folder / f"index.{part}").open("rb") as index, (folder / f"data.{part}").open("rb") as data:
            bases = (word.removesuffix(end) + new for end, new in endings if word.endswith(end) and word != end)
            entry = next(filter(None, (_entry(index, base.encode()) for base in bases)), None)
            for offset in _senses(entry)[:senses]:
                data.seek(int(offset))
                fields = data.readline().decode(errors="replace").split()
                for written in fields[4 : 4 + 2 * int(fields[3], 16) : 2]:
                    lemma = written.partition("(")[0].lower()
                    if offset in _senses(_entry(index, lemma.encode()))[:senses]:
                        yield lemma.replace("_", " ")


def _senses(entry: list[bytes] | None) -> list[bytes]:
    """Returns the offsets of a word's senses in the data file, the most common first."""
    return entry[-int(entry[2]) :] if entry else []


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
