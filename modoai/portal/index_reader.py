"""The public part of the index, as it is now."""

import os
import threading
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import NamedTuple

from modoai.harvester.index import sync
from modoai.harvester.store.store import Store
from modoai.search import engines
from modoai.search.corpus import PUBLIC, Corpus
from modoai.search.query import Facet
from modoai.search.query_builder import QueryBuilder
from modoai.search.spelling import Speller
from modoai.search.synonyms import Thesaurus


@dataclass
class IndexSnapshot:
    """One state of the index, with all that has been worked out from it."""

    corpus: Corpus
    wordnet: Path
    _names: dict[str, str] = field(default_factory=dict)

    @cached_property
    def wording(self) -> QueryBuilder:
        return QueryBuilder(self.corpus)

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


class _Opened(NamedTuple):
    process: int
    version: object
    read_version: Callable[[], object]
    edition: IndexSnapshot


class IndexReader:
    """Nothing is opened before the first request, so nothing crosses a fork."""

    def __init__(self, folder: Path | None, engine: str | None, wordnet: Path) -> None:
        self.folder, self._chosen, self._wordnet = folder, engine, wordnet
        self._current: _Opened | None = None
        self._opening = threading.Lock()

    def edition(self) -> IndexSnapshot:
        current = self._current
        if not current or current.process != os.getpid() or current.read_version() != current.version:
            with self._opening:
                if self._current is current:
                    self._current = self._open()
        assert self._current
        return self._current.edition

    def _open(self) -> _Opened:
        read_version: Callable[[], object]
        with Store(self.folder, reading=True) if self.folder else nullcontext() as store:
            name = self._chosen or (store.engine if store else "")
            if store and not engines.is_shared(name):
                version = (read_version := partial(sync.version, store.folder, name))()
                engine = sync.open_index(store, name, wait=False)
            else:
                engine = shared = engines.open_shared(name)
                version = (read_version := shared.version)()
        return _Opened(os.getpid(), version, read_version, IndexSnapshot(Corpus(engine, PUBLIC), self._wordnet))
