"""Gives the portal the public part of the index, and reopens the index when it has changed."""

import os
import threading
import time
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from modoai.exceptions import ModoaiError
from modoai.harvester.index import sync
from modoai.harvester.store.store import Store
from modoai.logs import log_once
from modoai.search import engines, query_parser, semantic
from modoai.search.corpus import PUBLIC, Corpus
from modoai.search.query_builder import QueryBuilder
from modoai.search.query_parser import ParsedQuery
from modoai.search.spelling import Speller
from modoai.search.synonyms import Thesaurus

if TYPE_CHECKING:
    from modoai.search.semantic.searcher import SemanticSearcher


@dataclass
class IndexSnapshot:
    """One version of the index, and the cached objects that are computed from it."""

    corpus: Corpus
    wordnet: Path
    semantic_searcher: "SemanticSearcher | None" = None

    @cached_property
    def query_builder(self) -> QueryBuilder:
        return QueryBuilder(self.corpus)

    def interpret(self, text: str) -> ParsedQuery:
        """Parses a query. The result is kept for its further pages, but only for a minute, since `days:` has a time."""
        return self._interpret(text, int(time.time()) // 60)

    @cached_property
    def _interpret(self) -> Callable[[str, int], ParsedQuery]:
        builder = self.query_builder
        return lru_cache(maxsize=64)(lambda text, minute: query_parser.interpret(text, builder))

    @cached_property
    def speller(self) -> Speller:
        return Speller(self.query_builder)

    @cached_property
    def thesaurus(self) -> Thesaurus:
        return Thesaurus(self.query_builder, self.wordnet)


class _OpenIndex(NamedTuple):
    process: int
    version: object
    read_version: Callable[[], object]
    snapshot: IndexSnapshot


class IndexReader:
    """Opens the index at the first request of each process, so that no open index is shared across a fork."""

    def __init__(self, folder: Path | None, engine: str | None, wordnet: Path) -> None:
        self._folder = folder
        self._engine_name = engine
        self._wordnet = wordnet
        self._current: _OpenIndex | None = None
        self._opening = threading.Lock()

    def snapshot(self) -> IndexSnapshot:
        current = self._current
        if not current or current.process != os.getpid() or current.read_version() != current.version:
            with self._opening:
                if self._current is current:
                    self._current = self._open()
        assert self._current
        return self._current.snapshot

    def _open(self) -> _OpenIndex:
        read_version: Callable[[], object]
        with Store(self._folder, reading=True) if self._folder else nullcontext() as store:
            name = self._engine_name or (store.engine if store else "")
            if store and not engines.is_shared(name):
                read_version = partial(_version, store.folder, name)
                version = read_version()
                engine = sync.open_index(store, name, wait=False)
                corpus = Corpus(engine, PUBLIC)
                snapshot = IndexSnapshot(corpus, self._wordnet, _semantic_searcher(corpus, store))
            else:
                shared = engines.open_shared(name)
                read_version = shared.version
                version = read_version()
                snapshot = IndexSnapshot(Corpus(shared, PUBLIC), self._wordnet)
        return _OpenIndex(os.getpid(), version, read_version, snapshot)


def _version(folder: Path, engine: str) -> object:
    return sync.version(folder, engine), semantic.version(folder)


def _semantic_searcher(corpus: Corpus, store: Store) -> "SemanticSearcher | None":
    """Returns None if the store has no model, or if the model or the vectors cannot be used."""
    if not store.semantic_model:
        return None
    try:
        with semantic.importing_extra():
            from modoai.search.semantic.searcher import SemanticSearcher
        return SemanticSearcher(corpus, store.folder, store.semantic_model, public_only=True)
    except (ModoaiError, OSError) as error:
        log_once(f"searching by words only: {error}")
        return None
