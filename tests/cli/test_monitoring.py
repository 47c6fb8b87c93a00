"""`sources --check`, `sources --metrics`, and the portal's `/metrics` and `/status.json`."""

import sqlite3
import time
from contextlib import closing

import pytest
from prometheus_client.parser import text_string_to_metric_families

from modoai.harvester.store.store import Store
from tests.support.servers import free_port


@pytest.fixture
def sources(modoai, store):
    return lambda *flags: modoai("sources", "--store", store, *flags)


def samples(text):
    """Parses metrics with Prometheus's own client, and gives each value by its name and source."""
    found = [each for family in text_string_to_metric_families(text) for each in family.samples]
    values = {(each.name.removeprefix("modoai_"), each.labels.get("source")): each.value for each in found}
    assert len(values) == len(found)
    return values


def fail(repository):
    repository.fault = lambda request, body: repository.error("badVerb")


def change_store(store, sql):
    with closing(sqlite3.connect(store / "store.sqlite", isolation_level=None)) as db:
        db.execute(sql)


def test_the_check_names_a_failed_source_until_it_recovers(portal, modoai, sources, store):
    portal.add()
    broken = portal.add()
    assert sources("--check") == (0, "", "")
    fail(broken)
    modoai("harvest", "--store", store)
    status, out, _ = sources("--check")
    assert status == 1 and out.startswith(f"{broken.url}: failed") and "badVerb" in out and out.count("\n") == 1
    broken.fault = lambda request, body: None
    modoai("harvest", "--store", store)
    assert sources("--check").status == 0


def test_the_check_names_a_source_whose_last_success_is_too_old(portal, sources, store):
    repository = portal.add()
    change_store(store, "UPDATE runs SET started = started - 9000, finished = finished - 9000")
    assert sources("--check").status == sources("--check", "--max-age", "3h").status == 0
    status, out, _ = sources("--check", "--max-age", "2h")
    assert status == 1 and out.startswith(f"{repository.url}: stale")


def test_the_check_names_sources_that_never_finished_or_never_answered(portal, modoai, sources, store, waits):
    killed, dead = portal.add(), f"http://127.0.0.1:{free_port()}/oai"
    change_store(store, "UPDATE runs SET finished = NULL")
    modoai("harvest", dead, "--store", store)
    outcome = sources("--check", "--json")
    problems = {line["source"]: line["problem"] for line in outcome.lines}
    assert outcome.status == 1 and problems == {killed.url: "unfinished", dead: "unanswered"}
    values = samples(sources("--metrics").out)
    assert values["source_up", killed.url] == values["source_up", dead] == 0
    sources("--remove", dead)
    assert dead not in sources("--check").out


def test_the_check_sees_a_failed_login_beside_a_successful_anonymous_harvest(portal, modoai, sources, store, tmp_path):
    entry = f'[[sources]]\nurl = "{portal.add().url}"\n'
    (tmp_path / "c.toml").write_text(f'{entry}user = "ann"\n{entry}')
    modoai("harvest", "--config", tmp_path / "c.toml", "--store", store)
    assert [line["problem"] for line in sources("--check", "--json").lines] == ["failed"]


@pytest.mark.parametrize(
    "flags", [["--max-age", "2h"], ["--check", "--max-age", "soon"], ["--check", "--metrics"], ["--metrics", "--json"]]
)
def test_flags_that_do_not_go_together_are_refused(sources, flags):
    status, out, err = sources(*flags)
    assert (status, out, err.count("\n")) == (2, "", 1)


def test_the_command_and_the_portal_give_the_same_metrics_of_a_source(portal, modoai, sources, store):
    good, broken = portal.add(), portal.add()
    fail(broken)
    modoai("harvest", "--store", store)
    response = portal.get("/metrics")
    assert response.content_type == "text/plain; version=0.0.4; charset=utf-8"
    values, served = samples(sources("--metrics").out), samples(response.text)
    assert values.pop(("last_cursor", None)) == 8 and served.pop(("failed_private_sources", None)) == 0
    assert values == served
    assert (values["source_up", good.url], values["source_up", broken.url]) == (1, 0)
    assert values["source_records", good.url] == 4 and values["sources", None] == 2
    assert time.time() - 60 < values["source_last_success_timestamp_seconds", good.url] <= time.time()


def test_a_url_is_escaped_in_a_label(sources, store):
    url = 'http://127.0.0.1/oai?a="b\\n"}\né'
    with Store(store, create=True) as opened:
        opened.add_source(url, "", False)
    assert ("source_up", url) in samples(sources("--metrics").out)


def test_status_json_has_what_the_status_page_shows(portal, modoai, store):
    repository = portal.add()
    fail(repository)
    modoai("harvest", "--store", store)
    status = portal.get("/status.json").json
    (source,) = status["sources"]
    assert (status["records"], source["source"], source["name"]) == (4, repository.url, "Papers")
    assert source["last_success"] <= source["last_harvest"] == source["errors"][0]["time"]
    assert "badVerb" in source["errors"][0]["message"]


def test_the_portal_names_no_private_source_and_counts_no_private_record(portal, modoai, sources, tmp_path, waits):
    navy, dead = portal.source(name="Navy"), f"http://127.0.0.1:{free_port()}/oai"
    entries = (f'[[sources]]\nurl = "{url}"\nuser = "ann"\npassword = "pw"\n' for url in (navy.url, dead))
    (tmp_path / "c.toml").write_text("".join(entries))
    modoai("harvest", "--config", tmp_path / "c.toml", "--store", portal.store)
    assert portal.get("/status.json").json == {"records": 0, "failed_private_sources": 1, "sources": []}
    assert samples(portal.get("/metrics").text) == {("sources", None): 0, ("failed_private_sources", None): 1}
    assert samples(sources("--metrics").out)["source_records", navy.url] == 4
