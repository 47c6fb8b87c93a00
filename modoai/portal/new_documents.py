"""Finds the documents that are new for a search, for feeds and mail.

A document is as old as the copy of it that was seen first. So a new mirror brings nothing new.
"""

import time
from dataclasses import replace
from functools import cached_property

from modoai.portal.index_reader import IndexSnapshot
from modoai.portal.search_params import ALERT_DAYS, SearchParams
from modoai.search import query_filters, query_notes, query_parser
from modoai.search.folding import DatedHit, FoldedSearch
from modoai.search.snippets import Snippets


class NewDocuments:
    def __init__(self, snapshot: IndexSnapshot, params: SearchParams) -> None:
        self._builder = snapshot.query_builder
        self._params = params
        self._parsed = query_parser.interpret(params.q, self._builder)
        self._query = replace(params, days=None).filtered(self._parsed)
        self._search = FoldedSearch(snapshot.corpus, self._query)
        self._days = params.days or ALERT_DAYS

    def newest(self, limit: int, or_since: int | None = None) -> list[DatedHit]:
        """Returns what was first seen within the search's days, or since the time `or_since` if that is earlier."""
        since = max(0, int(time.time()) - self._days * 86_400)
        return self._search.first_seen_since(since if or_since is None else min(since, or_since), limit)

    @cached_property
    def repairs(self) -> list[str]:
        """Says what could not be read in the search, and which of its filters no record passes."""
        corpus = self._builder.corpus
        unknown = (
            query_filters.with_known_values(name, value, corpus)
            for name, value in self._params.filters
            if name in query_filters.LISTED and value not in corpus.values[name]
        )
        notes = [*self._params.notes, *unknown, *query_notes.repairs(self._parsed, self._builder)]
        return list(dict.fromkeys(note.as_text() for note in notes))

    @cached_property
    def snippets(self) -> Snippets:
        return Snippets(self._query)
