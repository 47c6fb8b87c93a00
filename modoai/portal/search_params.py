"""The parameters of a search, as they appear in a URL. An invalid value is ignored, and may get a note."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any
from urllib.parse import urlencode

from werkzeug.datastructures import MultiDict

from modoai.exceptions import UsageError
from modoai.search import dates, languages, query_filters, ranking
from modoai.search.note import Note
from modoai.search.query import EVERYTHING, NOTHING, Facet, Query, all_of
from modoai.search.query_filters import MAX_DAYS
from modoai.search.query_parser import ParsedQuery

FACETS = ("source", "type", "year", "label", "language")
MAX_QUERY_LENGTH = 2000
MAX_FILTERS = 20
MAX_PAGE = 500
ALERT_DAYS = 30
_PLAIN = ("q", "model", "match", "days", "written", "page")


@dataclass(frozen=True)
class SearchParams:
    q: str = ""
    filters: tuple[tuple[str, str], ...] = ()
    model: str = "bm25"
    page: int = 1
    days: int | None = None
    """Limits the search to records that this harvester first saw within this many days."""
    written: str = ""
    """Limits the search to documents whose own date is this date or later."""
    notes: tuple[Note, ...] = ()
    """Says which parameters could not be read."""
    match: str = ""
    """Is "words" for a search by words only, where the portal would also search by meaning."""

    @classmethod
    def read(cls, arguments: "MultiDict[str, str]") -> "SearchParams":
        chosen = ((name, value) for name in FACETS for value in arguments.getlist(name)[: 10 * MAX_FILTERS] if value)
        filters = tuple(dict.fromkeys((name, _facet_value(name, value)) for name, value in chosen))
        text, model, written = (arguments.get(name, "").strip() for name in ("q", "model", "written"))
        if len(text) > MAX_QUERY_LENGTH or len(filters) > MAX_FILTERS:
            raise UsageError(f"A search may have {MAX_QUERY_LENGTH:,} characters and {MAX_FILTERS} filters.")
        given = [("written", written), ("days", arguments.get("days", "").strip())]
        return cls(
            " ".join(text.split()),
            filters,
            model if model in ranking.MODELS else cls.model,
            _number(arguments.get("page"), MAX_PAGE) or 1,
            _number(arguments.get("days"), MAX_DAYS),
            written if dates.is_valid(written) else "",
            tuple(note for name, value in given if value and (note := query_filters.unreadable(name, value))),
            "words" if arguments.get("match") == "words" else "",
        )

    def filtered(self, parsed: ParsedQuery) -> Query:
        """Returns the whole query, given the parsed `q`."""
        return all_of((parsed.query or NOTHING) if self.q else EVERYTHING, self.filter_query())

    def filter_query(self) -> Query:
        parts: list[Query] = [Facet(*each) for each in self.filters]
        if self.days:
            parts.append(query_filters.added_within(self.days))
        if self.written:
            parts.append(query_filters.written_since(self.written))
        return all_of(*parts)

    def query_string(self, **changes: Any) -> str:
        """Returns the query string for this search with `changes` applied. The page is 1 unless it is given."""
        values = {**vars(self), "page": 1, **changes}
        plain = [(name, values[name]) for name in _PLAIN if values[name] != getattr(SearchParams, name)]
        return "&".join(map(_encoded, [*plain, *values["filters"]]))

    def query_string_toggling(self, name: str, value: str) -> str:
        """Returns the query string with this filter added, or removed if it is already set."""
        others = tuple(each for each in self.filters if each != (name, value))
        return self.query_string(filters=others if others != self.filters else (*others, (name, value)))


@lru_cache(maxsize=500)
def _encoded(pair: tuple[str, object]) -> str:
    """The links of one page repeat the same few parameters."""
    return urlencode([pair])


def _facet_value(name: str, value: str) -> str:
    return (languages.code_of(value[:200]) or value) if name == "language" else value


def _number(text: str | None, most: int) -> int | None:
    digits = (text or "").strip()
    if not (digits.isascii() and digits.isdigit()):
        return None
    return min(int(digits[:12]), most) or None
