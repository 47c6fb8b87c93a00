"""What people type into a search box. Any text is some query: a typing mistake is never an error."""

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


def parse(text: str, wording: QueryBuilder) -> Query | None:
    """Phrases and fields have to match. Plain words only rank, unless there is nothing else."""
    must: list[Query] = []
    must_not: list[Query] = []
    plain: list[str] = []
    for group in groups(text):
        if all(term.is_plain for term in group):
            plain += (term.text for term in group)
        elif options := [query for term in group if (query := wording.phrase(term.text, term.field))]:
            (must_not if group[0].sign == "-" else must).append(any_of(*options))
    ranked = wording.best_match(" ".join(plain))
    if not must and not must_not:
        return ranked
    return Boolean(tuple(must), (ranked,) if ranked else (), tuple(must_not))


def groups(text: str) -> list[list[Term]]:
    """The terms, with those that `OR` joins in one group."""
    found: list[list[Term]] = []
    operator = ""
    for match in _TERM.finditer(" ".join(text.split())):
        if match[0] in _OPERATORS:
            operator = match[0]
            continue
        sign = "-" if operator == "NOT" else match["sign"] or "+" * (operator == "AND")
        field = match["field"] and _FIELDS[match["field"].lower()]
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
    """Where the words that are searched for stand, apart from operators, fields' names and what is excluded."""
    excluded = False
    for term in _TERM.finditer(text):
        if term[0] not in _OPERATORS and term["sign"] != "-" and not excluded:
            yield from _WORD.finditer(text, *term.span("bare" if term["bare"] else "quoted"))
        excluded = term[0] == "NOT"
