"""Roots that are missing, empty or unreadable, beside others that are not."""

import errno
import os
import shutil

import pytest

from modoai.protocol.headers import INCOMPLETE
from modoai.provider.access.visibility import Visibility
from modoai.provider.scan import refresher
from tests.support.apps import Scripted, only_for, status
from tests.support.servers import eventually

LIST = "/modoai?verb=ListIdentifiers&metadataPrefix=oai_dc"
FILES = ["static/a.txt", "media/b.txt", "media/deep/c.txt"]


def with_two_roots(site, /, **options):
    site.restart(root={"/static": site.root / "static", "/media": site.root / "media"}, **options)
    return site


def lose(site):
    (site.root / "media").rename(site.folder / "away")


def bring_back(site):
    """The files get new inodes, as on a disk that is mounted again."""
    shutil.copytree(site.folder / "away", site.root / "media", dirs_exist_ok=True)


def is_incomplete(visitor):
    return any(page.incomplete for page in visitor.pages(from_=visitor.checkpoint))


def test_a_root_that_has_never_held_files_is_empty_and_is_logged_once(make_site, caplog):
    site = with_two_roots(make_site(["static/a.txt"]))
    assert site.changes() == {"/static/a.txt": True} and not is_incomplete(site)
    assert caplog.text.count("is missing") == 1
    site.write("media/b.txt")
    assert site.changes() == {"/media/b.txt": True}


def test_a_root_that_is_lost_while_a_list_is_written_makes_it_incomplete(make_site, monkeypatch):
    site = with_two_roots(make_site(FILES))
    site.changes()
    check_lost_roots = Visibility.check_lost_roots

    def lose_after_the_check(visibility):
        monkeypatch.setattr(Visibility, "check_lost_roots", check_lost_roots)
        check_lost_roots(visibility)
        lose(site)
        site.get(LIST)

    monkeypatch.setattr(Visibility, "check_lost_roots", lose_after_the_check)
    response = site.get(LIST)
    assert "b.txt" not in response.text and response.headers[INCOMPLETE] == "true"


def test_the_commands_accept_a_configured_root_that_is_missing(make_site, modoai):
    site = make_site(["a.txt"])
    (site.folder / "modoai.toml").write_text('root = {"/" = "public", "/media" = "uploads"}\nstate = "state"')
    outcome = modoai("scan", "--config", site.folder / "modoai.toml")
    assert outcome.status == 0 and "1 file" in outcome.out


@pytest.mark.on_both_catalogs
def test_a_lost_root_stops_no_other_and_its_changes_come_when_it_returns(make_site):
    site = with_two_roots(make_site([*FILES, "media/same.txt"]))
    site.changes()
    lose(site)
    site.write("static/new.txt")
    assert site.changes() == {"/static/new.txt": True} and is_incomplete(site)
    assert site.get("/modoai?verb=ListMetadataFormats&identifier=http://localhost/media/b.txt").status_code == 503
    assert site.get("/modoai/resourcelist.xml").status_code == 503
    (site.folder / "away/b.txt").write_text("edited")
    (site.folder / "away/deep/c.txt").unlink()
    bring_back(site)
    assert site.changes().items() >= {"/media/b.txt": True, "/media/deep/c.txt": False}.items()
    assert not is_incomplete(site)


@pytest.mark.parametrize("state", ["missing", "empty", "unreadable"])
def test_files_that_return_unchanged_are_not_sent_again(make_site, state):
    site = with_two_roots(make_site(FILES))
    site.changes()
    lose(site)
    if state != "missing":
        site.write("media/.keep" if state == "empty" else "media/b.txt")
        (site.root / "media").chmod(0o755 if state == "empty" else 0)
    assert site.changes() == {} and is_incomplete(site)
    if state != "missing":
        (site.root / "media").chmod(0o755)
    bring_back(site)
    assert site.changes() == {} and not is_incomplete(site)


def test_a_first_harvest_while_a_root_is_lost_gets_its_files_later(make_site):
    site = with_two_roots(make_site(FILES))
    site.changes()
    lose(site)
    late = site.visitor()
    assert late.changes() == {"/static/a.txt": True}
    bring_back(site)
    assert late.changes() == {"/media/b.txt": True, "/media/deep/c.txt": True}


@pytest.mark.parametrize("next_file", [".modoai-empty", "new.txt"])
@pytest.mark.parametrize("is_watched", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_the_last_file_gets_its_tombstone_once_the_root_is_not_empty(make_site, monkeypatch, next_file, is_watched):
    if is_watched:
        monkeypatch.setattr(refresher, "SLOW_SWEEP_SECONDS", -1)
        monkeypatch.setattr("modoai.provider.scan.watcher.PAUSE_FACTOR", 1e6)
    site = with_two_roots(make_site(FILES[:2]))
    site.changes()
    (site.root / "media/b.txt").unlink()
    assert eventually(lambda: is_incomplete(site)) and site.changes() == {}
    site.write(f"media/{next_file}")
    assert eventually(site.changes)["/media/b.txt"] is False and not is_incomplete(site)


@pytest.mark.parametrize("protection", ["htaccess", "app"])
def test_only_callers_who_may_hold_its_records_learn_that_a_root_is_lost(make_site, protection):
    site = with_two_roots(make_site(FILES[:2], app=Scripted))
    if protection == "app":
        site.wrapped.routes["/media/b.txt"] = only_for("ann")
    else:
        site.write("media/.htaccess", site.accounts(ann="pw") + "Require valid-user")
    ann = site.visitor("ann:pw", headers={"Cookie": "user=ann"})
    assert "/media/b.txt" in ann.changes() and site.paths() == {"/static/a.txt"}
    lose(site)
    assert is_incomplete(ann) and not is_incomplete(site)
    assert site.record("/media/b.txt").error == "idDoesNotExist"


@pytest.mark.parametrize("files", [FILES, FILES[:1]], ids=["with files", "with rules only"])
def test_pages_below_a_lost_root_keep_their_protection(make_site, files):
    site = make_site(files, app=Scripted)
    site.write("media/members/.htaccess", site.accounts(ann="pw") + "Require valid-user")
    pages = ["/news", "/media/open", "/media/members/old"]
    site.wrapped.routes = dict.fromkeys([*pages, "/today", "/media/members/new"], status(200))
    ann = with_two_roots(site, pages=lambda: pages).visitor("ann:pw")
    assert "/media/members/old" in ann.changes()
    lose(site)
    pages += ["/today", "/media/members/new"]
    assert ann.changes() == {"/today": True} and is_incomplete(ann)
    assert site.paths() == {"/static/a.txt", "/news", "/today", "/media/open"}
    bring_back(site)
    assert ann.changes()["/media/members/new"] and not is_incomplete(ann)
    assert not any("members" in header.path for header in site.headers())


def test_a_root_below_the_prefix_of_a_lost_one_goes_on(make_site):
    site = make_site(FILES)
    site.restart(root={"/": site.root / "media", "/deep/static": site.root / "static"})
    site.changes()
    lose(site)
    (site.root / "static/a.txt").rename(site.root / "static/b.txt")
    assert site.changes() == {"/deep/static/a.txt": False, "/deep/static/b.txt": True}


@pytest.mark.slow
def test_a_new_server_that_lacks_a_root_leads_only_once_it_has_it(make_site, postgres, tmp_path):
    shared = {"state": postgres.url, "site": str(tmp_path), "base_url": "http://localhost"}
    old = with_two_roots(make_site(FILES), **shared)
    old.changes()
    new = with_two_roots(make_site(["static/a.txt", "static/new.txt"]), **shared)
    assert new.paths() == {f"/{name}" for name in FILES} and not is_incomplete(old)
    shutil.copytree(old.root / "media", new.root / "media")
    assert eventually(old.changes) == {"/static/new.txt": True}


def test_a_failing_disk_stops_only_its_own_root(make_site, monkeypatch):
    site = with_two_roots(make_site(FILES, app=Scripted), pages=["/news"])
    site.wrapped.routes["/news"] = status(200)
    site.changes()

    def failing_on_media(function):
        def call(path, *arguments, **options):
            if str(path).endswith("media"):
                raise OSError(errno.ESTALE, "Stale file handle")
            return function(path, *arguments, **options)

        return call

    for name in ("open", "stat", "scandir"):
        monkeypatch.setattr(os, name, failing_on_media(getattr(os, name)))
    (page,) = site.pages()
    assert page.incomplete and {header.path for header in page.headers} == {"/static/a.txt", "/news"}


def test_a_site_that_has_lost_all_it_had_gives_503(make_site):
    site = with_two_roots(make_site(FILES))
    site.changes()
    site.root.rename(site.folder / "away")
    assert site.get(LIST).status_code == 503
