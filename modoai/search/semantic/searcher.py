"""Joins a corpus, its vectors and their model, and makes the rankings of queries and of similar records."""

from pathlib import Path

from modoai.exceptions import ModoaiError
from modoai.search import keywords, query_parser, query_tree, semantic
from modoai.search.corpus import Corpus
from modoai.search.engine import Hit
from modoai.search.folding import FoldedSearch
from modoai.search.query import EVERYTHING, NOTHING, Query, all_of
from modoai.search.query_builder import QueryBuilder
from modoai.search.query_tree import Group
from modoai.search.semantic import model, vector_file
from modoai.search.semantic.hybrid import HybridRanking


class SemanticSearcher:
    """Reads the vectors once, so make a new one when they change."""

    def __init__(self, corpus: Corpus, store_folder: Path, model_name: str, *, public_only: bool) -> None:
        self._corpus = corpus
        with vector_file.opened(semantic.folder_in(store_folder)) as file:
            self._state = file.state
            self._vectors = file.read(public_only=public_only)
        if not self._state.model:
            raise vector_file.missing(store_folder)
        self._model = model.load(model_name)
        if self._model.fingerprint != self._state.model:
            raise ModoaiError(f"the vectors in {store_folder} are not from today's {model_name}: run `modoai reindex`")

    @property
    def change(self) -> int:
        """The last change of the store that has been embedded."""
        return self._state.change

    def for_text(self, text: str, query: Query, required: Query = EVERYTHING) -> HybridRanking | None:
        """`query` searches for the words of `text`. A hit by meaning has to match only `required`.

        Returns None if the model cannot read the text.
        """
        if not self._model.can_read(text):
            return None
        vector = self._model.embed_query(text)
        return HybridRanking(self._corpus, self._vectors, self._state.unrelated, query, vector, required)

    def for_tree(
        self, tree: Group, query: Query, builder: QueryBuilder, filters: Query = EVERYTHING
    ) -> HybridRanking | None:
        """Returns the ranking of a typed query, or None if the model cannot read it. `query` includes `filters`.

        Meaning can take the place of plain words only. If the query asks for more, such as a phrase or a word in the
        title, then meaning changes the order of the hits and adds none.
        """
        text = " ".join(term.text for term in query_tree.searched_terms(tree))
        if tree.required or not all(map(query_tree.is_plain_word, tree.optional)):
            return self.for_text(text, query, query)
        typed_filters = query_parser.to_query(Group(filters=tree.filters, excluded=tree.excluded), builder)
        return self.for_text(text, query, all_of(typed_filters or EVERYTHING, filters))

    def more_like(self, hit: Hit, limit: int) -> list[Hit]:
        """Returns the documents that are most similar in their keywords and in their meaning."""
        if (vector := self._vectors.mean_of(hit.id)) is None:
            return keywords.more_like(self._corpus, hit, limit)
        query = keywords.similarity_query(self._corpus, hit) or NOTHING
        ranking = HybridRanking(self._corpus, self._vectors, self._state.unrelated, query, vector, EVERYTHING)
        return FoldedSearch(self._corpus, query, ranker=ranking).hits_other_than(hit, limit)
