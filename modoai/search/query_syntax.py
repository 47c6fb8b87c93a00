"""Turns what people type into a tree. Every text is a valid query, so a typing mistake is never an error.

`NOT` and the signs bind most tightly, then `AND`, then `OR`. Parts with only a space between them come last.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from modoai.search import query_filters
from modoai.search.note import Note, repair
from modoai.search.query_tokens import Tokenizer
from modoai.search.query_tree import FILTER_FIELDS, Either, Group, Node, Term, is_plain_word

_NO_PARTS = Group()


class Syntax(NamedTuple):
    tree: Group
    has_operator: bool
    notes: tuple[Note, ...]
    """What could not be read as it was typed."""


def _is_readable(field: str, value: str) -> bool:
    return not query_filters.unreadable(field, value)


def read(text: str, fits: Callable[[str, str], bool] = _is_readable) -> Syntax:
    """A filter's name that is followed by a space is a filter only if `fits` is true of the name and the value."""
    parser = _Parser(Tokenizer(text, fits))
    tree = parser.sequence()
    return Syntax(tree, parser.has_operator, tuple(dict.fromkeys(parser.notes)))


class _Parser:
    """Each rule returns a Group, which says what its part contributes to the group around it."""

    def __init__(self, tokenizer: Tokenizer) -> None:
        self.notes = tokenizer.notes
        self.has_operator = False
        self._tokens = tokenizer.tokens
        self._position = 0

    def sequence(self) -> Group:
        group = _NO_PARTS
        while self._symbol() != ")":
            group += self._either()
        return group

    def _either(self) -> Group:
        parts = [self._all()]
        while self._take_operator("OR"):
            parts.append(self._all())
        if len(parts) == 1:
            return parts[0]
        # An exclusion never adds hits, so `a OR -b` is `a` without `b`.
        excluded = tuple(node for part in parts if not part.wanted for node in part.excluded)
        if excluded:
            self.notes.append(repair("An exclusion cannot be a choice of OR, so it applies to all the choices."))
        options = [part for part in parts if part.wanted]
        if len(options) < 2:
            return sum(options, Group(excluded=excluded))
        return _placed(Either(tuple(map(_as_node, options))), options) + Group(excluded=excluded)

    def _all(self) -> Group:
        parts = [self._signed()]
        while self._take_operator("AND"):
            parts.append(self._signed())
        return parts[0] if len(parts) == 1 else sum(map(_required, parts), _NO_PARTS)

    def _signed(self) -> Group:
        signs = []
        while (symbol := self._symbol()) in ("NOT", "-", "+") and self._take_operator(symbol):
            signs.append(symbol)
        part = self._atom()
        if part != _NO_PARTS and (len(signs) - signs.count("+")) % 2:
            return Group(excluded=(_as_node(part),))
        return _required(part) if signs else part

    def _atom(self) -> Group:
        symbol, term = self._tokens[self._position]
        self._position += 1
        if symbol != "(":
            return self._term(term)
        inner = self.sequence()
        self._position += 1
        self.has_operator |= inner != _NO_PARTS
        if len(inner.wanted + inner.excluded) == 1 or not (inner.required or inner.optional):
            return inner
        return _placed(inner, [inner])

    def _term(self, term: Term) -> Group:
        if is_plain_word(term):
            return Group(optional=(term,))
        self.has_operator = True
        if term.field not in FILTER_FIELDS:
            return Group(required=(term,)) if term.field or term.kind == "phrase" else Group(optional=(term,))
        if note := query_filters.unreadable(term.field, term.text):
            self.notes.append(note)
            return _NO_PARTS
        return Group(filters=(term,))

    def _symbol(self, ahead: int = 0) -> str:
        """Returns the symbol of a coming token. The end of the query counts as `)`."""
        position = self._position + ahead
        return self._tokens[position].symbol if position < len(self._tokens) else ")"

    def _take_operator(self, symbol: str) -> bool:
        """Moves past this operator if it is next, and has something after it. Otherwise it will be read as a word."""
        if self._symbol() != symbol or self._symbol(1) in (")", "AND", "OR"):
            return False
        self._position += 1
        self.has_operator = True
        return True


def _as_node(group: Group) -> Node:
    return group.wanted[0] if len(group.wanted) == 1 and not group.excluded else group


def _required(group: Group) -> Group:
    if group.required or not group.optional:
        return group
    return Group((_as_node(Group(optional=group.optional)),), (), group.filters, group.excluded)


def _placed(node: Node, parts: Sequence[Group]) -> Group:
    """Gives a node the role that its parts have: a filter if all are filters, and optional if all are optional."""
    if not any(part.required or part.optional for part in parts):
        return Group(filters=(node,))
    if not any(part.required or part.filters for part in parts):
        return Group(optional=(node,))
    return Group(required=(node,))
