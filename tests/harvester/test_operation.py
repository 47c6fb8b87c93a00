"""The sources file, and the commands that look after a store."""

import json
import subprocess
import threading
import time
from datetime import date

import pytest
from werkzeug import Response

from modoai import Client
from tests.support.repository import Repository
from tests.support.servers import MODOAI


def test_a_sources_file_gives_each_source_its_own_settings(make_site, host, modoai, store, tmp_path, monkeypatch):
    site, repository = make_site(["a.txt", "b.png", "p/c.txt"]), Repository()
    site.write("p/.htaccess", site.accounts(ann="pw") + "Require valid-user")
    repository.records["oai:test:new"] = ("2020-05-01T00:00:00Z", "New")
    monkeypatch.setenv("ANNS", "pw")
    (tmp_path / "sources.toml").write_text(f"""
        contact = "ops@example.org"
        [[sources]]
        url = "{host(site)}/modoai"
        sets = ["mime:text"]
        formats = ["oai_dc", "http_header"]
        user = "ann"
        password_env = "ANNS"
        labels = ["coast"]
        [[sources]]
        url = "{host(repository)}?verb=Identify"
        from = 2020-03-01
        headers = {{ X-Key = "k" }}
    """)
    for added in ([2, 1], [0, 0]):
        outcome = modoai("harvest", "--config", tmp_path / "sources.toml", "--store", store, "--json")
        assert (outcome.status, [line["added"] for line in outcome.lines]) == (0, added)
    headers = repository.requests[-1].headers
    assert "ops@example.org" in headers["User-Agent"] and headers["X-Key"] == "k"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[sources]\nurl = 'http://a'", "[[sources]]"),
        ("[[sources]]\nset = 'a'", "did you mean sets?"),
        ("[[sources]]\nsets = 'a'", "url is missing"),
        ("password = 'x'", "password is not a setting"),
        ("delay = 'long'", "delay must be a number"),
        ("from = 'May'", "YYYY-MM-DD"),
        ('contact = "a\\nb"', "cannot carry"),
    ],
)
def test_a_mistake_in_a_sources_file_is_named(modoai, store, tmp_path, text, message):
    (tmp_path / "sources.toml").write_text(text)
    outcome = modoai("harvest", "--config", tmp_path / "sources.toml", "--store", store)
    assert outcome.status == 2 and message in outcome.err


def test_hosts_are_harvested_side_by_side_with_one_request_at_a_time_each(host, modoai, store):
    meeting, overlaps = threading.Barrier(2, timeout=10), []

    def start():
        repository, busy = Repository(), threading.Lock()

        def fault(request, body):
            overlaps.append(not busy.acquire(blocking=False))
            if request.args["verb"] == "Identify":
                meeting.wait()
            time.sleep(0.01)
            busy.release()

        repository.fault = fault
        url = host(repository)
        return [f"{url}/one", f"{url}/two"]

    outcome = modoai("harvest", *start(), *start(), "--store", store, "--json")
    assert [line["added"] for line in outcome.lines] == [6] * 4 and not any(overlaps) and not meeting.broken


def test_every_repeats_and_outlives_a_failure(host, store):
    repository = Repository(1)
    command = [*MODOAI, "harvest", host(repository), "--store", store, "--json", "--every", "0.2s"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        try:
            rounds = map(json.loads, process.stdout)
            assert next(rounds)["added"] == 1
            repository.fault = lambda request, body: Response("no", 404)
            next(line for line in rounds if not line["complete"])
            repository.records["oai:test:new"] = (repository.now, "New")
            repository.fault = lambda request, body: None
            assert next(line for line in rounds if line["complete"])["added"] == 1
        finally:
            process.terminate()


def test_sources_lists_counts_and_errors_and_removes_one(host, modoai, store, harvest, found, exported):
    good, bad = Repository(3), Repository(2)
    good.records["oai:test:2"] = ("2020-01-01T00:00:00Z", None)
    urls = [host(good), host(bad)]
    modoai("harvest", *urls, "--store", store)
    bad.fault = lambda request, body: Response("no", 410)
    modoai("harvest", "--store", store)
    first, second = sorted(
        modoai("sources", "--store", store, "--json").lines, key=lambda line: urls.index(line["source"])
    )
    assert (first["records"], first["deleted"], first["last_error"]) == (2, 1, None)
    assert second["last_success"] and "410" in second["last_error"] and "410" in modoai("sources", "--store", store).out

    assert modoai("sources", "--store", store, "--remove", urls[1]).status == 0
    assert len(found("paper")) == 2 and harvest() == (0, 0, 0)
    assert {line["source"] for line in modoai("export", "--store", store).lines} == {urls[0]}
    assert modoai("sources", "--store", store, "--remove", urls[1]).status == 2
    bad.fault = lambda request, body: None
    assert harvest(urls[1]) == (2, 0, 0) and len(found(f"paper source:{urls[1]}")) == 2


def test_inspect_shows_what_a_repository_offers(make_site, host, modoai):
    url = host(make_site(["a.txt", "b.png"], name="Coast \x9b2J"))
    (offered,) = modoai("inspect", url, "--json").lines
    assert (offered["source"], offered["records"], offered["errors"]) == (f"{url}/modoai", 2, [])
    out = modoai("inspect", url).out
    assert all(each in out for each in ("Coast", "oai_didl", "tf_positions", "mime:image:png")) and "\x9b" not in out


def test_reindex_repairs_a_damaged_index(host, harvest, modoai, store, found):
    harvest(host(Repository(3)))
    (store / "index/tantivy/meta.json").write_text("{")
    assert "modoai reindex" in modoai("search", "paper", "--store", store).err
    assert modoai("reindex", "--store", store).out == "3 records in the index\n" and len(found("paper")) == 3


def test_the_client_has_a_method_for_each_verb(make_site, host):
    url = host(make_site(["a.txt", "b.png"], page_bytes=1))
    with Client(f"{url}/modoai") as client:
        assert client.identify().granularity == "YYYY-MM-DDThh:mm:ssZ"
        assert "oai_didl" in [each.prefix for each in client.list_metadata_formats()]
        assert "tf_names" in [each.prefix for each in client.list_index_formats(f"{url}/a.txt")]
        assert ("mime:image", "image/*") in client.list_sets()
        assert len(list(client.list_identifiers(from_=date(2000, 1, 1)))) == 2
        (record,) = client.list_records(set_spec="mime:text", index_prefix="tf_basic")
        assert record == client.get_record(f"{url}/a.txt", index_prefix="tf_basic") and "txt" in record.terms
