"""The public class `modoai.Store`, with which a program reads the changes in a store and searches it."""

import os
from collections.abc import Iterator
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Self

from modoai.exceptions import UsageError
from modoai.harvester.store import stream
from modoai.harvester.store.store import Store
from modoai.harvester.store.stream import Change
from modoai.search.search_result import SearchResult

if TYPE_CHECKING:
    from modoai.search.corpus import Corpus

MAX_RESULTS = 1_000_000


class StoreReader:
    """Reads the store that `modoai harvest` fills. It may be used while a harvest is running.

        with modoai.Store("central") as store:
            for change in store.changes(since=120):
                print(change.cursor, change.change, change.url)

    Like the commands, it also gives the records that were harvested with a login.

    Args:
        folder: The store's folder. If it has no store, `ModoaiError` is raised.
    """

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self._folder = Path(folder).absolute()
        self._corpus: Corpus | None = None
        self._corpus_version: object = None
        with Store(self._folder, reading=True):
            pass  # A wrong folder is reported here, and not at the first use.

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Releases the search index, if `search` has opened it."""
        self._corpus = None

    def changes(
        self, since: int | str | date | None = None, *, source: str | None = None, follow: bool = False
    ) -> Iterator[Change]:
        """Yields the changes that the harvests have found, in order, as `modoai changes --json` prints them.

        Args:
            since: A cursor, to get the changes after it. Or a date or a time, to get those that were found from then
                on. A time without a zone is in UTC. By default the changes start at the beginning.
            source: The URL of a source, to get only its changes.
            follow: Whether to wait for further changes for ever.

        Raises:
            UsageError: If the store has no such source, or has never given out the cursor.
        """
        return stream.read(self._folder, since, source, follow=follow)

    def search(self, query: str, *, limit: int = 10) -> list[SearchResult]:
        """Returns the best hits for a query, as `modoai search --json` prints them."""
        # These are imported here, so that a program which only reads changes loads no search engine.
        from modoai.harvester.index import sync
        from modoai.search import engines
        from modoai.search.corpus import Corpus
        from modoai.search.text_search import TextSearch

        if not 1 <= limit <= MAX_RESULTS:
            raise UsageError(f"limit: {limit} is not a whole number from 1 to {MAX_RESULTS}")
        with Store(self._folder, reading=True) as store:
            # Other stores write to a shared index too, so only an index in the folder is kept open.
            version = (store.id, store.engine, store.change)
            if self._corpus is None or version != self._corpus_version or engines.is_shared(store.engine):
                self._corpus = Corpus(sync.open_index(store, store.engine))
                self._corpus_version = version
        results, _ = TextSearch(self._corpus).answer(query, limit)
        return results
