"""The query string of a request for an HTML page: the protocol's arguments, and the order of a list."""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from modoai.exceptions import Unavailable
from modoai.protocol import arguments, tokens
from modoai.protocol.arguments import Arguments
from modoai.protocol.errors import BadResumptionToken
from modoai.protocol.repository import Repository
from modoai.protocol.xmltext import legal

NEWEST_FIRST = {"order": "newest"}
"""The argument that turns a list into the page of recent changes."""
_EMPTY_DATES = [("from", ""), ("until", "")]


class Subject(NamedTuple):
    """What an HTML page is about, for its title, its summary and its links."""

    arguments: Arguments
    """The request's arguments, even if invalid. A token is replaced by the arguments that began its list."""
    set_name: str | None
    newest_first: bool


class PageQuery(NamedTuple):
    pairs: Sequence[tuple[str, str]] = ()
    """The protocol's arguments, not yet checked."""
    newest_first: bool = False

    @classmethod
    def read(cls, given: Sequence[tuple[str, str]]) -> "PageQuery":
        """Parses a query. Empty date fields are dropped, because a form sends them and the protocol refuses them."""
        pairs = [pair for pair in given if pair not in (*_EMPTY_DATES, *NEWEST_FIRST.items())]
        is_continued = "resumptionToken" in dict(pairs)
        newest_first = NEWEST_FIRST.items() <= set(given) and not is_continued
        return cls(pairs or [("verb", "Identify")], newest_first)

    def subject(self, repository: Repository) -> Subject:
        shown = {name: legal(value) for name, value in self.pairs}
        if token := shown.pop("resumptionToken", None):
            with suppress(BadResumptionToken):
                shown.update(arguments.of_selection(tokens.read(token, repository.secret).selection))
        set_name = None
        if "set" in shown:
            with suppress(Unavailable):  # The page is still useful without the set's name.
                set_name = repository.sets().get(shown["set"])
        return Subject(shown, set_name and legal(set_name), self.newest_first)
