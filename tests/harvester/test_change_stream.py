"""What the change stream counts as a change."""

import itertools
import time

import pytest
from hypothesis import given
from hypothesis import strategies as st
from werkzeug.test import Client

from modoai import Portal
from modoai.harvester.records import NO_METADATA, Record
from modoai.harvester.store.store import Checkpoint, CheckpointKey, Store
from modoai.harvester.store.writer import RecordWriter
from tests.harvester.test_store_files import to_format_1
from tests.support.repository import Repository

EARLIER, NOW = "2020-01-01T00:00:00Z", "2020-06-01T12:00:00Z"
SOURCE = "http://127.0.0.1/oai"


@pytest.fixture
def news(modoai, store):
    """Gives the change and the URL, or else the identifier, of each line since the last call."""
    cursor = 0

    def read():
        nonlocal cursor
        outcome = modoai("changes", "--store", store, "--since", cursor, "--json")
        assert outcome.status == 0, outcome.err
        cursor = max([cursor, *(line["cursor"] for line in outcome.lines)])
        return [(line["change"], line["url"] or line["identifier"]) for line in outcome.lines]

    return read


@pytest.fixture
def write_list(store):
    """Writes one run of a list straight into the store, and saves its checkpoint."""

    def write(prefix, *records, full=False):
        with Store(store, create=True) as opened:
            source = opened.add_source(SOURCE, "Papers", False)
            key = CheckpointKey(source, prefix, "", "", "", "")
            if full:
                opened.remove_checkpoint(key)
            run = opened.start_run(source, private=False)
            with opened.transaction():
                RecordWriter(opened, key, run, deletes_retired=False).write(records)
                opened.save_checkpoint(key, Checkpoint(since=NOW))
            opened.finish_run(run, None)

    return write


def next_second():
    time.sleep(1.01 - time.time() % 1)


def test_a_page_is_added_updated_and_deleted_under_its_public_address(make_site, host, harvest, news):
    site = make_site({"guide/index.html": "<title>Guide</title>one"})
    url = host(site)
    harvest(url)
    site.write("guide/index.html", "<title>Guide</title>two")
    harvest(url)
    (site.root / "guide/index.html").unlink()
    harvest(url)
    site.write("guide/index.html", "<title>Guide</title>three")
    harvest(url)
    assert news() == [(change, f"{url}/guide/") for change in ("added", "updated", "deleted", "added")]


def test_a_change_that_several_lists_bring_has_one_line(make_site, host, modoai, store, news, tmp_path):
    site = make_site(["a.txt", "b.txt"])
    url = host(site)
    lists = [[], ["--format", "http_header"], ["--set", "mime:text"], ["--mirror", tmp_path / "mirror"]]
    lists.append(["--format", "oai_didl"])

    def harvest_each():
        site.paths()  # The site dates its changes when it is asked.
        next_second()
        for flags in lists:
            assert modoai("harvest", url, *flags, "--store", store).status == 0

    harvest_each()
    assert sorted(news()) == [("added", f"{url}/a.txt"), ("added", f"{url}/b.txt")]
    site.write("a.txt", "edited")
    (site.root / "b.txt").unlink()
    harvest_each()
    assert sorted(news()) == [("deleted", f"{url}/b.txt"), ("updated", f"{url}/a.txt")]


def test_new_settings_and_full_lists_that_find_the_same_add_no_line(make_site, host, harvest, news, tmp_path):
    url = host(make_site({"a.html": "<title>Tides</title>" + "ebb and flow " * 500, "b.txt": "crabs"}))
    harvest(url)
    assert len(news()) == 2
    for index in ("tf_basic", "none", "tf_positions", "text"):
        harvest(url, "--index", index)
    harvest(url, "--from", "2000-01-01")
    harvest(url, "--reconcile")
    (tmp_path / "c.toml").write_text(f'[[sources]]\nurl = "{url}/modoai"\nlabels = ["sea"]\nlanguage = "de"')
    harvest("--config", tmp_path / "c.toml")
    assert news() == []


def test_two_edits_on_one_day_are_two_changes(host, harvest, news):
    repository = Repository(0, granularity="YYYY-MM-DD")
    url = host(repository)
    for title in ("one", "two", "two"):
        repository.records["oai:test:a"] = (NOW, title)
        harvest(url)
    assert news() == [("added", "oai:test:a"), ("updated", "oai:test:a")]


def test_a_tombstone_of_an_unknown_record_adds_no_line(host, harvest, news):
    repository = Repository(0)
    repository.records["oai:test:gone"] = (NOW, None)
    harvest(host(repository))
    assert news() == []


def test_a_deletion_without_a_tombstone_has_the_last_address(host, harvest, news):
    repository = Repository(1, deleted_record="no")
    url = host(repository)
    for page in ("old", "new?a=1&amp;copy=2"):
        repository.records["oai:test:a"] = (NOW, f"<dc:identifier> http://127.0.0.1/{page}\n</dc:identifier>")
        harvest(url)
    del repository.records["oai:test:a"]
    harvest(url)
    assert news()[-2:] == [(change, "http://127.0.0.1/new?a=1&copy=2") for change in ("updated", "deleted")]


def test_a_list_that_is_behind_another_adds_no_line(write_list, news):
    first, second, third = (Record("a", f"2020-01-0{day}", metadata=f"<m>{day}</m>") for day in "123")
    for prefix, record in [("x", first), ("y", first), ("x", third), ("y", second), ("x", third), ("y", third)]:
        write_list(prefix, record)
    assert news() == [("added", "a"), ("updated", "a")]


def test_a_datestamp_that_goes_back_is_a_change(write_list, news):
    for datestamp in (NOW, EARLIER):
        write_list("oai_dc", Record("a", datestamp, metadata="<m/>"))
    assert news() == [("added", "a"), ("updated", "a")]


def test_an_identifier_that_comes_again_is_a_change_only_in_an_incremental_list(write_list, news):
    header = Record("a", NOW)
    write_list(NO_METADATA, header, header)
    write_list(NO_METADATA, header, full=True)
    assert news() == [("added", "a")]
    write_list(NO_METADATA, header, header)
    assert news() == [("updated", "a")]


def test_a_list_of_identifiers_neither_hides_nor_loses_an_address(write_list, news):
    write_list(NO_METADATA, Record("a", EARLIER))
    write_list("oai_dc", Record("a", EARLIER, metadata="<m><identifier>http://127.0.0.1/a</identifier></m>"))
    write_list(NO_METADATA, Record("a", NOW))
    assert news() == [("added", "a"), *[("updated", "http://127.0.0.1/a")] * 2]


def test_records_without_metadata_can_be_exported_searched_and_shown(write_list, exported, found, store):
    write_list("oai_dc", Record("http://127.0.0.1/crabs.txt", EARLIER, metadata="<m><title>Crabs</title></m>"))
    write_list(NO_METADATA, *(Record(f"http://127.0.0.1/{name}.txt", NOW) for name in ("crabs", "tides", "a/tides")))
    assert list(exported().values()) == [None, "<m><title>Crabs</title></m>", None]
    assert found("crabs") == ["crabs.txt"] and found("tides") == ["tides.txt"] * 2
    portal = Client(Portal(store))
    assert portal.get("/oai?verb=ListMetadataFormats").text.count("<metadataPrefix>") == 1
    assert "cannotDisseminateFormat" in portal.get("/oai?verb=ListRecords&metadataPrefix=none").text
    assert portal.get("/oai?verb=ListRecords&metadataPrefix=oai_dc&indexPrefix=tf_basic").text.count("<record>") == 3
    details = portal.get("/search.json?q=tides").json["hits"][0]["details_url"]
    for path in ("/?q=tides", details, "/feed?q=tides", "/sru?query=tides", "/status"):
        assert portal.get(path).status_code == 200, path


def test_an_upgraded_store_starts_its_stream_with_its_live_records(make_site, host, harvest, store, news):
    site = make_site({"guide/index.html": "<title>Guide</title>", "gone.txt": "soon"})
    url = host(site)
    harvest(url)
    (site.root / "gone.txt").unlink()
    harvest(url)
    to_format_1(store)
    assert news() == [("added", f"{url}/guide/")]
    harvest(url, "--index", "tf_basic")
    assert news() == []


EDITS = st.lists(st.tuples(st.sampled_from(["a.txt", "b.txt", "c/d.txt"]), st.sampled_from([None, "ebb", "sea"])))
_stores = itertools.count()


@given(rounds=st.lists(st.tuples(EDITS, st.sampled_from([[], ["--set", "mime:text"]])), min_size=1, max_size=4))
def test_a_consumer_that_replays_the_stream_has_the_files_of_the_site(
    make_site, host, harvest, modoai, tmp_path, rounds
):
    site, store = make_site(["always.txt"]), tmp_path / f"store{next(_stores)}"
    url = host(site)
    copy, cursor = {}, 0
    for edits, flags in rounds:
        for path, content in edits:
            site.write(path, content) if content else (site.root / path).unlink(missing_ok=True)
        harvest(url, *flags, store=store)
        files = {f"{url}/{file.relative_to(site.root)}": file.read_text() for file in site.root.rglob("*.txt")}
        for line in modoai("changes", "--store", store, "--since", cursor, "--json").lines:
            assert line["cursor"] > cursor and (line["change"] == "added") == (line["url"] not in copy)
            cursor = line["cursor"]
            if line["change"] == "deleted":
                del copy[line["url"]]
            else:
                copy[line["url"]] = files[line["url"]]
        assert copy == files
