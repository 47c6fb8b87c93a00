"""Collects what a user should know about a search: how it was read, what to repair, and what else to try.

Everything comes from the corpus that was searched, so a note tells nothing about a record outside it.
"""

from collections.abc import Iterator

from modoai.extractors import words
from modoai.search import no_results, query_filters, query_parser, query_reading, query_tokens, query_tree
from modoai.search.fields import COUNTS_ONLY
from modoai.search.note import Note, Suggestion
from modoai.search.query import EVERYTHING, Query, all_of, as_filter
from modoai.search.query_builder import QueryBuilder
from modoai.search.query_parser import ParsedQuery
from modoai.search.query_tree import FILTER_FIELDS, Group, Term
from modoai.search.spelling import Speller
from modoai.search.synonyms import Thesaurus

FEW_HITS = 30
"""A search with more hits than this needs no other words, and so spends no time on synonyms."""
MAX_SYNONYMS = 5
MAX_WORDS_WITH_SYNONYMS = 4
_MAX_CHECKED = 8


def collect(
    parsed: ParsedQuery,
    total: int,
    builder: QueryBuilder,
    speller: Speller,
    thesaurus: Thesaurus | None = None,
    filters: Query = EVERYTHING,
    by_meaning: no_results.ByMeaning | None = None,
) -> list[Note]:
    """`total` is the number of hits. `filters` are those that were chosen outside the query's text."""
    syntax = parsed.syntax
    typed_filters = query_parser.to_query(Group(filters=syntax.tree.filters), builder)
    all_filters = all_of(filters, typed_filters or EVERYTHING)
    notes = repairs(parsed, builder)
    if syntax.has_operator:
        notes += _readings(parsed)
        notes += _fallbacks(syntax.tree, builder, all_filters)
    if not total:
        notes.append(Note("no-results", no_results.reason(parsed, filters, builder, by_meaning)))
    if corrected := speller.correct(parsed, all_filters):
        notes.append(Note("spelling", "Did you mean", (Suggestion(corrected, corrected),)))
    if thesaurus and total <= FEW_HITS:
        notes += _synonyms(parsed, builder, thesaurus, all_filters)
    return list(dict.fromkeys(notes))


def repairs(parsed: ParsedQuery, builder: QueryBuilder) -> list[Note]:
    """Returns the notes on what could not be read, and on the filters' values that no record has."""
    return [*parsed.syntax.notes, *_unknown_values(parsed.syntax.tree, builder)]


def _unknown_values(tree: Group, builder: QueryBuilder) -> Iterator[Note]:
    for term in query_tree.terms(tree, with_excluded=True):
        if term.field in FILTER_FIELDS and (note := query_filters.unknown(term.field, term.text, builder)):
            yield note


def _readings(parsed: ParsedQuery) -> Iterator[Note]:
    if parsed.query:
        yield Note("reading", query_reading.sentence(parsed.syntax.tree))
    if literal := query_tokens.literal(parsed.text):
        yield Note("literal", "Or search for these as plain words:", (Suggestion(parsed.text, literal),))


def _fallbacks(tree: Group, builder: QueryBuilder, filters: Query) -> Iterator[Note]:
    """Yields a note for each phrase that matched, or excluded, a record whose word order is not known."""
    wanted = set(query_tree.terms(tree))
    phrases = [
        term
        for term in query_tree.terms(tree, with_excluded=True)
        if not term.field and term.kind != "prefix" and term not in tree.optional and len(words.split(term.text)) > 1
    ]
    for term in phrases[:_MAX_CHECKED]:
        if _finds(query_parser.to_query(term, builder), builder, COUNTS_ONLY, filters):
            outcome = "matches" if term in wanted else "is left out"
            yield Note(
                "fallback",
                f"For some records, the index has only word counts. Such a record {outcome} if it has all the words of "
                f"“{term.text}”, in any order.",
            )


def _synonyms(parsed: ParsedQuery, builder: QueryBuilder, thesaurus: Thesaurus, filters: Query) -> Iterator[Note]:
    searched = query_tree.searched_terms(parsed.syntax.tree)
    typed = [term for term in searched if term.kind == "word" and term.text.isalpha()]
    for term in typed[:MAX_WORDS_WITH_SYNONYMS]:
        suggestions = []
        for other in thesaurus.synonyms(term.text.lower())[:MAX_SYNONYMS]:
            text = parsed.text[: term.start] + (f'"{other}"' if " " in other else other) + parsed.text[term.end :]
            alone = query_parser.to_query(Term(other, 0, term.field), builder)
            if alone and _finds(query_parser.parse(text, builder), builder, alone, filters):
                suggestions.append(Suggestion(other, text))
        if suggestions:
            yield Note("synonyms", f"For “{term.text}” try", tuple(suggestions))


def _finds(query: Query | None, builder: QueryBuilder, *filters: Query) -> bool:
    return query is not None and builder.corpus.count(as_filter(all_of(query, *filters))) > 0
