"""Several stores and one OpenSearch index."""

import copy
import json
import subprocess

import pytest
import urllib3
from werkzeug import Request, Response

from modoai import Portal
from modoai.search import engines
from modoai.search.engine import DUPLICATE_KEY_FIELDS
from modoai.search.engines import opensearch
from modoai.search.query import Word
from tests.portal.test_portal import HARBOUR, SECRET, TIDES, details
from tests.portal.test_sru import ANSWERS, ask, names
from tests.support.opensearch import needs_cluster
from tests.support.repository import Repository
from tests.support.servers import MODOAI

pytestmark = needs_cluster


def count(modoai, engine):
    """The number of records, with their copies."""
    return engines.open_shared(engine).match(Word("paper"), 0).total


def test_harvesters_feed_one_index_and_a_portal_with_no_store_searches_it(cluster, portal, tmp_path, monkeypatch):
    engine = cluster.new_index()
    portal.add(flags=("--engine", engine))
    portal.app = Portal(None, engine=engine)
    assert portal.titles("harbour") == [HARBOUR, TIDES] and "moon" in details(portal, "moon").text_content()
    assert {query: " ".join(sorted(names(ask(portal, query=query)))) for query in ANSWERS} == ANSWERS
    monkeypatch.setenv("MODOAI_PASSWORD", "pw")
    portal.harvest(portal.source(SECRET).url, "--engine", engine, "--user", "ann", store=tmp_path / "private")
    portal.harvest(
        portal.source({"a": {"title": "Foghorn"}}, "Horns").url, "--engine", engine, store=tmp_path / "other"
    )
    assert portal.titles("foghorn submarine") == ["Foghorn"]
    assert [each[0].text for each in portal.page(q="foghron submarime").find_class("suggestion")] == [
        "foghorn submarime"
    ]
    assert "5 records from 2 sources" in portal.page("/status").text_content()


def test_a_rebuild_replaces_only_that_stores_records_and_a_lost_index_is_filled_again(
    cluster, host, harvest, modoai, store, tmp_path, monkeypatch
):
    monkeypatch.setattr(opensearch, "_PAGE", 2)
    engine = cluster.new_index()
    harvest(host(Repository(3)), "--engine", engine)
    harvest(host(Repository(4)), "--engine", engine, store=tmp_path / "other")
    assert modoai("reindex", "--store", store).status == 0 and count(modoai, engine) == 7
    urllib3.request("DELETE", engine)
    assert "there is no index" in modoai("search", "paper", "--engine", engine).err
    assert harvest() == (0, 0, 0) and count(modoai, engine) == 3
    urllib3.request("PUT", f"{engine}/_mapping", json={"_meta": {"modoai": opensearch.FORMAT + 1}})
    assert "upgrade modoai" in modoai("search", "paper", "--engine", engine).err


def test_an_index_in_the_first_format_is_searched_and_then_upgraded(cluster, host, harvest, modoai):
    engine = cluster.new_index()
    first = copy.deepcopy(opensearch._INDEX)
    first["mappings"]["_meta"] = {"modoai": 1}
    numbers = ("date", "seen", "length", "postings", *DUPLICATE_KEY_FIELDS)
    kept = ("key", "text", "ordered", "tokens", "display", "words", "source", "type", "year", "label", "audience")
    properties = first["mappings"]["properties"]
    first["mappings"]["properties"] = {name: properties[name] for name in (*kept, "stemmer", *numbers)}
    display = {"identifier": "oai:old:1", "title": "Old paper", "link": None, "source": "s", "fields": {}}
    record = {"key": "other-1", "text": "paper|2", "source": "s", "display": json.dumps(display), "words": "paper\n2"}
    assert urllib3.request("PUT", engine, json=first).status == 200
    urllib3.request("PUT", f"{engine}/_doc/other-1?refresh", json=record | dict.fromkeys(numbers, 1))

    def titles():
        return {line["title"] for line in modoai("search", "paper", "--engine", engine, "--json").lines}

    assert titles() == {"Old paper"}
    harvest(host(Repository(2)), "--engine", engine)
    assert len(titles()) == 3 and "Old paper" in titles()


@pytest.mark.parametrize(("status", "times", "succeeds"), [(429, 2, True), (429, 3, False), (400, 1, False)])
def test_items_refused_in_a_bulk_request_are_retried_or_reported(
    cluster, host, modoai, store, monkeypatch, status, times, succeeds
):
    monkeypatch.setattr(opensearch, "PAUSES", (0.01, 0.01))
    refusals = [status] * times

    @Request.application
    def refusing_proxy(request):
        lines, refused = request.data.splitlines(keepends=True), []
        if request.path.endswith("_bulk") and refusals:
            item = {**json.loads(lines[0])["index"], "status": refusals.pop(), "error": {"type": "not_now"}}
            lines, refused = lines[2:], [{"index": item}]
            if not lines:
                return Response(json.dumps({"items": refused}), mimetype="application/json")
        headers = {"Content-Type": "application/json"}
        answer = urllib3.request(
            request.method, cluster.urls[0] + request.full_path, body=b"".join(lines), headers=headers
        )
        body = json.dumps({"items": refused + answer.json()["items"]}) if refused else answer.data
        return Response(body, answer.status, headers)

    engine = cluster.new_index().replace(cluster.urls[0], host(refusing_proxy))
    outcome = modoai("harvest", host(Repository(5)), "--store", store, "--engine", engine)
    assert (outcome.status == 0, "refused 1 records" in outcome.err) == (succeeds, not succeeds)
    assert modoai("harvest", "--store", store).status == 0 and count(modoai, engine) == 5


def test_killing_a_node_in_the_middle_of_a_harvest_loses_nothing(cluster, host, modoai, tmp_path):
    name, records = "doomed", 4000
    cluster.ask(
        "PUT", "/_index_template/halves", {"index_patterns": [name], "template": {"settings": {"number_of_shards": 2}}}
    )
    engine = f"{cluster.urls[1]},{cluster.urls[0]}/{name}"
    assert modoai("harvest", host(Repository(1)), "--store", tmp_path / "first", "--engine", engine).status == 0
    cluster.wait()
    small_bulks = "import sys; from modoai import cli; from modoai.search.engines import opensearch as o;"
    small_bulks += "o.BULK_BYTES = 50_000; sys.exit(cli.main(sys.argv[1:]))"
    harvests = [
        subprocess.Popen(
            [MODOAI[0], "-c", small_bulks, "harvest", url, "--store", tmp_path / url[-5:], "--engine", engine]
        )
        for url in (host(Repository(records, page=1000)) for _ in range(2))
    ]
    while cluster.ask("GET", f"/{name}/_stats/indexing")["_all"]["primaries"]["indexing"]["index_total"] < 500:
        assert all(each.poll() is None for each in harvests)
    cluster.processes[1].kill()
    assert any(each.poll() is None for each in harvests) and [each.wait() for each in harvests] == [0, 0]
    assert count(modoai, engine) == 2 * records + 1


@pytest.mark.parametrize(("engine", "message"), [("lucene", "is not tantivy"), ("http://a:b@c", "MODOAI_ENGINE_LOGIN")])
def test_a_wrong_engine_is_named(modoai, engine, message):
    outcome = modoai("search", "x", "--engine", engine)
    assert outcome.status == 2 and message in outcome.err and "a:b" not in outcome.err
