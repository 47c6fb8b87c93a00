"""Orders the translations of one page by the languages that a reader prefers. No translation is left out."""

from collections.abc import Sequence, Set
from functools import cached_property

from modoai.search.copies import Copies
from modoai.search.corpus import Corpus
from modoai.search.languages import ENGLISH
from modoai.search.query import ANYWHERE, Query, Token, all_of, bonuses


class Translations:
    """The translations among the matches of one query.

    Args:
        matching: The ids of the query's matches.
        preferred: The codes of the reader's languages, the best first.
    """

    def __init__(
        self, corpus: Corpus, query: Query, copies: Copies, matching: Set[int], preferred: Sequence[str]
    ) -> None:
        self._corpus = corpus
        self._query = query
        self._copies = copies
        self._matching = matching
        self._preferred = preferred

    def before(self, member: int) -> list[int]:
        """Returns the ids of the translations that should come before a match.

        The first is the one in the reader's language. The original follows if it has all the typed words, unless the
        reader accepts the language of the match itself.
        """
        rows = [row for row in self._copies.translations_of(member) if row.id in self._matching]
        if len(rows) < 2:
            return []
        # A language may have several pages, as for two regions. The match itself then stands for its language.
        rows.sort(key=lambda row: (row.id == member, -row.preference, row.id))
        by_language = {self._copies.language_of(row): row.id for row in rows}
        accepted = [by_language[code] for code in self._preferred if code in by_language]
        original = by_language.get(ENGLISH) or next((row.id for row in rows if not row.has_language_part), member)
        if member not in accepted and original != member and original in self._with_typed_words:
            return [*accepted[:1], original]
        return accepted[:1]

    @cached_property
    def _with_typed_words(self) -> frozenset[int]:
        """The ids of the records that have every word of the query, written as it was typed."""
        tokens = [bonus.query for bonus in bonuses(self._query) if isinstance(bonus.query, Token)]
        typed = [token for token in tokens if token.scope == ANYWHERE]
        return self._corpus.ids(all_of(*typed)) if typed else frozenset()
