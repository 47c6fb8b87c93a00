"""Answers the three operations of SRU: explain, searchRetrieve and scan."""

import re
from collections.abc import Mapping
from math import ceil
from typing import Any
from urllib.parse import urlsplit

from werkzeug import Request

from modoai.extractors import words
from modoai.portal.aggregator import set_spec
from modoai.portal.index_reader import IndexSnapshot
from modoai.portal.rendering import render
from modoai.portal.sru import cql, indexes, sorting, translate
from modoai.portal.sru.diagnostics import Code, Diagnostic
from modoai.protocol import transport
from modoai.protocol.errors import BadArgument
from modoai.search import analysis, query_parser, ranking
from modoai.search.corpus import Corpus
from modoai.search.fields import DUBLIN_CORE
from modoai.search.query import ANYWHERE, NOTHING, Facet

VERSIONS = ("1.1", "1.2", "2.0")
SCHEMA = "info:srw/schema/1/dc-v1.1"
DEFAULT_RECORDS = 10
MAX_RECORDS = 200
MAX_POSITION = 100_000
DEFAULT_TERMS = 20
MAX_TERMS = 1000
MAX_SUGGESTIONS = 12

_COMMON = ("version", "operation", "httpAccept", "recordPacking", "recordXMLEscaping")
_PARAMETERS = {
    "explain": (),
    "searchRetrieve": (
        "query",
        "queryType",
        "startRecord",
        "maximumRecords",
        "recordSchema",
        "sortKeys",
        "resultSetTTL",
    ),
    "scan": ("scanClause", "responsePosition", "maximumTerms"),
}
_REFUSED = {"stylesheet": Code.STYLESHEETS_NOT_SUPPORTED, "recordXPath": Code.XPATH_RETRIEVAL_UNSUPPORTED}

Parameters = Mapping[str, str]


def answer(request: Request, snapshot: IndexSnapshot, name: str, endpoint: str) -> str:
    diagnostic = None
    try:
        given = {key: value for key, value in transport.pairs(request) if value}
    except BadArgument:
        given = {"query": ""}
        diagnostic = Diagnostic(Code.TOO_MANY_CHARACTERS_IN_QUERY, cql.MAX_LENGTH)
    implied = "searchRetrieve" if "query" in given else "scan" if "scanClause" in given else "explain"
    operation = given.get("operation", implied)
    # Only SRU 2.0 leaves out both the version and the operation.
    version = given.get("version", "1.2" if "operation" in given or implied == "explain" else "2.0")
    found: dict[str, Any] = {"escaped": False}
    try:
        _check(given, operation, version)
        found["escaped"] = _is_escaped(given, version)
        corpus = _database(snapshot, given.get("x-database") or request.path.removeprefix("/sru").strip("/"))
        if operation != "explain" and not diagnostic:
            found |= (_scan if operation == "scan" else _search)(given, snapshot, corpus)
    except Diagnostic as raised:
        diagnostic = raised
    return render(
        f"sru/{operation if operation in _PARAMETERS else 'explain'}.xml",
        **{"version": version if version in VERSIONS else "1.2", "diagnostic": diagnostic, **found},
        name=name,
        endpoint=urlsplit(endpoint),
        schema=SCHEMA,
        dublin_core=DUBLIN_CORE,
        context_sets=indexes.CONTEXT_SETS,
        limits=(DEFAULT_RECORDS, MAX_RECORDS),
    )


def _check(given: Parameters, operation: str, version: str) -> None:
    if version not in VERSIONS:
        raise Diagnostic(Code.UNSUPPORTED_VERSION, VERSIONS[-1])
    if operation not in _PARAMETERS:
        raise Diagnostic(Code.UNSUPPORTED_OPERATION, operation)
    for name in given:
        if name not in (*_COMMON, *_PARAMETERS[operation]) and not name.startswith("x-"):
            raise Diagnostic(_REFUSED.get(name, Code.UNSUPPORTED_PARAMETER), name)


def _is_escaped(given: Parameters, version: str) -> bool:
    """Returns True if records are wanted as escaped strings and not as XML.

    SRU 2.0 gave `recordPacking` the values "packed" and "unpacked", which make no difference to Dublin Core.
    """
    packing = given.get("recordXMLEscaping") or given.get("recordPacking", "xml")
    allowed = ("xml", "string", "packed", "unpacked") if version == "2.0" else ("xml", "string")
    if packing not in allowed:
        raise Diagnostic(Code.UNSUPPORTED_RECORD_PACKING, packing)
    return packing == "string"


def _database(snapshot: IndexSnapshot, name: str) -> Corpus:
    """Returns the part of the corpus for a database name: a label, or the URL, set or name of a source."""
    corpus = snapshot.corpus
    if not name:
        return corpus
    if name in corpus.values["label"]:
        return corpus.narrowed(Facet("label", name))
    for url in corpus.values["source"]:
        if name in (url, set_spec(url), snapshot.corpus.source_names[url]):
            return corpus.narrowed(Facet("source", url))
    raise Diagnostic(Code.DATABASE_DOES_NOT_EXIST, name)


def _search(given: Parameters, snapshot: IndexSnapshot, corpus: Corpus) -> dict[str, Any]:
    text = _required(given, "query")
    kind = given.get("queryType", "cql")
    start = _number(given, "startRecord", 1, least=1)
    size = _number(given, "maximumRecords", DEFAULT_RECORDS)
    if given.get("recordSchema", "dc").lower() not in ("dc", "oai_dc", SCHEMA, "info:srw/schema/1/dc-schema"):
        raise Diagnostic(Code.UNKNOWN_SCHEMA_FOR_RETRIEVAL, given["recordSchema"])
    if kind not in ("cql", "searchTerms"):
        raise Diagnostic(Code.UNSUPPORTED_PARAMETER_VALUE, "queryType")
    tree, sort_keys = cql.parse(text if kind == "cql" else '"{}"'.format(re.sub(r'["\\]', " ", text)))
    query = (
        translate.translate(tree, snapshot.query_builder)
        if kind == "cql"
        else query_parser.parse(text, snapshot.query_builder) or NOTHING
    )
    if sort_keys and "sortKeys" in given:
        raise Diagnostic(Code.SORT_SPEC_INCLUDED_BOTH_IN_QUERY_AND_PROTOCOL)
    keys = sorting.check(sort_keys or sorting.from_parameter(given.get("sortKeys", "")), tree.prefixes)
    end = min(start - 1 + min(size, MAX_RECORDS), MAX_POSITION)
    if keys and corpus.count(query) > sorting.MAX_RECORDS:
        raise Diagnostic(Code.TOO_MANY_RECORDS_TO_SORT, sorting.MAX_RECORDS)
    hits, total = ranking.rank(corpus, query, "bm25", sorting.MAX_RECORDS if keys else end, rescored=ranking.CANDIDATES)
    if keys:
        hits = sorting.sort(hits, keys)
        total = len(hits)
    found = {"total": total, "start": start, "hits": hits[start - 1 : end], **_suggestions(given, snapshot, tree)}
    if size and start > max(1, min(total, MAX_POSITION)):
        found["diagnostic"] = Diagnostic(Code.FIRST_RECORD_POSITION_OUT_OF_RANGE, start)
    return found


def _suggestions(given: Parameters, snapshot: IndexSnapshot, tree: cql.Node) -> dict[str, Any]:
    """Returns spelling suggestions and synonyms. `x-spell` and `x-thesaurus` ask for 0 to 3 thirds of them."""
    typed = list(dict.fromkeys(translate.typed_words(tree)))[:10]
    found: dict[str, dict[str, list[str]]] = {}
    for name, kind, suggest in (
        ("x-spell", "spelling", lambda word: [other for _, other in snapshot.speller.alternatives(word)]),
        ("x-thesaurus", "synonyms", snapshot.thesaurus.synonyms),
    ):
        if thirds := _number(given, name, 0, most=3):
            listed = {word: suggest(word)[:MAX_SUGGESTIONS] for word in typed}
            found[kind] = {word: each[: ceil(len(each) * thirds / 3)] for word, each in listed.items() if each}
    corrected = None
    if "spelling" in found:
        corrected = snapshot.speller.correct(query_parser.interpret(" ".join(typed), snapshot.query_builder))
    return {"suggestions": found, "corrected": corrected}


def _scan(given: Parameters, snapshot: IndexSnapshot, corpus: Corpus) -> dict[str, Any]:
    clause, sort_keys = cql.parse(_required(given, "scanClause"))
    position = _number(given, "responsePosition", 1)
    size = _number(given, "maximumTerms", DEFAULT_TERMS, least=1)
    if not isinstance(clause, cql.Clause) or sort_keys:
        raise Diagnostic(Code.QUERY_SYNTAX_ERROR, "a scan takes one clause")
    if (scope := indexes.resolve(clause.index, clause.prefixes)) in ("date", indexes.ALL_RECORDS):
        raise Diagnostic(Code.UNSUPPORTED_INDEX, clause.index)
    if translate.relation_of(clause) not in ("=", "any", "all", "adj"):
        raise Diagnostic(Code.UNSUPPORTED_RELATION, clause.relation)
    if clause.modifiers:
        raise Diagnostic(Code.UNSUPPORTED_RELATION_MODIFIER, clause.modifiers[0].name)
    if size > MAX_TERMS:
        raise Diagnostic(Code.TOO_MANY_TERMS_REQUESTED, MAX_TERMS)
    if position > size + 1:
        raise Diagnostic(Code.RESPONSE_POSITION_OUT_OF_RANGE, position)
    word = next(iter(words.split(clause.term)), "")
    vocabulary = corpus.vocabulary(scope)
    at = corpus.position_in_vocabulary(scope, word)
    is_present = at < len(vocabulary) and vocabulary[at][0] == word
    first = max(0, at + 1 - position) if position or is_present else at
    terms = []
    for offset, (term, frequency) in enumerate(vocabulary[first : first + size], first):
        # The count is that of a search for the term, which finds its other forms too.
        query = (
            snapshot.query_builder.phrase(term, None if scope == ANYWHERE else scope)
            if analysis.is_content_word(term)
            else None
        )
        where = _where_in_list(offset, len(vocabulary))
        terms.append((term, corpus.count(query) if query else frequency, where))
    return {"terms": terms}


def _where_in_list(offset: int, length: int) -> str:
    if offset == 0:
        return "only" if length == 1 else "first"
    return "last" if offset == length - 1 else "inner"


def _required(given: Parameters, name: str) -> str:
    if name not in given:
        raise Diagnostic(Code.MANDATORY_PARAMETER_NOT_SUPPLIED, name)
    return given[name]


def _number(given: Parameters, name: str, default: int, *, least: int = 0, most: int = 10**18) -> int:
    text = given.get(name, str(default))
    if not re.fullmatch("[0-9]{1,18}", text) or not least <= int(text) <= most:
        raise Diagnostic(Code.UNSUPPORTED_PARAMETER_VALUE, name)
    return int(text)
