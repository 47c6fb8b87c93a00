"""The engine for many machines: one OpenSearch index, which any number of stores write to."""

import json
import logging
import os
import secrets
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache, partial
from typing import Any

from opensearchpy import OpenSearch, TransportError

from modoai.exceptions import ModoaiError
from modoai.search.engine import (
    DUPLICATE_KEY_FIELDS,
    FACETS,
    NUMBERS,
    SUMS,
    DuplicateKeys,
    EncodedDocument,
    Hit,
    IndexDocument,
    Matches,
    Order,
    Removal,
    Totals,
)
from modoai.search.engines.cluster import Cluster
from modoai.search.query import Bonus, Boolean, Facet, Mask, Near, Phrase, Query, Range, Token, Word, escape

FORMAT = 2
BULK_BYTES = 5_000_000
PAUSES = (0.5, 1, 2, 4, 8, 15, 15, 15)
"""The seconds between retries of a write. A cluster needs some seconds to recover from the loss of a node."""
_BULKS_AT_ONCE = 2
_PAGE = 5000
_STORED_AT_ONCE = {"words": 50, "sections": 10}
_MAX_BUCKETS = 10_000
_GAP = "_"

_INDEX: dict[str, Any] = {
    "settings": {
        "auto_expand_replicas": "0-1",
        "refresh_interval": "60s",  # Each batch ends with a refresh of its own. More would only make small segments.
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
        "_source": {"includes": ["display", "words", *DUPLICATE_KEY_FIELDS]},
        "properties": {
            "text": {"type": "text", "analyzer": "counted", "search_analyzer": "keyword", "index_options": "freqs"},
            "ordered": {"type": "text", "analyzer": "gapped", "norms": False},
            **{name: {"type": "keyword", "ignore_above": 4000} for name in ("key", "tokens", *FACETS)},
            **{name: {"type": "long"} for name in NUMBERS},
            **{name: {"type": "keyword", "index": False, "doc_values": False} for name in ("display", "words")},
            # It is stored apart, because the `_source` of an index that was made in format 1 cannot be changed.
            "sections": {"type": "text", "index": False, "store": True},
        },
    },
}

logging.getLogger("opensearch").addHandler(logging.NullHandler())


class OpenSearchEngine:
    def __init__(self, cluster: Cluster, *, create: bool) -> None:
        self._cluster = cluster
        login = os.environ.get("MODOAI_ENGINE_LOGIN")
        self._client = OpenSearch(
            list(cluster.nodes),
            http_auth=tuple(login.split(":", 1)) if login else None,
            ca_certs=os.environ.get("SSL_CERT_FILE"),
            max_retries=len(cluster.nodes) - 1,
            retry_on_timeout=True,
            timeout=60,
        )
        if create:
            self._request("PUT", "", _INDEX, tolerate="resource_already_exists_exception")
        info = self._index_info()
        found = info["mappings"].get("_meta", {}).get("modoai")
        if found == 1 and create:  # Format 2 only adds fields. Each store then sends its own records again.
            self._request("PUT", "/_mapping", {name: _INDEX["mappings"][name] for name in ("_meta", "properties")})
        elif found not in (1, FORMAT):
            advice = "upgrade modoai" if isinstance(found, int) and found > FORMAT else "name another one"
            raise ModoaiError(f"the index {cluster} has format {found}, and this modoai reads {FORMAT}: {advice}")
        self.identity: str = info["settings"]["index"]["uuid"]
        """The index's UUID. It changes if the index is deleted and created again."""

    def version(self) -> object:
        info = self._index_info()
        return info["settings"]["index"]["uuid"], info["mappings"]["_meta"].get("changed")

    @staticmethod
    def encode(document: IndexDocument) -> EncodedDocument:
        return EncodedDocument(document.key, _lines({"index": {"_id": document.key}}, _source(document)))

    def apply(self, changes: Iterable[EncodedDocument | Removal]) -> None:
        refused: dict[str, object] = {}
        pending = deque[Future[dict[str, object]]]()
        with ThreadPoolExecutor(_BULKS_AT_ONCE) as senders:
            for bulk in _bulks(changes):
                if len(pending) == _BULKS_AT_ONCE:
                    refused |= pending.popleft().result()
                pending.append(senders.submit(self._send_bulk, bulk))
            for sent in pending:
                refused |= sent.result()
        self._publish()
        if refused:
            key, reason = next(iter(refused.items()))
            raise ModoaiError(
                f"{self._cluster} refused {len(refused)} records, the first of them {key}: {reason!s:.300}"
            )

    def remove_by_key_prefix(self, key_prefix: str) -> None:
        self._request_with_retries("POST", "/_refresh")
        done = self._request_with_retries("POST", "/_delete_by_query", {"query": {"prefix": {"key": key_prefix}}})
        if done["failures"] or done["timed_out"]:
            raise ModoaiError(f"{self._cluster} could not remove this store's records: {done['failures']!s:.300}")
        self._publish()

    def match(self, query: Query, limit: int, order: Order | None = None) -> Matches:
        first = {order.by: "desc" if order.descending else "asc"} if order else "_score"
        body = {"sort": [first, "key"], "_source": ["display", *DUPLICATE_KEY_FIELDS], "track_total_hits": True}
        found, total = self._all_pages(query, body, limit)
        load = partial(_load, found, cache(partial(self._stored, [each["_id"] for each in found])))
        hits = [
            Hit(each["_score"] or 0, DuplicateKeys(*map(each["_source"].get, DUPLICATE_KEY_FIELDS)), partial(load, at))
            for at, each in enumerate(found)
        ]
        return Matches(hits, total)

    def numbers(self, query: Query, names: Sequence[str], limit: int) -> list[list[int]]:
        body = {"sort": ["key"], "_source": False, "docvalue_fields": list(names)}
        rows = [each.get("fields", {}) for each in self._all_pages(query, body, limit)[0]]
        return [[row.get(name, [0])[0] for row in rows] for name in names]  # A record in format 1 lacks some.

    def _all_pages(self, query: Query, body: dict[str, Any], limit: int) -> tuple[list[Any], int]:
        found: list[Any] = []
        while True:
            page = self._search(query, **body, size=min(limit - len(found), _PAGE))["hits"]
            found += page["hits"]
            if len(found) >= limit or len(page["hits"]) < _PAGE:
                return found, page["total"]["value"]
            body["search_after"] = found[-1]["sort"]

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
        terms = {"field": "tokens", "include": f"{scope}:{escape(prefix)}.*", "size": min(limit, 6 * _MAX_BUCKETS)}
        buckets = self._aggregate(within, {"words": {"terms": terms}})["words"]["buckets"]
        return [(each["key"][len(scope) + 1 :], each["doc_count"]) for each in buckets]

    def _index_info(self) -> Any:
        return next(iter(self._request("GET", "").values()))

    def _stored(self, keys: Sequence[str], part: str, block: int) -> list[str]:
        """Fetches a stored field for one block of hits. A record that was deleted since the search gives ""."""
        wanted = {"ids": keys[block * _STORED_AT_ONCE[part] :][: _STORED_AT_ONCE[part]]}
        if part == "words":
            found = self._request("POST", "/_mget?_source_includes=words", wanted)["docs"]
            return [each.get("_source", {}).get("words", "") for each in found]
        found = self._request("POST", "/_mget?stored_fields=sections", wanted)["docs"]
        return ["".join(each.get("fields", {}).get("sections", ())) for each in found]

    def _aggregate(self, query: Query, wanted: dict[str, Any]) -> Any:
        return self._search(query, size=0, aggs=wanted)["aggregations"]

    def _search(self, query: Query, **body: object) -> Any:
        """Runs a search whose results are repeatable.

        It scores with the statistics of all shards, uses the same replicas each time, and fails if a shard does not
        answer.
        """
        options = "search_type=dfs_query_then_fetch&preference=modoai&allow_partial_search_results=false"
        return self._request("POST", f"/_search?{options}", {"query": _query(query), **body})

    def _send_bulk(self, waiting: dict[str, bytes]) -> dict[str, object]:
        """Sends a bulk request, and retries the items that failed for a transient reason.

        Returns the error for each item that was refused permanently, or too often.
        """
        refused: dict[str, object] = {}
        for pause in (*PAUSES, None):
            items = self._request_with_retries("POST", "/_bulk", b"".join(waiting.values()))["items"]
            failed = [each for item in items for each in item.values() if "error" in each]
            waiting = {each["_id"]: waiting[each["_id"]] for each in failed if pause and _is_transient(each["status"])}
            refused |= {each["_id"]: each["error"] for each in failed if each["_id"] not in waiting}
            if not waiting:
                break
            time.sleep(pause or 0)
        return refused

    def _publish(self) -> None:
        """Makes the changes searchable, and sets a new `changed` value.

        That tells portals their statistics are stale.
        """
        self._request_with_retries("POST", "/_refresh")
        self._request_with_retries("PUT", "/_mapping", {"_meta": {"modoai": FORMAT, "changed": secrets.token_hex(8)}})

    def _request_with_retries(self, method: str, path: str, body: object = None) -> Any:
        for pause in PAUSES:
            try:
                return self._request(method, path, body)
            except _TransientClusterError:
                time.sleep(pause)
        return self._request(method, path, body)

    def _request(self, method: str, path: str, body: Any = None, tolerate: str = "") -> Any:
        try:
            return self._client.transport.perform_request(method, f"/{self._cluster.name}{path}", body=body)
        except TransportError as error:
            if error.error == tolerate:
                return None
            if error.error == "index_not_found_exception":
                raise ModoaiError(f"there is no index {self._cluster}: a harvest with this --engine makes it") from None
            kind = _TransientClusterError if _is_transient(error.status_code) else ModoaiError
            raise kind(f"the index {self._cluster} cannot be used: {error!s:.300}") from None


class _TransientClusterError(ModoaiError):
    """The request failed for a reason that may go away, so it can be retried."""


def _is_transient(status: object) -> bool:
    return not isinstance(status, int) or status == 429 or status >= 500


def _load(found: Sequence[Any], stored: Callable[[str, int], list[str]], at: int, part: str) -> str:
    if part == "display":
        return str(found[at]["_source"]["display"])
    block, position = divmod(at, _STORED_AT_ONCE[part])
    return stored(part, block)[position]


def _bulks(changes: Iterable[EncodedDocument | Removal]) -> Iterator[dict[str, bytes]]:
    """Splits the changes into bulk requests. Each request maps the key of an item to its lines of JSON."""
    bulk, size = {}, 0
    for change in changes:
        bulk[change.key] = _lines({"delete": {"_id": change.key}}) if isinstance(change, Removal) else change.content
        if (size := size + len(bulk[change.key])) > BULK_BYTES:
            yield bulk
            bulk, size = {}, 0
    if bulk:
        yield bulk


def _lines(*values: object) -> bytes:
    lines = [json.dumps(value, ensure_ascii=False, separators=(",", ":")) for value in values]
    return "\n".join([*lines, ""]).encode(errors="surrogatepass")


def _source(document: IndexDocument) -> dict[str, object]:
    return {
        "key": document.key,
        "text": " ".join([f"{stem}|{count}" for stem, count in document.term_counts().items()]),
        "ordered": document.ordered_terms(),
        "tokens": document.tokens().split(),
        **{name: list(values) for name, values in document.facets.items()},
        **document.numbers(),
        **document.stored(),
    }


def _query(query: Query) -> dict[str, Any]:
    match query:
        case Word(word, weight):
            return {"term": {"text": {"value": word, "boost": weight}}}
        case Bonus(inner, weight):
            return {"constant_score": {"filter": _query(inner), "boost": weight}}
        case Boolean(must, should, must_not):
            parts = {"must": must, "should": should, "must_not": must_not}
            clauses = {occur: list(map(_query, queries)) for occur, queries in parts.items()}
            return {"bool": clauses if must or should else {**clauses, "filter": {"match_all": {}}}}
    return {"bool": {"filter": _filter_query(query)}}


def _filter_query(query: Phrase | Near | Token | Mask | Facet | Range) -> dict[str, Any]:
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
