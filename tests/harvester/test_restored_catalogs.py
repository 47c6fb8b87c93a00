"""A site and its catalog go back to a backup, or the catalog is lost. The harvester's copies follow."""

import shutil
import sqlite3
import time
from contextlib import closing
from importlib import resources

import pytest
from warcio import ArchiveIterator

from modoai import database
from modoai.harvester.store import catalogs
from modoai.harvester.store.catalogs import KnownCatalog
from modoai.harvester.store.store import Store
from modoai.protocol.headers import RESTORED

FILES = {"edited.txt": "heron", "removed.txt": "otter", "same.txt": "plover"}


class RestorableSite:
    """A served site with one record on each page. `before_request` is called with the query of each request."""

    def __init__(self, site, host, monkeypatch):
        self.site = site
        self.before_request = lambda query: None
        self.added_headers = []
        self.url = host(self) + "/modoai"
        self._seconds_ahead = 0
        real_time = time.time
        monkeypatch.setattr(time, "time", lambda: real_time() + self._seconds_ahead)
        self.start()

    def __call__(self, environ, start_response):
        self.before_request(environ["QUERY_STRING"])
        return self.site.app(environ, lambda status, headers: start_response(status, headers + self.added_headers))

    def start(self, **options):
        self.wait()
        self.site.restart(page_bytes=1, **options)

    def wait(self):
        self._seconds_ahead += 5

    def back_up(self):
        shutil.copytree(self.site.root, self.site.folder / "saved")
        self._copy_catalog(self.site.state / "catalog.sqlite", self.site.folder / "saved.sqlite")
        self.wait()

    def change(self):
        self.site.write("edited.txt", "walrus")
        self.site.write("added.txt", "narwhal")
        (self.site.root / "removed.txt").unlink()
        self.wait()

    def restore(self):
        shutil.rmtree(self.site.root)
        shutil.copytree(self.site.folder / "saved", self.site.root)
        self._copy_catalog(self.site.folder / "saved.sqlite", self.site.state / "catalog.sqlite")
        self.start()

    def _copy_catalog(self, source, target):
        with closing(sqlite3.connect(source)) as reader, closing(sqlite3.connect(target)) as writer:
            reader.backup(writer)


@pytest.fixture
def served(make_site, host, monkeypatch):
    return RestorableSite(make_site(FILES), host, monkeypatch)


def texts(folder):
    return {path.name: path.read_text() for path in folder.rglob("*.txt")}


def names(identifiers):
    return {identifier.rpartition("/")[2] for identifier in identifiers}


def replayed(warc):
    """The files that a reader of the WARC file ends up with."""
    files = {}
    with warc.open("rb") as stream:
        for record in ArchiveIterator(stream):
            name = record.rec_headers.get("WARC-Target-URI", "").rpartition("/")[2]
            if record.rec_type == "response":
                files[name] = record.content_stream().read().decode()
            elif record.rec_type == "metadata":
                del files[name]
    return files


def roll_back(served, harvest_once):
    harvest_once()
    served.back_up()
    served.change()
    harvest_once()
    served.restore()


def test_the_store_and_the_index_follow_a_restore(served, harvest, modoai, store, found):
    roll_back(served, lambda: harvest(served.url))
    served.site.write("later.txt", "curlew")
    served.site.changes()  # Another harvester comes first.
    served.wait()
    outcome = modoai("harvest", served.url, "--store", store)
    assert outcome.status == 0 and "gone back in time" in outcome.err
    hits = [found(word) for word in ("heron", "otter", "curlew", "walrus", "narwhal")]
    assert hits == [["edited.txt"], ["removed.txt"], ["later.txt"], [], []]
    served.wait()
    outcome = modoai("harvest", served.url, "--store", store)
    assert (outcome.status, outcome.err) == (0, "") and "0 added, 0 updated, 0 deleted" in outcome.out


def test_outputs_that_were_not_in_the_run_that_noticed_follow_too(served, harvest, modoai, store, tmp_path):
    archives = ["--mirror", tmp_path / "mirror", "--bag", tmp_path / "bag", "--warc", tmp_path / "site.warc"]

    def harvest_each():
        harvest(served.url)
        harvest(served.url, *archives)
        return names(modoai("harvest", served.url, "--store", store, "--urls").out.split())

    roll_back(served, harvest_each)
    assert harvest_each() == set(FILES)
    assert texts(tmp_path / "mirror") == texts(tmp_path / "bag/data") == replayed(tmp_path / "site.warc") == FILES


def test_a_rolled_back_variant_in_another_format_does_not_win(served, harvest, exported, tmp_path):
    served.site.write("returned.txt")
    harvest(served.url)
    (served.site.root / "returned.txt").unlink()
    harvest(served.url)
    served.back_up()
    served.change()
    served.site.write("returned.txt")
    harvest(served.url, "--mirror", tmp_path / "mirror")
    served.restore()
    harvest(served.url)
    by_name = {identifier.rpartition("/")[2]: xml for identifier, xml in exported().items()}
    assert "returned.txt" not in by_name and by_name["edited.txt"].startswith("<oai_dc:dc")


def test_deletions_after_a_restore_keep_to_the_limit(served, harvest, modoai, store, exported):
    roll_back(served, lambda: harvest(served.url))
    for _ in range(2):
        assert modoai("harvest", served.url, "--store", store, "--max-deletions", "0").status == 1
        assert "added.txt" in names(exported())
    harvest(served.url)
    assert names(exported()) == set(FILES)


def test_a_list_with_dates_loses_what_was_rolled_back(served, harvest, tmp_path):
    config = tmp_path / "sources.toml"
    config.write_text(f'[[sources]]\nurl = "{served.url}"\nfrom = "2001-01-01"\n')
    arguments = ["--config", config, "--mirror", tmp_path / "mirror"]
    roll_back(served, lambda: harvest(*arguments))
    harvest(*arguments)
    assert texts(tmp_path / "mirror") == FILES


def test_a_restore_is_noticed_after_a_run_that_failed(served, harvest, modoai, store, exported):
    harvest(served.url)
    served.back_up()
    served.change()
    served.added_headers = [("Modoai-Incomplete", "true")]
    assert modoai("harvest", served.url, "--store", store).status == 1
    assert "added.txt" in names(exported())
    served.added_headers = []
    served.restore()
    harvest(served.url)
    assert names(exported()) == set(FILES)


@pytest.mark.parametrize("pages_before", [1, 2])
def test_a_restore_between_two_pages_starts_the_source_again(served, harvest, found, exported, pages_before):
    harvest(served.url)
    served.back_up()
    served.change()
    tokens = []

    def restore_once(query):
        if "resumptionToken" in query:
            tokens.append(query)
            if len(tokens) == pages_before:
                served.restore()

    served.before_request = restore_once
    harvest(served.url)
    assert names(exported()) == set(FILES) and found("heron") == ["edited.txt"]


def test_a_site_that_always_says_restored_fails(served, modoai, store):
    served.added_headers = [(RESTORED, "true")]
    outcome = modoai("harvest", served.url, "--store", store)
    assert outcome.status == 1 and "must share one catalog" in outcome.err
    assert "must share one catalog" in modoai("sources", "--store", store).out


def test_a_lost_catalog_that_comes_back_from_a_backup_is_harvested_in_full(served, harvest, tmp_path):
    mirror = ["--mirror", tmp_path / "mirror"]
    harvest(served.url, *mirror)
    served.back_up()
    served.change()
    harvest(served.url, *mirror)
    served.start(state=tmp_path / "empty")
    harvest(served.url)
    served.restore()
    harvest(served.url, *mirror)
    assert texts(tmp_path / "mirror") == FILES


def test_a_mirror_follows_a_site_that_loses_its_catalog_with_each_deploy(served, harvest, modoai, store, tmp_path):
    mirror = tmp_path / "mirror"
    served.start(state=tmp_path / "first", first_scan="now")
    assert served.site.ask("Identify").first("deletedRecord") == "no"
    harvest(served.url, "--mirror", mirror)
    served.change()
    served.start(state=tmp_path / "second", first_scan="now")
    outcome = modoai("harvest", served.url, "--store", store, "--mirror", mirror)
    assert outcome.status == 0 and "catalog is new" in outcome.err and "back in time" not in outcome.err
    assert texts(mirror) == texts(served.site.root)
    (served.site.root / "same.txt").unlink()
    assert harvest(served.url, "--mirror", mirror) == (0, 0, 1)
    assert texts(mirror) == texts(served.site.root)


def test_a_store_in_format_1_sends_the_latest_date_of_its_checkpoints(tmp_path):
    schema = (resources.files("modoai.harvester.store") / "store.sql").read_text()
    checkpoints = [
        (1, "a", "lost http://site/modoai", "2026-01-01T00:00:00Z", None),
        (1, "b", "present http://site/modoai 0a1b2c", "2026-01-02T00:00:00Z", "2026-01-04T00:00:00Z"),
        (1, "c", "present http://site/modoai", "2026-01-03T00:00:00Z", None),
        (2, "a", "0a1b2c", "2026-01-05T00:00:00Z", None),
    ]
    with closing(database.connect(tmp_path / "store.sqlite", schema, 1)) as db:
        db.executemany("INSERT INTO checkpoints VALUES (?, ?, '', '', '', '', '', ?, ?, NULL, ?, NULL)", checkpoints)
    with Store(tmp_path) as store:
        assert catalogs.get(store, 1) == KnownCatalog("present", "2026-01-04T00:00:00Z")
        assert catalogs.get(store, 2) == KnownCatalog()
