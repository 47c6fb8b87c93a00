"""`modoai harvest` against modoai's own provider."""

import os
import pty
import shutil
import sqlite3
import subprocess
import termios
import time

import pytest

from tests.support.repository import Repository
from tests.support.servers import MODOAI, free_port

FILES = {"a.html": "<title>Tides</title>spring neap", "b.txt": "puffins nest", "c.png": "png"}


@pytest.fixture
def site(make_site, host):
    site = make_site(FILES, page_bytes=2500)
    site.url = host(site)
    site.endpoint = f"{site.url}/modoai"
    return site


def test_a_harvest_is_incremental_and_its_index_follows(site, harvest, found):
    assert harvest(site.endpoint) == (3, 0, 0)
    assert harvest() == (0, 0, 0)
    site.write("b.txt", "gannets dive")
    site.write("d.txt", "puffins again")
    (site.root / "a.html").unlink()
    assert harvest() == (1, 1, 1)
    assert (found("puffin"), found("gannet"), found("neap")) == (["d.txt"], ["b.txt"], [])


def test_word_counts_are_taken_so_that_no_file_is_fetched(site, host, harvest, found, tmp_path):
    paths = []
    url = host(lambda environ, start: paths.append(environ["PATH_INFO"]) or site.app(environ, start))
    harvest(f"{url}/modoai")
    assert found("neap") == ["a.html"] and set(paths) == {"/modoai"}
    harvest(site.endpoint, "--index", "none", store=tmp_path / "bare")
    assert (found("neap", store=tmp_path / "bare"), found("tide", store=tmp_path / "bare")) == ([], ["a.html"])


def test_export_has_a_line_for_each_record_and_tombstone(site, harvest, modoai, store):
    harvest(site.endpoint)
    (site.root / "b.txt").unlink()
    harvest()
    page, gone, _ = modoai("export", "--store", store).lines
    assert list(page) == ["source", "identifier", "datestamp", "deleted", "sets", "metadata"]
    assert (page["source"], page["identifier"], page["sets"]) == (
        site.endpoint,
        f"{site.url}/a.html",
        ["mime:text:html"],
    )
    assert "<dc:title>Tides</dc:title>" in page["metadata"] and (gone["deleted"], gone["metadata"]) == (True, None)


def test_urls_prints_what_is_new_and_has_a_checkpoint_of_its_own(site, harvest, modoai, store):
    def urls():
        return modoai("harvest", site.endpoint, "--store", store, "--urls").out.replace(site.url, "").split()

    assert sorted(urls()) == ["/a.html", "/b.txt", "/c.png"]
    assert harvest(site.endpoint) == (3, 0, 0)
    time.sleep(1)
    site.write("new file.txt")
    (site.root / "b.txt").unlink()
    assert harvest() == (1, 0, 1)
    assert (urls(), urls()) == (["/new%20file.txt"], [])


def test_urls_that_nobody_read_are_printed_again(site, modoai, store):
    reader, writer = os.pipe()
    os.close(reader)
    lost = subprocess.run(
        [*MODOAI, "harvest", site.endpoint, "--store", store, "--urls"], stdout=writer, stderr=subprocess.PIPE
    )
    os.close(writer)
    assert (lost.returncode, lost.stderr) == (1, b"")
    assert len(modoai("harvest", site.endpoint, "--store", store, "--urls").out.split()) == 3


@pytest.mark.parametrize("narrow", [["--set", "mime:image"], ["--until", "2001-01-01"], ["--from", "2999-01-01"]])
def test_a_narrow_harvest_makes_a_later_one_skip_nothing(site, harvest, exported, narrow):
    harvest(site.endpoint, *narrow)
    assert len(exported()) < 3
    harvest(site.endpoint)
    assert len(exported()) == 3


def test_two_formats_share_a_record(site, harvest, found, modoai, store):
    harvest(site.endpoint)
    harvest(site.endpoint, "--format", "oai_didl")
    assert found("neap") == ["a.html"]
    assert "DIDL" in modoai("export", "--store", store, "--format", "oai_didl").lines[0]["metadata"]


def test_a_new_catalog_is_harvested_in_full_and_reconciled(site, harvest, found):
    harvest(site.endpoint)
    shutil.rmtree(site.state)
    (site.root / "b.txt").unlink()
    site.write("old.txt", "puffins", mtime=1e9)
    assert harvest()[::2] == (1, 1)
    assert found("puffins") == ["old.txt"]


def test_many_sources_share_a_store_and_a_dead_one_stops_no_other(site, make_site, host, modoai, store, found, waits):
    dead, other = f"http://127.0.0.1:{free_port()}/oai", host(make_site({"b.txt": "puffins too"}), "127.0.0.2")
    outcome = modoai("harvest", dead, site.endpoint, f"{other}/modoai?verb=Identify", "--store", store, "--json")
    assert outcome.status == 1 and "cannot connect" in outcome.err and sum(waits) < 5
    assert [(line["source"], line["added"], line["complete"]) for line in outcome.lines] == [
        (dead, 0, False),
        (site.endpoint, 3, True),
        (f"{other}/modoai", 1, True),
    ]
    assert found("puffins") == ["b.txt", "b.txt"]
    assert modoai("harvest", "--store", store).status == 0


@pytest.mark.parametrize("by", ["environment", "netrc"])
def test_a_user_gets_their_own_view_and_the_password_is_not_stored(
    site, harvest, exported, store, monkeypatch, tmp_path, by
):
    harvest(site.endpoint)
    site.write(".htaccess", site.accounts(ann="s3cret") + "<Files b.txt>\nRequire valid-user\n</Files>")
    if by == "netrc":
        (tmp_path / "netrc").write_text("machine 127.0.0.1 login ann password s3cret")
    else:
        monkeypatch.setenv("MODOAI_PASSWORD", "s3cret")
    harvest(site.endpoint, "--user", "ann")
    assert harvest(site.endpoint) == (0, 0, 1)
    assert len(exported()) == 3
    (site.root / "b.txt").unlink()
    harvest()
    assert len(exported()) == 2
    assert {b"s3cret" in file.read_bytes() for file in store.glob("store.*")} == {False}


def test_a_wrong_password_fails_and_loses_nothing(site, modoai, store, exported, monkeypatch):
    site.write(".htaccess", site.accounts(ann="right") + "<Files b.txt>\nRequire valid-user\n</Files>")
    for password, status, count in (("typo", 1, 0), ("right", 0, 3), ("typo", 1, 3)):
        monkeypatch.setenv("MODOAI_PASSWORD", password)
        outcome = modoai("harvest", site.endpoint, "--user", "ann", "--store", store)
        assert (outcome.status, len(exported())) == (status, count)
        assert ("refused the login" in outcome.err) == (password == "typo")


def test_a_password_goes_only_to_the_sources_of_its_user(site, host, modoai, store, monkeypatch):
    other = Repository()
    monkeypatch.setenv("MODOAI_PASSWORD", "pw")
    for arguments in ([host(other)], [site.endpoint, "--user", "ann"], ["--user", "ann"], []):
        assert modoai("harvest", *arguments, "--store", store).status == 0
    assert other.requests and not any(request.authorization for request in other.requests)


def test_a_site_that_moves_to_another_address_is_harvested_afresh(site, harvest, exported):
    harvest(site.endpoint)
    site.restart(base_url="https://example.org")
    assert harvest(site.endpoint + "/") == (3, 0, 3)
    assert [identifier.startswith("https://") for identifier in exported()] == [True] * 3


def test_a_terminal_gets_a_progress_bar(site, store):
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 80))
    subprocess.run(
        [*MODOAI, "harvest", site.endpoint, "--store", store], stdout=subprocess.DEVNULL, stderr=theirs, check=True
    )
    assert b"Harvesting" in os.read(ours, 10_000)
    os.close(ours), os.close(theirs)


def test_a_store_or_an_index_from_a_newer_modoai_is_refused(site, harvest, modoai, store):
    harvest(site.endpoint)
    (store / "index/tantivy/modoai.json").write_text('{"format": 99}')
    assert "upgrade modoai" in modoai("search", "x", "--store", store).err
    db = sqlite3.connect(store / "store.sqlite")
    db.execute("PRAGMA user_version = 99")
    db.close()
    outcome = modoai("export", "--store", store)
    assert outcome.status == 1 and "upgrade modoai" in outcome.err
