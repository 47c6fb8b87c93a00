"""Parses what people type into a search box. Every text is a valid query, so a typing mistake is never an error."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from modoai.search.query import Boolean, Query, any_of
from modoai.search.query_builder import QueryBuilder

_QUOTES = '"“”„«»'
_OPERATORS = ("OR", "AND", "NOT")
_WORD = re.compile(r"[^\W_][\w\u0300-\u036f]*")
_FIELDS = {
    "title": "title",
    "creator": "creator",
    "author": "creator",
    "subject": "subject",
    **{name: name for name in ("description", "publisher", "contributor", "language", "type")},
}
_TERM = re.compile(
    rf"(?P<sign>[-+]?)(?:(?P<field>{'|'.join(_FIELDS)}):\s*)?"
    rf"(?:[{_QUOTES}](?P<quoted>[^{_QUOTES}]*)[{_QUOTES}]|(?P<bare>[^\s{_QUOTES}]+))",
    re.IGNORECASE | re.ASCII,
)


class Term(NamedTuple):
    sign: str
    field: str | None
    text: str
    is_quoted: bool

    @property
    def is_plain(self) -> bool:
        return not (self.sign or self.field or self.is_quoted)


def parse(text: str, query_builder: QueryBuilder) -> Query | None:
    """Returns the query, or None if the text has nothing to search for.

    Phrases and terms with a field have to match. Plain words only affect the ranking, unless the query has nothing
    else.
    """
    must: list[Query] = []
    must_not: list[Query] = []
    plain: list[str] = []
    for group in groups(text):
        if all(term.is_plain for term in group):
            plain += (term.text for term in group)
        elif options := [
            query
            for term in group
            if (query := query_builder.phrase(term.text, term.field, or_all_words=term.sign != "-"))
        ]:
            (must_not if group[0].sign == "-" else must).append(any_of(*options))
    ranked = query_builder.best_match(" ".join(plain))
    if not must and not must_not:
        return ranked
    return Boolean(tuple(must), (ranked,) if ranked else (), tuple(must_not))


def groups(text: str) -> list[list[Term]]:
    """Returns the terms in groups. Terms that are joined by `OR` share a group."""
    found: list[list[Term]] = []
    operator = ""
    for match in _TERM.finditer(" ".join(text.split())):
        if match[0] in _OPERATORS:
            operator = match[0]
            continue
        sign = "-" if operator == "NOT" else match["sign"]
        if operator == "AND" and not sign:
            sign = "+"
        field = _FIELDS[match["field"].lower()] if match["field"] else None
        term = Term(sign, field, match["quoted"] or match["bare"] or "", match["quoted"] is not None)
        if operator == "AND" and found:
            found[-1] = [each._replace(sign=each.sign or "+") for each in found[-1]]
        if operator == "OR" and found and "-" not in (sign, found[-1][0].sign):
            found[-1].append(term)
        else:
            found.append([term])
        operator = ""
    return found


def typed_words(text: str) -> Iterator[re.Match[str]]:
    """Yields a match for each word that is searched for. Skips operators, field names and excluded terms."""
    excluded = False
    for term in _TERM.finditer(text):
        if term[0] not in _OPERATORS and term["sign"] != "-" and not excluded:
            yield from _WORD.finditer(text, *term.span("bare" if term["bare"] else "quoted"))
        excluded = term[0] == "NOT"
