"""Maps the name of a CQL index to one of our fields."""

from modoai.portal.sru.cql import OWN_PREFIXES, Prefixes
from modoai.portal.sru.diagnostics import Code, Diagnostic
from modoai.search.fields import DUBLIN_CORE
from modoai.search.query import ANYWHERE

ALL_RECORDS = "allrecords"
CONTEXT_SETS = {"cql": "info:srw/cql-context-set/1/cql-v1.2", "dc": "info:srw/cql-context-set/1/dc-v1.1"}
INDEXES = {
    "cql": {
        **dict.fromkeys(["serverchoice", "anywhere", "anyindexes", "allindexes", "keywords"], ANYWHERE),
        ALL_RECORDS: ALL_RECORDS,
    },
    "dc": {**{name: name for name in DUBLIN_CORE}, "author": "creator"},
}
_BY_IDENTIFIER = {
    **{f"info:srw/cql-context-set/1/cql-v{version}": "cql" for version in ("1.1", "1.2", "2.0")},
    "http://www.loc.gov/zing/cql/srw-indexes": "cql",
    "http://www.loc.gov/zing/cql/srw-indexes/v1.0": "cql",
    CONTEXT_SETS["dc"]: "dc",
    "http://www.loc.gov/zing/cql/dc-indexes": "dc",
    "http://www.loc.gov/zing/cql/dc-indexes/v1.0": "dc",
    "http://purl.org/dc/elements/1.1": "dc",
}


def resolve(index: str, prefixes: Prefixes) -> str:
    prefix, _, name = index.lower().rpartition(".")
    bound = {short.lower(): identifier for short, identifier in prefixes}
    if prefix in bound:
        context = _BY_IDENTIFIER.get(bound[prefix].rstrip("/"))
    elif prefix in OWN_PREFIXES or (not prefix and name in INDEXES["cql"]):
        context = "cql"
    else:
        context = prefix or "dc"
    if context not in INDEXES:
        raise Diagnostic(Code.UNSUPPORTED_CONTEXT_SET, bound.get(prefix, prefix))
    if name not in INDEXES[context]:
        raise Diagnostic(Code.UNSUPPORTED_INDEX, index)
    return INDEXES[context][name]
