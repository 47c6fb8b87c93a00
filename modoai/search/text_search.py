"""Runs a search from the text of a query to its results, for `modoai search` and `modoai.Store`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from modoai.search import keywords, letters, query_notes, query_parser, ranking
from modoai.search.corpus import Corpus
from modoai.search.engine import Hit
from modoai.search.folding import FoldedSearch, Ranker
from modoai.search.note import Note
from modoai.search.query import NOTHING, Query
from modoai.search.query_builder import QueryBuilder
from modoai.search.search_result import SearchResult
from modoai.search.snippets import Snippets
from modoai.search.spelling import Speller

if TYPE_CHECKING:
    from modoai.search.semantic.searcher import SemanticSearcher


@dataclass(frozen=True)
class TextSearch:
    corpus: Corpus
    model: str = "bm25"
    searcher: "SemanticSearcher | None" = None
    """If it is given, the search goes by meaning as well as by words."""
    feedback: bool = False
    """Whether the best words of the best hits are added to the query."""
    copies: bool = False
    """Whether each copy of a document is a hit of its own."""

    def answer(self, text: str, limit: int) -> tuple[list[SearchResult], list[Note]]:
        """Returns the results of a query that may have operators, and the notes that explain how it was read."""
        builder = QueryBuilder(self.corpus)
        parsed = query_parser.interpret(text, builder)
        hits = []
        if query := self._with_feedback(parsed.query):
            ranker = self.searcher.for_tree(parsed.syntax.tree, query, builder) if self.searcher else None
            if self.copies:
                hits = self._rank(query, ranker, limit)
            else:
                hits = FoldedSearch(self.corpus, query, ranker=ranker, least_rescored=limit).hits(limit, self.model)
        by_meaning = self.searcher.for_tree if self.searcher else None
        notes = query_notes.collect(parsed, len(hits), builder, Speller(builder), by_meaning=by_meaning)
        snippets = Snippets(parsed.query or NOTHING)
        return [to_result(hit, snippets) for hit in hits], notes

    def best_matches(self, text: str, limit: int) -> tuple[list[Hit], Snippets]:
        """Returns the hits for plain words as a TREC run lists them: copies too, but each identifier only once."""
        words = QueryBuilder(self.corpus).best_match(text)
        by_identifier: dict[str, Hit] = {}
        if query := self._with_feedback(words):
            for hit in self._rank(query, self.searcher.for_text(text, query) if self.searcher else None, limit):
                by_identifier.setdefault(hit.display["identifier"], hit)
        return list(by_identifier.values()), Snippets(words or NOTHING)

    def _with_feedback(self, query: Query | None) -> Query | None:
        return keywords.with_feedback(self.corpus, query, self.model) if query and self.feedback else query

    def _rank(self, query: Query, ranker: Ranker | None, limit: int) -> list[Hit]:
        matches = ranker.rank(self.model, limit) if ranker else ranking.rank(self.corpus, query, self.model, limit)
        return matches.hits[:limit]


def to_result(hit: Hit, snippets: Snippets) -> SearchResult:
    snippet = snippets.of(hit)
    return SearchResult(
        identifier=hit.display["identifier"],
        title=letters.without_bidi_controls(hit.display["title"]),
        source=hit.display["source"],
        language=hit.display["language"] or None,
        url=hit.display["link"],
        score=hit.score,
        snippet=snippet.text or None,
        section_url=snippet.link,
    )
