"""Turns what people type into a query for one corpus. `query_syntax.py` has the grammar."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial

from modoai.extractors import words
from modoai.search import analysis, letters, prefixes, query_filters, query_syntax, query_tree
from modoai.search.query import ANYWHERE, Boolean, Query, any_of
from modoai.search.query_builder import QueryBuilder
from modoai.search.query_syntax import Syntax
from modoai.search.query_tree import FILTER_FIELDS, Either, Group, Node, Term, is_plain_word


@dataclass(frozen=True)
class ParsedQuery:
    text: str
    syntax: Syntax
    query: Query | None
    """None if the text has nothing to search for."""


def parse(text: str, builder: QueryBuilder) -> Query | None:
    """Returns the query, or None if the text has nothing to search for."""
    return interpret(text, builder).query


def interpret(text: str, builder: QueryBuilder) -> ParsedQuery:
    """Returns the query together with its structure, from which `query_notes.py` explains it."""
    syntax = query_syntax.read(text, partial(query_filters.fits, builder=builder))
    query = _group(syntax.tree, builder, False)
    if query:
        wanted = [term.text for term in query_tree.searched_terms(syntax.tree) if term.kind != "prefix"]
        query = Boolean(query.must, query.should + builder.bonuses(" ".join(wanted)), query.must_not)
    return ParsedQuery(text, syntax, query)


def to_query(node: Node, builder: QueryBuilder, is_excluded: bool = False) -> Query | None:
    """Returns the query for one part, without the bonuses of the ranking."""
    if isinstance(node, Group):
        return _group(node, builder, is_excluded)
    if isinstance(node, Either):
        options = _queries(node.options, builder, is_excluded)
        return any_of(*options) if options else None
    if node.field in FILTER_FIELDS:
        return query_filters.to_query(node.field, node.text, builder)
    if node.kind == "prefix":
        return _prefix(node, builder)
    # An excluded phrase falls back to all its words too. So no hit can have the phrase that the user excluded.
    return builder.phrase(node.text, node.field, whole=node.kind == "phrase", or_all_words=True)


def _prefix(term: Term, builder: QueryBuilder) -> Query | None:
    """A script without spaces does not show where a word starts, so there a prefix matches anywhere."""
    typed = words.split(term.text)
    if len(typed) > 1 and letters.is_unspaced(typed[-1]):
        return builder.phrase(term.text, term.field, or_all_words=True)
    starts = [term.text]
    if len(typed) == 1 and not analysis.is_name(term.text):
        starts = prefixes.spellings(builder.corpus, term.field or ANYWHERE, typed[0])
    options = [query for start in starts if (query := builder.prefix(start, term.field))]
    return any_of(*options) if options else None


def _queries(nodes: Iterable[Node], builder: QueryBuilder, is_excluded: bool) -> tuple[Query, ...]:
    return tuple(query for node in nodes if (query := to_query(node, builder, is_excluded)))


def _group(group: Group, builder: QueryBuilder, is_excluded: bool) -> Boolean | None:
    must = _queries(group.required, builder, is_excluded)
    should = _optional(group, builder, is_excluded)
    if should and not must:
        must, should = (any_of(*should),), ()
    must += _queries(group.filters, builder, is_excluded)
    must_not = _queries(group.excluded, builder, True)
    return Boolean(must, should, must_not) if must or must_not else None


def _optional(group: Group, builder: QueryBuilder, is_excluded: bool) -> tuple[Query, ...]:
    """Plain words are searched together, so that a stop word among them matches only if there is nothing else."""
    if is_excluded:
        return _queries(group.optional, builder, True)
    others = _queries((node for node in group.optional if not is_plain_word(node)), builder, False)
    plain = " ".join(node.text for node in group.optional if isinstance(node, Term) and is_plain_word(node))
    if others and not analysis.stems(words.split(plain)):
        return others
    return (*filter(None, [builder.any_word(plain)]), *others)
