"""The engine for many machines: one index, fed by any number of stores."""

import logging
import os
import secrets
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache, partial
from typing import Any

from opensearchpy import OpenSearch, TransportError

from modoai.exceptions import ModoaiError
from modoai.search import analysis
from modoai.search.engine import (
    FACETS,
    NUMBERS,
    SUMS,
    DuplicateKeys,
    Hit,
    IndexDocument,
    Matches,
    Order,
    Removal,
    Totals,
)
from modoai.search.engines.cluster import Cluster
from modoai.search.query import Boolean, Facet, Mask, Near, Phrase, Query, Range, Token, Word

FORMAT = 1
BULK_BYTES = 5_000_000
PAUSES = (0.5, 1, 2, 4, 8, 15, 15, 15)
"""Of a write. A cluster takes some seconds to get over the loss of a node."""
_PAGE, _WORDS_AT_ONCE, _MAX_BUCKETS = 5000, 50, 10_000
_MARKS = [f"{name}_mark" for name in DuplicateKeys._fields]
_GAP = "_"

_INDEX = {
    "settings": {
        "auto_expand_replicas": "0-1",
        "analysis": {
            "filter": {"gaps": {"type": "stop", "stopwords": [_GAP]}},
            "analyzer": {
                "counted": {"tokenizer": "whitespace", "filter": ["delimited_term_freq"]},
                "gapped": {"tokenizer": "whitespace", "filter": ["gaps"]},
            },
        },
    },
    "mappings": {
        "_meta": {"modoai": FORMAT},
        "dynamic": "strict",
        "_source": {"includes": ["display", "words", *_MARKS]},
        "properties": {
            "text": {"type": "text", "analyzer": "counted", "search_analyzer": "keyword", "index_options": "freqs"},
            "ordered": {"type": "text", "analyzer": "gapped", "norms": False},
            **{name: {"type": "keyword", "ignore_above": 4000} for name in ("key", "tokens", *FACETS)},
            **{name: {"type": "long"} for name in NUMBERS},
            **{name: {"type": "keyword", "index": False, "doc_values": False} for name in ("display", "words")},
        },
    },
}

logging.getLogger("opensearch").addHandler(logging.NullHandler())


class OpenSearchEngine:
    def __init__(self, cluster: Cluster, *, create: bool) -> None:
        self._cluster, login = cluster, os.environ.get("MODOAI_ENGINE_LOGIN")
        self._client = OpenSearch(
            list(cluster.nodes),
            http_auth=login and tuple(login.split(":", 1)),
            ca_certs=os.environ.get("SSL_CERT_FILE"),
            max_retries=len(cluster.nodes) - 1,
            retry_on_timeout=True,
            timeout=60,
        )
        if create:
            self._ask("PUT", "", _INDEX, tolerate="resource_already_exists_exception")
        about = self._about()
        if (found := about["mappings"].get("_meta", {}).get("modoai")) != FORMAT:
            advice = "upgrade modoai" if isinstance(found, int) and found > FORMAT else "name another one"
            raise ModoaiError(f"the index {cluster} has format {found}, and this modoai reads {FORMAT}: {advice}")
        self.identity: str = about["settings"]["index"]["uuid"]
        """An index that is deleted and made again has another."""

    def version(self) -> object:
        about = self._about()
        return about["settings"]["index"]["uuid"], about["mappings"]["_meta"].get("changed")

    def apply(self, changes: Iterable[IndexDocument | Removal]) -> None:
        refused: dict[str, object] = {}
        for bulk in _bulks(changes, self._client.transport.serializer.dumps):
            refused |= self._send(bulk)
        self._publish()
        if refused:
            key, reason = next(iter(refused.items()))
            raise ModoaiError(
                f"{self._cluster} refused {len(refused)} records, the first of them {key}: {reason!s:.300}"
            )

    def forget(self, key_prefix: str) -> None:
        self._persist("POST", "/_refresh")
        done = self._persist("POST", "/_delete_by_query", {"query": {"prefix": {"key": key_prefix}}})
        if done["failures"] or done["timed_out"]:
            raise ModoaiError(f"{self._cluster} could not remove this store's records: {done['failures']!s:.300}")
        self._publish()

    def match(self, query: Query, limit: int, order: Order | None = None) -> Matches:
        first = {order.by: "desc" if order.descending else "asc"} if order else "_score"
        body, found = {"sort": [first, "key"], "_source": ["display", *_MARKS], "track_total_hits": True}, list[Any]()
        while True:
            page = self._search(query, **body, size=min(limit - len(found), _PAGE))["hits"]
            found += page["hits"]
            if len(found) >= limit or len(page["hits"]) < _PAGE:
                break
            body["search_after"] = found[-1]["sort"]
        load = partial(_load, found, cache(partial(self._words, [each["_id"] for each in found])))
        hits = [
            Hit(each["_score"] or 0, DuplicateKeys(*map(each["_source"].get, _MARKS)), partial(load, at))
            for at, each in enumerate(found)
        ]
        return Matches(hits, page["total"]["value"])

    def facet_counts(self, query: Query, facets: Sequence[str]) -> dict[str, dict[str, int]]:
        counted = self._aggregate(query, {facet: {"terms": {"field": facet, "size": _MAX_BUCKETS}} for facet in facets})
        return {facet: {each["key"]: each["doc_count"] for each in counted[facet]["buckets"]} for facet in facets}

    def totals(self, within: Query) -> Totals:
        sums = self._aggregate(within, {name: {"stats": {"field": name}} for name in SUMS})
        return Totals(sums["length"]["count"], *(int(sums[name]["sum"]) for name in SUMS))

    def frequencies(self, stems: Iterable[str], within: Query) -> dict[str, int]:
        if not (filters := {stem: _query(Word(stem)) for stem in stems}):
            return {}
        buckets = self._aggregate(within, {"found": {"filters": {"filters": filters}}})["found"]["buckets"]
        return {stem: buckets[stem]["doc_count"] for stem in filters}

    def words_with_prefix(self, scope: str, prefix: str, limit: int, within: Query) -> list[tuple[str, int]]:
        terms = {"field": "tokens", "include": f"{scope}:{prefix}.*", "size": min(limit, 6 * _MAX_BUCKETS)}
        buckets = self._aggregate(within, {"words": {"terms": terms}})["words"]["buckets"]
        return [(each["key"][len(scope) + 1 :], each["doc_count"]) for each in buckets]

    def _about(self) -> Any:
        return next(iter(self._ask("GET", "").values()))

    def _words(self, keys: Sequence[str], block: int) -> list[str]:
        """A record that was deleted since it was found has none."""
        wanted = keys[block * _WORDS_AT_ONCE :][:_WORDS_AT_ONCE]
        found = self._ask("POST", "/_mget?_source_includes=words", {"ids": wanted})["docs"]
        return [each.get("_source", {}).get("words", "") for each in found]

    def _aggregate(self, query: Query, wanted: dict[str, Any]) -> Any:
        return self._search(query, size=0, aggs=wanted)["aggregations"]

    def _search(self, query: Query, **body: object) -> Any:
        """By the statistics of all shards, from the same copies each time, and with no answer from only some."""
        options = "search_type=dfs_query_then_fetch&preference=modoai&allow_partial_search_results=false"
        return self._ask("POST", f"/_search?{options}", {"query": _query(query), **body})

    def _send(self, waiting: dict[str, str]) -> dict[str, object]:
        """Gives the reason for each item that was refused for good, or too often."""
        refused: dict[str, object] = {}
        for pause in (*PAUSES, None):
            items = self._persist("POST", "/_bulk", "".join(waiting.values()))["items"]
            failed = [each for item in items for each in item.values() if "error" in each]
            waiting = {each["_id"]: waiting[each["_id"]] for each in failed if pause and _is_passing(each["status"])}
            refused |= {each["_id"]: each["error"] for each in failed if each["_id"] not in waiting}
            if not waiting:
                break
            time.sleep(pause or 0)
        return refused

    def _publish(self) -> None:
        """Portals read the mark, to know when their statistics are stale."""
        self._persist("POST", "/_refresh")
        self._persist("PUT", "/_mapping", {"_meta": {"modoai": FORMAT, "changed": secrets.token_hex(8)}})

    def _persist(self, method: str, path: str, body: object = None) -> Any:
        for pause in PAUSES:
            try:
                return self._ask(method, path, body)
            except _Passing:
                time.sleep(pause)
        return self._ask(method, path, body)

    def _ask(self, method: str, path: str, body: Any = None, tolerate: str = "") -> Any:
        try:
            return self._client.transport.perform_request(method, f"/{self._cluster.name}{path}", body=body)
        except TransportError as error:
            if error.error == tolerate:
                return None
            if error.error == "index_not_found_exception":
                raise ModoaiError(f"there is no index {self._cluster}: a harvest with this --engine makes it") from None
            kind = _Passing if _is_passing(error.status_code) else ModoaiError
            raise kind(f"the index {self._cluster} cannot be used: {error!s:.300}") from None


class _Passing(ModoaiError):
    pass


def _is_passing(status: object) -> bool:
    return not isinstance(status, int) or status == 429 or status >= 500


def _load(found: Sequence[Any], words: Callable[[int], list[str]], at: int, part: str) -> str:
    block, place = divmod(at, _WORDS_AT_ONCE)
    return words(block)[place] if part == "words" else str(found[at]["_source"]["display"])


def _bulks(changes: Iterable[IndexDocument | Removal], dumps: Callable[[Any], str]) -> Iterator[dict[str, str]]:
    """Each item's lines, by its key."""
    bulk, size = {}, 0
    for change in changes:
        target = {"_id": change.key}
        lines = [{"index": target}, _source(change)] if isinstance(change, IndexDocument) else [{"delete": target}]
        bulk[change.key] = "".join(f"{dumps(line)}\n" for line in lines)
        if (size := size + len(bulk[change.key])) > BULK_BYTES:
            yield bulk
            bulk, size = {}, 0
    if bulk:
        yield bulk


def _source(document: IndexDocument) -> dict[str, object]:
    return {
        "key": document.key,
        "text": " ".join([f"{stem}|{count}" for stem, count in analysis.stem_counts(document.words).items()]),
        "ordered": document.ordered(),
        "tokens": document.tokens().split(),
        **{name: list(values) for name, values in document.facets.items()},
        **document.numbers(),
        **document.stored(),
    }


def _query(query: Query) -> dict[str, Any]:
    match query:
        case Word(word, weight):
            return {"term": {"text": {"value": word, "boost": weight}}}
        case Boolean(must, should, must_not):
            parts = {"must": must, "should": should, "must_not": must_not}
            clauses = {occur: list(map(_query, queries)) for occur, queries in parts.items()}
            return {"bool": clauses if must or should else {**clauses, "filter": {"match_all": {}}}}
    return {"bool": {"filter": _selection(query)}}


def _selection(query: Phrase | Near | Token | Mask | Facet | Range) -> dict[str, Any]:
    match query:
        case Phrase():
            return {"match_phrase": {"ordered": " ".join(query.tokens)}}
        case Near(first, second, gap):
            return {"match_phrase": {"ordered": " ".join([*first.tokens, *[_GAP] * gap, *second.tokens])}}
        case Token(scope, word):
            return {"term": {"tokens": f"{scope}:{word}"}}
        case Mask(scope, pattern):
            return {"wildcard": {"tokens": f"{scope}:{pattern}"}}
        case Facet(name, value):
            return {"term": {name: value}}
        case Range(name, least, most):
            return {"range": {name: {"gte": least, "lte": most}}}
