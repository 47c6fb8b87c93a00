"""Finds out why a search has no results, by running its parts one at a time."""

from collections.abc import Callable
from dataclasses import replace

from modoai.extractors import words
from modoai.search import analysis, letters, query_parser, query_tree
from modoai.search.folding import Ranker
from modoai.search.query import EVERYTHING, NOTHING, Query, all_of, as_filter
from modoai.search.query_builder import QueryBuilder
from modoai.search.query_parser import ParsedQuery
from modoai.search.query_reading import describe
from modoai.search.query_tree import Group, Node, Term

_MAX_TRIED = 12

ByMeaning = Callable[[Group, Query, QueryBuilder, Query], Ranker | None]
"""Is `SemanticSearcher.for_tree`."""


def reason(parsed: ParsedQuery, filters: Query, builder: QueryBuilder, by_meaning: ByMeaning | None = None) -> str:
    """`filters` are those that were chosen outside the query's text."""
    tree = parsed.syntax.tree

    def finds(group: Group, chosen: Query = EVERYTHING) -> bool:
        if _finds(group, builder, chosen):
            return True
        ranker = by_meaning(group, NOTHING, builder, chosen) if by_meaning else None
        return ranker is not None and builder.corpus.count(ranker.filter) > 0

    if not builder.corpus.totals.documents:
        return "The index has no records yet."
    if parsed.query is None and (parsed.text or filters == EVERYTHING):
        return "The query has no word to search for."
    if finds(tree, filters):
        return "Only the source text of a page matches, and the page itself does not."
    wanted = Group(tree.required, tree.optional)
    if not finds(wanted):
        return _missing(wanted, builder)
    if not finds(replace(tree, excluded=()), filters):
        if wanted.wanted:
            matching = "have these words" if _finds(wanted, builder) else "match by their meaning"
            return f"Some records {matching}, but none of them passes the filters. Take a filter away."
        return "No record passes the filters. Take a filter away."
    culprits = [node for node in tree.excluded if not finds(replace(tree, excluded=(node,)), filters)]
    excluded = " or ".join(map(describe, culprits[:1] or tree.excluded))
    return f"Every record that matches is left out because of {excluded}, which the query excludes."


def _finds(node: Node, builder: QueryBuilder, *filters: Query) -> bool:
    query = query_parser.to_query(node, builder)
    return builder.corpus.count(as_filter(all_of(*filter(None, [query]), *filters))) > 0


def _missing(wanted: Group, builder: QueryBuilder) -> str:
    parts = (wanted.required or wanted.optional)[:_MAX_TRIED]
    failing = [node for node in parts if not _finds(node, builder)]
    if not failing:
        return "Each part of the query is in some record, but no record has them all. Leave a part out."
    terms = [term for node in failing for term in query_tree.terms(node)][:_MAX_TRIED]
    reasons = [_missing_term(term, builder) for term in terms if not _finds(term, builder)]
    return " ".join(dict.fromkeys(reasons)) or f"No record has {describe(failing[0])}."


def _missing_term(term: Term, builder: QueryBuilder) -> str:
    if term.kind == "prefix" or term.field in query_tree.FILTER_FIELDS:
        return f"No record has {describe(term)}."
    typed = words.split(term.text)[:_MAX_TRIED]
    absent = [word for word in typed if not _finds(Term(word, 0), builder)]
    # Some sources leave out stop words, so the lack of one is the reason only if there is no other word.
    telling = [word for word in absent if analysis.is_content_word(word) or not analysis.stems(typed)]
    # A pair of letters from a script without spaces is not a word that the user typed.
    if telling and term.kind == "phrase" and not letters.is_unspaced(telling[0]):
        return f"No record has the word “{telling[0]}”."
    if telling or (len(typed) == 1 and not term.field):
        return f"No record has “{term.text}”."
    if term.field:
        return f"No record has {describe(term)}. Try it without “{term.field}:”."
    advice = "without the quotation marks" if term.kind == "phrase" else "with spaces between the words"
    although = "" if absent or any(map(letters.is_unspaced, typed)) else ", although each of its words occurs"
    return f"No record has {describe(term)}{although}. Try it {advice}."
