"""Content decides what has changed, and a catalog that is lost or restored does not hide a change."""

import shutil
import threading
import time

import pytest

from modoai.plugins import Extractor
from modoai.provider.content import reader
from modoai.provider.content.runner import ExtractionRunner
from modoai.provider.files import digests
from modoai.provider.scan import scanner
from tests.support.apps import Scripted
from tests.support.servers import eventually

OLD = 1_000_000_000
FILES = {"a.html": "<title>Tides</title>high", "d/b.txt": "waves", "empty.txt": ""}


def redeploy(site, **changes):
    """Writes every file afresh, as a build or a checkout does."""
    shutil.rmtree(site.root)
    for name, content in (FILES | changes).items():
        site.write(name, content)


@pytest.fixture
def site(make_site):
    site = make_site()
    for name, content in FILES.items():
        site.write(name, content, mtime=OLD)
    return site


@pytest.fixture
def extracted(monkeypatch):
    tasks, submit = [], ExtractionRunner.submit
    monkeypatch.setattr(ExtractionRunner, "submit", lambda *arguments: tasks.append(1) or submit(*arguments))
    return tasks


def metadata(site):
    pages = [page for prefix in ("oai_dc", "http_header") for page in site.pages("ListRecords", prefix)]
    return [page.text.partition("<ListRecords>")[2] for page in pages] + [site.get("/modoai/sitemap.xml").text]


@pytest.mark.on_both_catalogs
def test_the_same_bytes_keep_their_records_and_are_not_read_again(site, extracted):
    before, tag = metadata(site), site.get("/a.html").headers["ETag"]
    site.changes()
    extracted.clear()
    redeploy(site)
    assert site.changes() == {} and metadata(site) == before and extracted == []
    assert site.get("/a.html").headers["ETag"] == tag and tag in before[1].replace("&quot;", '"')


@pytest.mark.on_both_catalogs
def test_a_redeploy_sends_only_its_differences(site):
    site.changes()
    redeploy(site, **{"d/b.txt": "WAVES", "new.txt": "new"})
    assert site.changes() == {"/d/b.txt": True, "/new.txt": True}


def test_a_redeploy_behind_an_app_sends_nothing(make_site):
    site = make_site(FILES, Scripted)
    site.changes()
    redeploy(site)
    assert site.changes() == {} and len(site.paths("ListRecords", "oai_didl")) == 3


def test_new_rules_for_the_same_bytes_are_a_change_that_keeps_the_date(site):
    ann = site.visitor("ann:pw")
    ann.changes()
    redeploy(site, **{"d/.htaccess": site.accounts(ann="pw") + "Require valid-user"})
    assert ann.changes() == {"/d/b.txt": True} and ann.record("/d/b.txt").first("date") == "2001-09-09T01:46:40Z"


def test_stat_counts_every_write(site):
    site.restart(compare="stat")
    site.changes()
    redeploy(site)
    assert site.changes() == dict.fromkeys(["/a.html", "/d/b.txt", "/empty.txt"], True)


@pytest.mark.on_both_catalogs
def test_a_renamed_or_copied_file_is_not_read_again(site, extracted):
    site.paths("ListRecords", "tf_basic")
    extracted.clear()
    (site.root / "d").rename(site.root / "e")
    shutil.copy(site.root / "a.html", site.root / "copy.html")
    assert site.record("/copy.html").first("title") == "Tides"
    assert site.record("/e/b.txt", "tf_basic").terms == {"waves": 1} and extracted == []


def test_the_same_bytes_under_another_type_are_read_as_that_type(make_site):
    site = make_site(dict.fromkeys(["a.html", "a.txt"], "<b>bold</b>"))
    assert site.record("/a.html", "tf_basic").terms == {"bold": 1}
    assert site.record("/a.txt", "tf_basic").terms == {"b": 2, "bold": 1}


def test_the_same_bytes_under_another_extractor_are_read_by_that_one(make_site):
    extractors = [Extractor(lambda content: "whole", urls="/a/*"), Extractor(lambda content: "redacted", urls="/b/*")]
    site = make_site(dict.fromkeys(["a/f.txt", "b/f.txt"], "same"), extractors=extractors)
    assert [site.record(f"/{folder}/f.txt", "tf_basic").terms for folder in "ab"] == [{"whole": 1}, {"redacted": 1}]


def test_the_words_of_a_deleted_file_leave_the_cache(site):
    site.paths("ListRecords", "tf_basic")
    redeploy(site, **{"a.html": "other"})
    (site.root / "d/b.txt").unlink()
    site.paths()
    with site.catalog() as catalog:
        keys = {key for (key,) in catalog.db.execute("SELECT path FROM findings")}
        assert keys == {catalog.entry("/empty.txt").cache_key}


def test_content_that_was_sent_and_then_changed_back_is_sent_again(site, monkeypatch):
    site.changes()
    with monkeypatch.context() as patch:
        patch.setattr(site.app._endpoint.refresher, "wait_until_fresh", lambda *arguments, **options: None)
        site.write("d/b.txt", "other")
        assert next(site.pages("ListRecords", "oai_didl", set="mime:text:plain")).content == b"other"
    site.write("d/b.txt", "waves")
    assert site.changes() == {"/d/b.txt": True}


@pytest.fixture
def slow_hashing(monkeypatch):
    """Every file with content counts as large, and is hashed only while this event is set."""
    allowed, hash_file = threading.Event(), digests._hash
    monkeypatch.setattr(digests, "LARGE_FILE_BYTES", 0)
    monkeypatch.setattr(digests, "_hash", lambda file: (not file.size or allowed.wait()) and hash_file(file))
    monkeypatch.setattr(scanner, "HASHING_SECONDS", 0.05)
    monkeypatch.setattr(reader.ContentReader.__init__, "__defaults__", (0.05, None))
    yield allowed
    allowed.set()


def test_no_request_waits_for_large_files_to_be_hashed(site, slow_hashing):
    site.restart(inline_limit=0)
    assert len(site.changes()) == 3
    assert site.get(f"/modoai?verb=GetRecord&metadataPrefix=oai_didl&identifier={site.base}/a.html").status_code == 503
    slow_hashing.set()
    with site.catalog() as catalog:
        eventually(lambda: not catalog.reload_status().lacks_digests)
    assert site.record("/a.html", "oai_didl").first("digest")

    slow_hashing.clear()
    redeploy(site, **{"d/b.txt": "WAVES", ".htaccess": "<Files a.html>\nRequire all denied\n</Files>"})
    assert site.changes() == {"/a.html": False}
    slow_hashing.set()
    assert eventually(site.changes) == {"/d/b.txt": True}


def test_a_file_that_is_opened_while_it_is_hashed_shows_nothing_of_its_old_content(site, slow_hashing):
    slow_hashing.set()
    htaccess = site.write(".htaccess", site.accounts(ann="pw") + "Require valid-user")
    assert site.visitor("ann:pw").record("/a.html").first("title") == "Tides"
    with site.catalog() as catalog:
        eventually(lambda: not catalog.reload_status().lacks_digests)
    site.visitor("ann:pw").record("/a.html")
    slow_hashing.clear()
    site.write("a.html", FILES["a.html"].replace("Tides", "XXXXX"))
    htaccess.unlink()
    assert site.record("/a.html").first("title") == "XXXXX"


def test_a_file_that_cannot_be_hashed_does_not_stop_the_list(site, monkeypatch, caplog):
    def fail(file):
        raise OSError(5, "Input/output error")

    monkeypatch.setattr(digests, "_hash", fail)
    assert len(site.paths()) == 3 and "cannot be hashed" in caplog.text


def test_what_was_extracted_before_the_file_was_hashed_is_kept(site, slow_hashing, extracted):
    site.paths("ListRecords", "tf_basic")
    extracted.clear()
    slow_hashing.set()
    eventually(lambda: not any(thread.name == "modoai-backfill" for thread in threading.enumerate()))
    site.paths("ListRecords", "tf_basic")
    assert extracted == []


def test_another_extractor_version_still_reads_the_file_again(site):
    site.changes()
    site.restart(extractors=[Extractor(lambda content: "fixed", types="text/plain")])
    assert site.changes() == {"/d/b.txt": True, "/empty.txt": True}
    assert site.record("/d/b.txt", "tf_basic").terms == {"fixed": 1}


def test_a_container_with_an_empty_state_hides_no_edit(site):
    site.restart(first_scan="now")
    site.changes()
    site.write("a.html", "edited", mtime=OLD)
    site.restart(first_scan="now", state=site.folder / "next container")
    assert site.changes()["/a.html"] and site.changes() == {}
    assert site.ask("Identify").first("deletedRecord") == "no"
    (site.root / "a.html").unlink()
    assert [header.deleted for header in site.headers()] == [False, False]
    assert site.record("/a.html").error == "idDoesNotExist"


def test_a_restored_catalog_says_so_to_a_harvester_that_has_seen_later(site):
    def is_restored(date):
        return "Modoai-Restored" in site.get("/modoai?verb=Identify", headers={"If-Modoai-Last-Seen": date}).headers

    early = next(site.pages()).date
    shutil.copytree(site.state, site.folder / "backup")
    site.write("new.txt")
    late = next(site.pages()).date
    assert early < late and not is_restored(early) and not is_restored(late)
    shutil.rmtree(site.state)
    (site.folder / "backup").rename(site.state)
    (site.root / "new.txt").unlink()
    time.sleep(2)
    site.paths()
    assert is_restored(late) and not is_restored(early) and not is_restored("yesterday")


@pytest.mark.on_both_catalogs
def test_restamp_sends_every_record_and_tombstone_again(site, modoai):
    site.changes()
    (site.root / "a.html").unlink()
    site.changes()
    options = [word for name, value in site._catalog.items() for word in (f"--{name}", value)]
    assert "2 records" in modoai("restamp", site.root, *options).out
    assert site.changes() == {"/a.html": False, "/d/b.txt": True, "/empty.txt": True}


def test_restamp_refuses_a_folder_with_no_catalog(site, modoai):
    outcome = modoai("restamp", site.root, "--state", site.folder / "mistyped")
    assert outcome.status == 2 and "has no catalog" in outcome.err
