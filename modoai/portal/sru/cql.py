"""Parses CQL 1.2.

Like other parsers, it also accepts several unquoted words in a row, and an index before parentheses.
"""

import re
from dataclasses import dataclass, replace
from typing import NamedTuple

from modoai.portal.sru.diagnostics import Code, Diagnostic

MAX_LENGTH = 4000
MAX_DEPTH = 20
MAX_BOOLEANS = 60
SERVER_CHOICE = "cql.serverChoice"
OWN_PREFIXES = ("cql", "srw")
"""The names of CQL's own context set. `srw` is its name in CQL 1.0, which some clients still send."""

_TOKEN = re.compile(r'\s*(?:"((?:[^"\\]|\\.)*)"|(<>|<=|>=|==|[=<>()/])|([^\s()=<>"/]+)|(\S))', re.DOTALL)
_COMPARISONS = ("=", "==", "<>", "<", ">", "<=", ">=")
_BOOLEANS = ("and", "or", "not", "prox")
_NAMED_RELATIONS = ("any", "all", "adj", "exact", "scr", "within", "encloses")


class Modifier(NamedTuple):
    name: str
    comparison: str = ""
    value: str = ""


Prefixes = tuple[tuple[str, str], ...]
"""Pairs of a prefix and the identifier of its context set, the outermost first. The default set has the prefix ""."""


@dataclass(frozen=True)
class Clause:
    index: str = SERVER_CHOICE
    relation: str = "="
    modifiers: tuple[Modifier, ...] = ()
    term: str = ""
    """The search term, with its backslash escapes still in it."""
    is_quoted: bool = False
    prefixes: Prefixes = ()


@dataclass(frozen=True)
class Triple:
    operator: str
    modifiers: tuple[Modifier, ...]
    left: "Node"
    right: "Node"
    prefixes: Prefixes = ()


Node = Clause | Triple


class SortKey(NamedTuple):
    name: str
    modifiers: tuple[Modifier, ...] = ()


class Parsed(NamedTuple):
    tree: Node
    sort_keys: list[SortKey]


class _CqlToken(NamedTuple):
    text: str
    kind: str
    """One of "quoted", "symbol", "word" and "end"."""

    def is_one_of(self, *keywords: str) -> bool:
        return self.kind != "quoted" and self.text.lower() in keywords

    @property
    def is_term(self) -> bool:
        return self.kind in ("quoted", "word")


def without_own_prefix(name: str) -> str:
    """Removes the prefix of CQL's own context set: `cql.any` and `srw.any` both give `any`."""
    prefix, dot, rest = name.partition(".")
    return rest if dot and prefix in OWN_PREFIXES else name


def parse(text: str) -> Parsed:
    if len(text) > MAX_LENGTH:
        raise Diagnostic(Code.TOO_MANY_CHARACTERS_IN_QUERY, MAX_LENGTH)
    tokens = []
    for match in _TOKEN.finditer(text):
        if match[4]:
            raise Diagnostic(Code.QUERY_SYNTAX_ERROR, "a quotation mark is not closed")
        tokens.append(_CqlToken(match[match.lastindex or 0], ("quoted", "symbol", "word")[(match.lastindex or 1) - 1]))
    return _CqlParser(tokens).parse_all()


class _CqlParser:
    def __init__(self, tokens: list[_CqlToken]) -> None:
        self._remaining = [_CqlToken("", "end")] * 3 + tokens[::-1]
        self._booleans = 0

    def parse_all(self) -> Parsed:
        tree = self._query(Clause(), 0)
        keys = []
        if self._take_if("sortby"):
            keys.append(SortKey(self._term().text, self._modifiers()))
            while self._next.is_term:
                keys.append(SortKey(self._term().text, self._modifiers()))
        if self._next.kind != "end":
            raise self._expected("the end")
        return Parsed(tree, keys)

    def _query(self, inherited: Clause, depth: int) -> Node:
        if depth > MAX_DEPTH:
            raise Diagnostic(Code.INVALID_OR_UNSUPPORTED_USE_OF_PARENTHESES, f"more than {MAX_DEPTH} deep")
        if self._take_if(">"):
            first = self._term().text
            prefix = (first, self._term().text) if self._take_if("=") else ("", first)
            node = self._query(inherited, depth + 1)
            return replace(node, prefixes=(prefix, *node.prefixes))
        node = self._clause(inherited, depth)
        while self._next.is_one_of(*_BOOLEANS):
            self._booleans += 1
            if self._booleans > MAX_BOOLEANS:
                raise Diagnostic(Code.TOO_MANY_BOOLEAN_OPERATORS_IN_QUERY, MAX_BOOLEANS)
            operator = self._remaining.pop().text.lower()
            node = Triple(operator, self._modifiers(), node, self._clause(inherited, depth))
        return node

    def _clause(self, inherited: Clause, depth: int, *, may_have_index: bool = True) -> Node:
        if self._take_if("("):
            node = self._query(inherited, depth + 1)
            if not self._take_if(")"):
                raise self._expected("a closing parenthesis")
            return node
        if may_have_index and self._next.is_one_of(">"):
            return self._query(inherited, depth + 1)
        terms = [self._term()]
        if may_have_index and self._is_at_relation():
            return self._clause(
                Clause(terms[0].text, self._remaining.pop().text, self._modifiers()), depth, may_have_index=False
            )
        while self._next.is_term and not self._next.is_one_of(*_BOOLEANS, "sortby"):
            terms.append(self._remaining.pop())
        is_quoted = len(terms) == 1 and terms[0].kind == "quoted"
        return replace(inherited, term=" ".join(each.text for each in terms), is_quoted=is_quoted)

    def _is_at_relation(self) -> bool:
        token = self._next
        following = self._remaining[-2]
        has_term = following.kind == "quoted" or following.is_one_of("/")
        # Treat an unknown word as a relation if nothing else is likely, so that it is reported as unsupported.
        is_unknown = token.kind == "word" and not token.is_one_of(*_BOOLEANS, "sortby") and has_term
        is_prefixed = token.text.lower().startswith(tuple(f"{prefix}." for prefix in OWN_PREFIXES))
        return token.is_one_of(*_COMPARISONS, *_NAMED_RELATIONS) or is_prefixed or is_unknown

    def _modifiers(self) -> tuple[Modifier, ...]:
        found = []
        while self._take_if("/"):
            name = self._term().text.lower()
            has_value = self._next.is_one_of(*_COMPARISONS)
            found.append(Modifier(name, self._remaining.pop().text, self._term().text) if has_value else Modifier(name))
        return tuple(found)

    @property
    def _next(self) -> _CqlToken:
        return self._remaining[-1]

    def _take_if(self, keyword: str) -> bool:
        if not self._next.is_one_of(keyword):
            return False
        self._remaining.pop()
        return True

    def _term(self) -> _CqlToken:
        if not self._next.is_term:
            raise self._expected("a term")
        return self._remaining.pop()

    def _expected(self, what: str) -> Diagnostic:
        return Diagnostic(Code.QUERY_SYNTAX_ERROR, f"{what} was expected at {self._next.text or 'the end'}")
