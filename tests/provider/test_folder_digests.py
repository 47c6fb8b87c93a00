"""A sweep skips the files of a folder whose digest is unchanged, and misses nothing by that."""

import pytest

from modoai.filters.hidden import Hidden, NameRules
from modoai.provider.catalog import catalog
from modoai.provider.catalog.writer import writing
from modoai.provider.files import folder_digest
from modoai.provider.scan import scanner


@pytest.fixture
def site(make_site):
    return make_site(["a.txt", "d/b.txt", "d/e/c.txt"])


@pytest.fixture
def judged(monkeypatch):
    names, hide_file = [], NameRules.hide_file
    monkeypatch.setattr(
        NameRules, "hide_file", lambda self, path, name: names.append(name) or hide_file(self, path, name)
    )
    return names


def test_only_the_folder_that_changed_is_judged_again(site, judged):
    site.write(".htaccess", "Options -Indexes")
    site.changes()
    judged.clear()
    site.write("d/e/c.txt", "other")
    assert site.changes() == {"/d/e/c.txt": True}
    assert set(judged) == {"c.txt"}


def test_a_rule_above_reaches_unchanged_folders(site):
    site.write(".htaccess", "# nothing yet")
    site.changes()
    site.write(".htaccess", "<Files c.txt>\nRequire all denied\n</Files>")
    assert site.changes() == {"/d/e/c.txt": False}


@pytest.mark.parametrize("wrapping", ["{}", "<Files *.txt>\n{}\n</Files>"])
def test_a_group_file_outside_the_root_reaches_them(site, wrapping):
    site.write("d/.htaccess", wrapping.format(site.accounts(ann="pw") + "Require group staff"))
    (site.folder / "groups").write_text("staff: ann")
    ann = site.visitor("ann:pw")
    assert len(ann.changes()) == 3
    (site.folder / "groups").write_text("staff: bob")
    assert ann.changes() == {"/d/b.txt": False, "/d/e/c.txt": False}


def test_a_symlink_follows_its_target_in_another_folder(site):
    (site.root / "link.txt").symlink_to("d/e/c.txt")
    site.changes()
    site.write("d/e/c.txt", "other")
    assert site.changes() == {"/d/e/c.txt": True, "/link.txt": True}


def test_a_folder_that_comes_back_as_it_was_is_offered_again(site):
    site.changes()
    (site.root / "d").rename(site.folder / "aside")
    assert site.changes() == {"/d/b.txt": False, "/d/e/c.txt": False}
    (site.folder / "aside").rename(site.root / "d")
    assert site.changes() == {"/d/b.txt": True, "/d/e/c.txt": True}


def test_a_doubt_is_logged_only_where_it_matters_and_keeps_only_its_folder_open(site, judged, caplog):
    login = "AuthType Basic\nAuthName A\nAuthUserFile /nonexistent\nRequire "
    site.write(".htaccess", login + "all granted")
    site.changes()
    assert not caplog.text
    site.write("d/e/.htaccess", login + "valid-user")
    site.changes()
    judged.clear()
    site.changes()
    assert "/nonexistent" in caplog.text and sorted(judged) == [".htaccess", "c.txt"]


def test_a_removed_folder_leaves_no_digest(site):
    (site.root / "empty").mkdir()
    site.changes()
    (site.root / "empty").rmdir()
    site.changes()
    with catalog.Catalog(site.state) as own:
        assert set(own.folder_digests("/")) == {"/", "/d/", "/d/e/"}


def test_entries_that_changed_during_the_sweep_give_no_digest(site, monkeypatch):
    site.changes()
    site.write("d/e/new.txt")
    commit = scanner.Scanner._commit_changes

    def commit_after_another(self):
        with catalog.Catalog(site.state) as own, writing(own) as writer:
            writer.remove("/d/e/c.txt")
        commit(self)

    with monkeypatch.context() as patch:
        patch.setattr(scanner.Scanner, "_commit_changes", commit_after_another)
        assert "/d/e/c.txt" not in site.paths()
    assert "/d/e/c.txt" in site.paths()


def test_a_new_process_judges_every_file_by_its_own_rules(site, monkeypatch):
    site.changes()
    monkeypatch.setattr(NameRules, "hide_file", lambda self, path, name: Hidden("new") if name == "c.txt" else None)
    site.restart()
    assert site.changes() == {"/d/e/c.txt": False}


def test_another_users_digests_do_not_count(site, judged, monkeypatch):
    site.changes()
    judged.clear()
    monkeypatch.setattr(folder_digest.os, "getgroups", lambda: [12345])
    assert site.changes() == {}
    assert sorted(judged) == ["a.txt", "b.txt", "c.txt"]
