"""The public part of the index, as it is now."""

import os
import threading
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from modoai.harvester import indexing
from modoai.harvester.store import Store
from modoai.search.corpus import PUBLIC, Corpus
from modoai.search.query import Facet
from modoai.search.spelling import Speller
from modoai.search.synonyms import Thesaurus
from modoai.search.wording import Wording


@dataclass
class Edition:
    """One state of the index, with all that has been worked out from it."""

    corpus: Corpus
    wordnet: Path
    _names: dict[str, str] = field(default_factory=dict)

    @cached_property
    def wording(self) -> Wording:
        return Wording(self.corpus)

    @cached_property
    def speller(self) -> Speller:
        return Speller(self.corpus)

    @cached_property
    def thesaurus(self) -> Thesaurus:
        return Thesaurus(self.corpus, self.wordnet)

    def name_of(self, source: str) -> str:
        if source not in self._names:
            hits = self.corpus.match(Facet("source", source), 1).hits
            self._names[source] = (hits and hits[0].display["source_name"]) or source
        return self._names[source]


class Library:
    """Nothing is opened before the first request, so nothing crosses a fork."""

    def __init__(self, folder: Path, engine: str | None, wordnet: Path) -> None:
        self.folder, self._chosen, self._wordnet = folder, engine, wordnet
        self._engine = engine or ""
        self._current: tuple[object, Edition] | None = None
        self._opening = threading.Lock()

    def edition(self) -> Edition:
        if not self._current or self._current[0] != self._version():
            with self._opening:
                if not self._current or self._current[0] != self._version():
                    self._current = self._open()
        return self._current[1]

    def _version(self) -> object:
        return os.getpid(), indexing.version(self.folder, self._engine)

    def _open(self) -> tuple[object, Edition]:
        with Store(self.folder) as store:
            self._engine = self._chosen or store.engine
            version = self._version()
            engine = indexing.open_index(store, self._engine, wait=False)
        return version, Edition(Corpus(engine, PUBLIC), self._wordnet)
