"""A tombstone names a file, so only those get one to whom a response could have shown that file."""

import time

import pytest

from modoai import ModOAI
from modoai.provider.catalog import catalog
from modoai.provider.files.folders import SiteFolders
from modoai.provider.scan import scanner
from modoai.provider.web.middleware import settings_for
from tests.support.servers import served

LIST = "/modoai?verb=ListIdentifiers&metadataPrefix=oai_dc"


@pytest.fixture
def site(make_site):
    site = make_site(["open.txt"])
    site.changes()
    return site


def sweep(site):
    """What a watcher does between requests."""
    with catalog.Catalog(site.state) as opened:
        settings = settings_for({"root": site.root, "state": site.state})
        list(scanner.Scanner(settings, SiteFolders(settings), opened).sweep())


@pytest.mark.parametrize("rule", ["Require all denied", "Require valid-user", "No such directive"])
def test_a_folder_that_is_copied_in_before_its_htaccess_leaves_no_names(site, rule):
    site.write("hr/secret.txt")
    sweep(site)
    site.ask("ListMetadataFormats")
    site.write("hr/.htaccess", site.accounts(ann="pw") + rule)
    (page,) = site.pages()
    assert [header.path for header in page.headers] == ["/open.txt"] and not page.incomplete
    assert site.record("/hr/secret.txt").error == "idDoesNotExist"


def test_a_file_that_came_and_went_between_requests_leaves_no_name(site):
    file = site.write("upload.txt")
    sweep(site)
    file.unlink()
    assert site.changes() == {}


def test_an_htaccess_that_is_missing_for_a_moment_leaves_no_names_and_loses_no_tombstone(site):
    rules, ann = site.accounts(ann="pw") + "Require valid-user", site.visitor("ann:pw")
    htaccess = site.write("hr/.htaccess", rules)
    secret = site.write("hr/secret.txt")
    ann.changes()
    htaccess.unlink()
    sweep(site)
    site.write("hr/.htaccess", rules)
    sweep(site)
    secret.unlink()
    assert (site.changes(), ann.changes()) == ({}, {"/hr/secret.txt": False})


def test_a_file_that_is_removed_while_a_response_reads_it_gets_its_tombstone(site, monkeypatch):
    file, entries = site.write("new.txt"), catalog.Catalog.entries

    def remove_after_reading(*arguments):
        found = entries(*arguments)
        if found and file.exists():
            file.unlink()
            sweep(site)
        return found

    monkeypatch.setattr(catalog.Catalog, "entries", remove_after_reading)
    assert (site.changes() | site.changes()) == {"/new.txt": False}


@pytest.mark.on_both_catalogs
def test_a_mistake_in_an_htaccess_gives_neither_record_nor_tombstone(site, caplog):
    site.write("d/a.txt")
    site.changes()
    htaccess = site.write("d/.htaccess", "No such directive")
    (page,) = site.pages()
    assert [header.path for header in page.headers] == ["/open.txt"] and page.incomplete
    assert "d/.htaccess" in caplog.text
    htaccess.unlink()
    assert site.changes() == {"/d/a.txt": True}


def test_a_password_file_that_cannot_be_read_gives_no_tombstones(site, caplog):
    site.write("d/.htaccess", site.accounts(ann="pw") + "Require valid-user")
    site.write("d/a.txt")
    ann = site.visitor("ann:pw")
    ann.changes()
    (site.folder / "users").rename(site.folder / "aside")
    (page,) = ann.pages()
    assert [header.path for header in page.headers] == ["/open.txt"] and page.incomplete
    assert "/d/a.txt is left for later" in caplog.text and "cannot be read" in caplog.text
    assert not next(site.pages()).incomplete
    (site.folder / "aside").rename(site.folder / "users")
    assert ann.changes() == {"/d/a.txt": True}


def test_the_log_names_the_files_under_a_maintenance_rule(site, caplog):
    site.write(".htaccess", "RewriteEngine On\nRewriteRule ^ - [R=503,L]")
    assert next(site.pages()).incomplete
    assert "/open.txt is left for later" in caplog.text and ".htaccess:2" in caplog.text


def test_a_mistake_that_no_harvest_met_changes_nothing(site):
    htaccess = site.write(".htaccess", "No such directive")
    assert site.changes() == {}
    htaccess.unlink()
    assert site.changes() == {}


def test_two_sites_with_different_base_urls_cannot_share_a_state(make_site, caplog):
    first = make_site(["index.html", "a.txt"], base_url="http://a.example")
    first.changes()
    second = make_site(["index.html", "a.txt"], base_url="http://b.example", state=first.state)
    assert second.get(LIST).status_code == 503 and "Give each its own `state`" in caplog.text
    assert first.changes() == {}


@pytest.mark.parametrize("restarted", [False, True])
def test_two_roots_cannot_take_turns(make_site, caplog, restarted):
    first = make_site(["a.txt"])
    first.paths()
    second = make_site(["b.txt"], state=first.state)
    second.paths()
    if restarted:
        first.restart()
    assert first.get(LIST).status_code == 503 and "take turns" in caplog.text


def test_a_site_that_already_runs_does_not_take_a_state_over(make_site):
    first = make_site(["a.txt"])
    second = make_site(["b.txt"], state=first.state)
    first.paths()
    assert second.get(LIST).status_code == 503 and first.paths() == {"/a.txt"}


def test_a_site_with_other_files_waits_until_the_running_one_has_stopped(make_site, modoai, store):
    first = make_site(["a.txt"])
    with served(first.root, "--state", first.state) as url:
        assert modoai("harvest", url, "--store", store).status == 0
        second = make_site(["b.txt"], state=first.state)
        assert second.get(LIST).status_code == 503
    assert second.paths() == {"/b.txt"}


@pytest.mark.parametrize("base_url", [None, "http://localhost"])
def test_a_root_may_move_to_a_new_release_and_back(make_site, base_url):
    site = make_site(["v1/index.html", "v1/old.txt", "v2/index.html", "v2/new.txt"])
    for release, gone, added in [
        ("v1", None, "/old.txt"),
        ("v2", "/old.txt", "/new.txt"),
        ("v1", "/new.txt", "/old.txt"),
    ]:
        site.app = ModOAI(None, site.root / release, state=site.state, base_url=base_url)
        assert site.changes() == {"/index.html": True, added: True} | ({gone: False} if gone else {})


def test_a_site_may_get_a_new_base_url(site):
    for base_url in ("http://a.example", "https://b.example"):
        site.restart(base_url=base_url)
        assert site.paths() == {"/open.txt"}


def test_a_response_date_that_is_pinned_in_the_future_is_logged(site, monkeypatch, caplog):
    real = time.time
    with monkeypatch.context() as jump:
        jump.setattr(time, "time", lambda: real() + 86_400)
        site.changes()
    assert "stands still" not in caplog.text
    site.changes()
    assert "responseDate stands still" in caplog.text and "catalog.sqlite" in caplog.text
