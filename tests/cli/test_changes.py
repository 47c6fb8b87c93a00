"""Reading the change stream, with `modoai changes` and with `modoai.Store`."""

import json
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from datetime import UTC, date, datetime, timedelta

import pytest

from modoai import Store, database
from modoai.errors import ModoaiError, UsageError
from modoai.harvester.store import stream
from tests.harvester.test_store_files import to_format_1
from tests.support.servers import MODOAI


@pytest.fixture
def changes(modoai, store):
    return lambda *flags: modoai("changes", "--store", store, *flags)


def cursors(changes, *flags):
    outcome = changes("--json", *flags)
    assert outcome.status == 0, outcome.err
    return [line["cursor"] for line in outcome.lines]


def test_json_has_every_change_and_plain_output_the_addresses_to_fetch(portal, changes):
    repository = portal.add()
    portal.put(repository, {"tides": None})
    portal.harvest()
    lines = changes("--json").lines
    assert [line["url"] for line in lines[:4]] == ["https://example.org/tides", None, None, None]
    assert lines[4:] == [
        {
            "cursor": 5,
            "source": repository.url,
            "identifier": "oai:test:tides",
            "url": "https://example.org/tides",
            "change": "deleted",
            "datestamp": repository.now,
        }
    ]
    assert changes().out == changes().out == "https://example.org/tides\n"


def test_an_address_cannot_control_the_terminal_or_name_a_local_file(portal, changes):
    portal.add({"a": {"identifier": "http://127.0.0.1/é\u202e\x9b2J"}, "b": {"identifier": "file:///tmp/b"}})
    assert changes().out == "http://127.0.0.1/é%E2%80%AE%C2%9B2J\n"
    assert changes("--json").out.isascii()


def test_a_cursor_gives_the_changes_after_it_across_batches(portal, changes, monkeypatch):
    monkeypatch.setattr(stream, "_BATCH", 2)
    portal.add()
    assert [cursors(changes, "--since", since) for since in (0, 1, 4)] == [[1, 2, 3, 4], [2, 3, 4], []]


def test_a_date_goes_by_when_the_harvest_found_the_change(portal, changes):
    portal.add()  # Its datestamps are from 2020.
    now = datetime.now(UTC)
    assert len(cursors(changes, "--since", "2021-01-01")) == 4
    assert len(cursors(changes, "--since", f"{now - timedelta(minutes=5):%Y-%m-%dT%H:%M:%SZ}")) == 4
    assert cursors(changes, "--since", (now + timedelta(minutes=5)).isoformat()) == []


@pytest.mark.parametrize(
    ("flag", "cause"),
    [
        ("--since=5", "beyond the last one"),
        (f"--since={10**30}", "beyond the last one"),
        *((f"--since={text}", "neither a cursor") for text in ("", "-1", "yesterday", "2026-02-30", "null")),
        ("--source=http://127.0.0.1/other", "is not a source"),
    ],
)
def test_a_wrong_cursor_date_or_source_is_refused(portal, changes, flag, cause):
    portal.add()
    status, out, err = changes(flag)
    assert (status, out, err.count("\n")) == (2, "", 1) and cause in err


def test_a_source_is_named_by_its_endpoint_or_its_site(portal, make_site, host, changes):
    portal.add()
    url = host(make_site(["a.txt"]))
    portal.harvest(url)
    for name in (url, f"{url}/", f"{url}/modoai", f"{url}/modoai/"):
        assert changes("--source", name).out == f"{url}/a.txt\n"


def test_a_removed_source_loses_its_lines_and_its_cursors_are_not_used_again(portal, changes, modoai, store):
    portal.add()
    second = portal.add()
    modoai("sources", "--remove", second.url, "--store", store)
    assert cursors(changes) == [1, 2, 3, 4] and cursors(changes, "--since", 8) == []
    portal.harvest(second.url)
    assert cursors(changes, "--since", 4) == [9, 10, 11, 12]


def test_reading_neither_waits_for_a_harvest_nor_holds_it_up(portal, changes, store):
    repository = portal.add()
    with closing(sqlite3.connect(store / "store.sqlite", isolation_level=None)) as db:
        db.executescript("BEGIN IMMEDIATE; DELETE FROM changes")
        assert cursors(changes) == [1, 2, 3, 4]
    paused = Store(store).changes()
    next(paused)
    portal.put(repository, {"new": {"title": "New"}})
    portal.harvest()
    assert [change.cursor for change in paused] == [2, 3, 4]


def test_a_follower_prints_each_change_as_it_is_found(portal, store, monkeypatch):
    monkeypatch.delenv("PYTHONUNBUFFERED", raising=False)
    repository = portal.add()
    command = [*MODOAI, "changes", "--store", store, "--follow", "--json", "--since", "3"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as follower:
        try:
            assert json.loads(follower.stdout.readline())["cursor"] == 4
            for name in ("one", "two"):
                portal.put(repository, {name: {"title": name}})
                portal.harvest()
                assert json.loads(follower.stdout.readline())["identifier"] == f"oai:test:{name}"
        finally:
            follower.kill()


def test_a_follower_notices_that_the_store_was_replaced(portal, store):
    repository = portal.add()
    following = Store(store).changes(since=4, follow=True)
    shutil.rmtree(store)
    portal.harvest(repository.url)
    with pytest.raises(ModoaiError, match="replaced or restored"):
        next(following)


def test_a_read_only_store_in_an_earlier_format_says_what_to_do(portal, changes, modoai, store, monkeypatch):
    portal.add()
    to_format_1(store)
    monkeypatch.setattr(database, "is_read_only", lambda path: True)
    status, _, err = changes()
    assert status == 1 and "as the store's owner" in err
    assert [modoai("sources", flag, "--store", store).status for flag in ("--check", "--metrics")] == [0, 0]


def test_a_program_gets_the_same_changes_and_hits_as_the_commands(portal, changes, modoai, store):
    repository = portal.add()
    with Store(str(store)) as opened:
        assert [change._asdict() for change in opened.changes()] == changes("--json").lines
        assert len(list(opened.changes(date(2021, 1, 1), source=repository.url))) == 4
        printed = modoai("search", "tides", "--store", store, "--json").lines
        assert [hit._asdict() for hit in opened.search("tides")] == printed and len(printed) == 2
        assert len(opened.search("tides", limit=1)) == 1 and opened.search("") == []
        portal.put(repository, {"sea": {"title": "Sea urchins"}})
        portal.harvest()
        assert [hit.title for hit in opened.search("urchins")] == ["Sea urchins"]


def test_a_program_hears_of_its_mistakes_at_once(portal, store):
    with pytest.raises(ModoaiError, match="there is no store"):
        Store(store)
    portal.add()
    with pytest.raises(UsageError):
        Store(store).changes(since=99)
    with pytest.raises(UsageError):
        Store(store).search("tides", limit=0)


def test_reading_changes_and_checking_sources_load_no_index(portal, store):
    portal.add()
    program = (
        "import sys, modoai, modoai.cli\n"
        "list(modoai.Store(sys.argv[1]).changes())\n"
        "modoai.cli.main(['sources', '--check', '--store', sys.argv[1]])\n"
        "print([name for name in ('tantivy', 'whoosh', 'modoai.harvester.index', 'modoai.search.corpus')"
        " if name in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", program, store], text=True) == "[]\n"
