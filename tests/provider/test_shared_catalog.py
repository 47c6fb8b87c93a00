"""Servers with disks of their own and one catalog in PostgreSQL act as one repository."""

import os
import re
import shutil
import sqlite3
import sys
import time

import pytest
from werkzeug import Response

from modoai import ModOAI
from modoai.plugins import Extractor
from modoai.provider.catalog import postgres as postgres_catalog
from modoai.provider.catalog import servers
from modoai.provider.catalog.cache import ContentCache
from modoai.provider.scan import shared_refresher
from tests.support.apps import Scripted
from tests.support.postgres import PASSWORD
from tests.support.servers import eventually

LIST = "/modoai?verb=ListIdentifiers&metadataPrefix=oai_dc"
OLD_RELEASE = {"same.txt": "same", "edited.txt": "old", "removed.txt": "removed"}
NEW_RELEASE = {"same.txt": "same", "edited.txt": "new", "added.txt": "added"}


@pytest.fixture
def start(make_site, postgres, tmp_path, monkeypatch):
    """Starts one more server of the site, which has had a visitor and no harvester yet."""
    monkeypatch.setattr(servers, "LEASE_SECONDS", 1.0)
    monkeypatch.setattr(servers, "HANDOVER_SECONDS", 0)
    monkeypatch.setattr(shared_refresher, "HEARTBEAT_SECONDS", 0.1)

    def start_server(files, app=None, **options):
        server = make_site(files, app, **{"database": postgres.url, "site": str(tmp_path), **options})
        server.get("/same.txt")
        server.app._endpoint.refresher._has_joined.wait()
        return server

    return start_server


def changes(server, harvester, *arguments):
    """Goes on with one harvester's checkpoint at another server."""
    server.checkpoint = harvester.checkpoint
    found = server.changes(*arguments)
    harvester.checkpoint = server.checkpoint
    return found


def test_any_server_continues_the_tokens_of_another(start):
    first, second = start(OLD_RELEASE, page_bytes=1), start(OLD_RELEASE, page_bytes=1)
    assert first.ask("Identify").first("catalog") == second.ask("Identify").first("catalog")
    assert first.ask("Identify").first("deletedRecord") == "persistent"
    page, contents = first.ask("ListRecords", metadataPrefix="oai_didl"), []
    for server in (second, first):
        contents.append(page.content)
        page = server.ask("ListRecords", resumptionToken=page.token)
    assert sorted([*contents, page.content]) == [b"old", b"removed", b"same"] and not page.token
    assert first.get("/same.txt").headers["ETag"] == second.get("/same.txt").headers["ETag"]
    assert (
        len({server.record("/same.txt", "http_header").text.partition("<GetRecord>")[2] for server in (first, second)})
        == 1
    )


def test_a_server_that_does_not_scan_still_answers_with_the_latest_changes(start):
    follower, leader = start(OLD_RELEASE), start(OLD_RELEASE)
    follower.changes()
    for server in (follower, leader):
        server.write("edited.txt", "new")
    assert follower.changes("ListRecords", "oai_didl") == {"/edited.txt": True}


def test_a_new_server_with_the_same_files_changes_nothing(start):
    old = start(OLD_RELEASE)
    old.changes()
    old.stop()
    assert changes(start(OLD_RELEASE), old) == {}


def test_dates_follow_the_databases_clock(start, monkeypatch):
    server, real = start(OLD_RELEASE), time.time
    server.changes()
    for skew in (3600, -3600):
        monkeypatch.setattr(time, "time", lambda skew=skew: real() + skew)
        server.write("edited.txt", str(skew))
        assert server.changes() == {"/edited.txt": True}
        assert (
            abs(time.mktime(time.strptime(server.checkpoint, "%Y-%m-%dT%H:%M:%SZ")) - time.mktime(time.gmtime(real())))
            < 5
        )


@pytest.mark.parametrize("app", [None, Scripted])
def test_a_rolling_deploy_and_a_rollback_each_give_exactly_the_differences(start, app):
    old = start(OLD_RELEASE, app)
    harvester, watcher = old.visitor(), old.visitor(address="10.0.0.2")
    changes(old, harvester, "ListRecords", "oai_didl"), changes(old, watcher)
    new = start(NEW_RELEASE, app)
    for server in (old, new, old, new, old):
        pages = list(server.pages("ListRecords", "oai_didl", from_=watcher.checkpoint))
        sent = {header.path for page in pages for header in page.headers if not header.deleted}
        assert (sent, pages[-1].incomplete) == (
            (set(), True) if server is old else ({"/added.txt", "/edited.txt"}, False)
        )
    assert (
        old.get(f"/modoai?verb=GetRecord&metadataPrefix=oai_didl&identifier={old.base}/edited.txt").status_code == 503
    )
    assert changes(new, harvester) == {"/edited.txt": True, "/added.txt": True, "/removed.txt": False}
    new.stop()
    eventually(lambda: "/removed.txt" in old.paths())
    assert changes(old, harvester) == {"/edited.txt": True, "/added.txt": False, "/removed.txt": True}
    assert old.record("/edited.txt", "oai_didl").content == b"old"


def test_an_old_server_sends_no_words_of_its_own_version(start):
    old = start(OLD_RELEASE)
    assert old.record("/edited.txt", "tf_basic").terms == {"old": 1}
    start(NEW_RELEASE)
    (page,) = old.pages("ListRecords", "tf_basic")
    assert page.incomplete and page.terms == {"same": 1}


@pytest.mark.parametrize("option", [{"exclude": "same.txt"}, {"extractors": Extractor(bytes.decode, types="text/*")}])
def test_an_old_server_with_other_settings_undoes_nothing(start, option):
    old = start(OLD_RELEASE)
    old.paths()
    time.sleep(1)  # Changes within the second of an earlier response may be sent twice.
    new = start(OLD_RELEASE, **option)
    new.changes()
    assert old.get(LIST).status_code == 503 and new.changes() == {}


def test_an_old_server_does_not_take_away_new_pages(start):
    old, new = (start(OLD_RELEASE, Scripted, pages=pages) for pages in ([], ["/same.txt?new"]))
    assert "/same.txt?new" in new.changes()
    old.paths()
    assert all(new.changes().values()) and "/same.txt?new" in new.paths()


def test_an_old_server_does_not_report_a_new_page_as_deleted(start):
    old, new = (start(OLD_RELEASE, Scripted, pages=pages) for pages in ([], ["/new"]))
    new.wrapped.routes["/new"] = lambda request: Response("news")
    assert "/new" in new.paths()
    (page,) = old.pages()
    assert page.incomplete and "/new" not in [header.path for header in page.headers]


def test_a_new_server_that_cannot_scan_lets_an_older_one_lead(start, modoai, postgres, tmp_path):
    old = start(OLD_RELEASE)
    old.changes()
    empty = start({})
    assert empty.get(LIST).status_code == 503 and old.changes() == {}
    empty.stop()
    (tmp_path / "nothing").mkdir()
    outcome = modoai("scan", tmp_path / "nothing", "--state", postgres.url, "--site", tmp_path)
    assert outcome.status == 1 and "missing, unreadable or empty" in outcome.err


def test_a_path_that_is_too_long_for_the_database_is_hidden_and_logged(start, caplog):
    names = ["".join(chr(0x4E00 + (folder * 61 + letter) * 17) for letter in range(60)) for folder in range(14)]
    server = start({"a.txt": "a", "/".join(names): "deep"})
    assert server.paths() == {"/a.txt"} and "too long" in caplog.text


def test_a_server_whose_disk_is_wiped_goes_on(start):
    server = start(OLD_RELEASE)
    server.changes("ListRecords", "tf_basic")
    shutil.rmtree(server.app._folders.state())
    assert server.changes() == {} and server.record("/same.txt", "tf_basic").terms == {"same": 1}


def test_a_cache_that_fails_during_a_sweep_is_logged_without_a_traceback(start, monkeypatch, caplog):
    def fail(*arguments):
        raise sqlite3.OperationalError("disk I/O error")  # SQLite says so if its folder is wiped while it writes.

    monkeypatch.setattr(ContentCache, "move_to_digests", fail)
    assert len(start(OLD_RELEASE).paths()) == 3
    assert "disk I/O error" in caplog.text and "Traceback" not in caplog.text


def test_sites_in_one_database_are_kept_apart_by_their_base_urls(start):
    first = start(OLD_RELEASE, site=None, base_url="http://a.example")
    second = start(NEW_RELEASE, site=None, base_url="http://b.example")
    for server, files in ((first, OLD_RELEASE), (second, NEW_RELEASE), (first, OLD_RELEASE)):
        assert {header.path[1:] for header in server.headers()} == set(files)


def test_the_endpoint_gives_503_while_the_database_is_down_and_then_goes_on(start, postgres, caplog):
    old, new = start(OLD_RELEASE), start(NEW_RELEASE)
    new.changes()
    postgres.stop()
    try:
        assert new.get(LIST).status_code == 503 and new.get("/edited.txt").text == "new"
        time.sleep(servers.LEASE_SECONDS)
    finally:
        postgres.start()
    assert changes(old, new) == new.changes() == {}
    assert "cannot be used" in caplog.text and PASSWORD not in caplog.text


@pytest.mark.filterwarnings("ignore:.*use of fork")
def test_a_forked_worker_has_connections_of_its_own(start):
    server = start(OLD_RELEASE)
    server.changes()
    if (child := os.fork()) == 0:
        os._exit(0 if len(server.paths()) == 3 else 1)
    assert os.waitpid(child, 0)[1] == 0 and server.changes() == {}


def test_a_poll_takes_a_few_queries_however_many_files_there_are(start, monkeypatch):
    server = start({f"d{number % 50}/{number}.txt": str(number) for number in range(1200)})
    server.changes(), server.changes()
    queries, execute = [], postgres_catalog.PostgresConnection.execute
    monkeypatch.setattr(
        postgres_catalog.PostgresConnection, "execute", lambda *given: queries.append(given[1]) or execute(*given)
    )
    assert server.changes() == {}
    # Heartbeats and the waiting for the leader depend on the time that passes, so they are not counted.
    assert len([query for query in queries if not re.search("servers|NOTIFY|clock_timestamp", query)]) <= 12


def test_a_catalog_is_moved_with_its_id_tokens_and_tombstones(make_site, start, postgres, modoai, tmp_path):
    old = make_site(OLD_RELEASE, page_bytes=1)
    old.paths()
    (old.root / "removed.txt").unlink()
    old.changes()
    headers, token = old.headers(), next(old.pages()).token
    command = ["move-catalog", old.root, "--state", old.state, "--to", postgres.url, "--site", tmp_path]
    outcome = modoai(*command)
    assert outcome.status == 0 and "2 files" in outcome.out and PASSWORD not in outcome.out
    new = start({"same.txt": "same", "edited.txt": "old"})
    assert new.headers() == headers and new.ask("ListIdentifiers", resumptionToken=token).headers == headers[1:]
    assert new.ask("Identify").first("catalog") == old.ask("Identify").first("catalog")
    assert "Modoai-Restored" not in new.get(LIST, headers={"If-Modoai-Last-Seen": old.checkpoint}).headers
    assert "Modoai-Restored" in new.get(LIST, headers={"If-Modoai-Last-Seen": "2020-01-01T00:00:00Z"}).headers
    assert "already has a catalog" in modoai(*command).err


def test_a_newer_format_is_refused(start, postgres, tmp_path, caplog):
    server = start(OLD_RELEASE)
    server.paths()
    postgres.execute(f"UPDATE {postgres_catalog.schema_name(str(tmp_path))}.format SET version = 99")
    postgres_catalog._idle.clear()
    assert server.get(LIST).status_code == 503 and "upgrade modoai" in caplog.text


def test_the_state_may_come_from_the_environment(make_site, postgres, modoai, monkeypatch):
    site = make_site(OLD_RELEASE)
    monkeypatch.setenv("MODOAI_STATE", postgres.url)
    outcome = modoai("scan", site.root, "--site", site.folder)
    assert "3 files in the catalog at postgresql://127.0.0.1" in outcome.out and PASSWORD not in outcome.out


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"state": "postgresql://ann:pass@word@db/site"}, "malformed"),
        ({"state": "postgresql://ann:pass%word@db/site"}, "malformed"),
        ({"state": "host=db password=word"}, "as a URL"),
        ({"state": "'postgresql://ann:password@db/site'"}, "as a URL"),
        ({"state": "mysql://ann:password@db/site"}, "postgresql://"),
        ({"state": "postgresql://ann:password@db/site", "compare": "stat"}, "only content"),
    ],
)
def test_a_state_that_cannot_work_is_named_without_its_password(options, message):
    with pytest.raises(ValueError, match=message) as refusal:
        ModOAI(None, "public", **options)
    assert "word" not in str(refusal.value).replace("in a password", "")


def test_a_missing_driver_says_how_to_install_it(monkeypatch):
    monkeypatch.delattr("modoai.provider.catalog.postgres")
    monkeypatch.setitem(sys.modules, "modoai.provider.catalog.postgres", None)
    with pytest.raises(ValueError, match=r"modoai\[postgres\]"):
        ModOAI(None, "public", state="postgresql://db/site")
