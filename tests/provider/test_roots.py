"""Several roots, and per-user folders."""

import shutil

import pytest


def test_roots_stand_under_their_prefixes_and_a_shadowed_file_is_listed_once(make_site):
    site = make_site({"main/a.txt": "a", "main/docs/b.txt": "shadowed", "main/modoai": "x", "other/b.txt": "b"})
    site.restart(root={"/": site.root / "main", "docs": site.root / "other", "/x/é/": site.root / "other"})
    assert sorted(header.path for header in site.headers()) == ["/a.txt", "/docs/b.txt", "/x/%C3%A9/b.txt"]
    assert site.record("/docs/b.txt", "oai_didl").content == site.get("/docs/b.txt").data == b"b"


def test_a_root_inside_another_keeps_the_rules_above_it(make_site):
    site = make_site(["a.txt", "p/deep/b.txt"])
    site.write("p/.htaccess", site.accounts(ann="pw") + "Require valid-user")
    site.restart(root={"/": site.root, "/alias": site.root / "p/deep"})
    assert site.paths() == {"/a.txt"}
    assert site.visitor("ann:pw").paths() == {"/a.txt", "/p/deep/b.txt", "/alias/b.txt"}


@pytest.fixture
def homes(make_site):
    site = make_site(["www/a.txt", "home/ann/public_html/b.txt", "home/ann/diary.txt", "home/bob/notes.txt"])
    site.restart(root={"/": site.root / "www", "/~*": site.root / "home/*/public_html"})
    assert site.changes() == {"/a.txt": True, "/~ann/b.txt": True}
    return site


def test_users_come_and_go(homes):
    homes.write("home/bob/public_html/c.txt")
    shutil.rmtree(homes.root / "home/ann")
    assert homes.changes() == {"/~bob/c.txt": True, "/~ann/b.txt": False}
    assert homes.get("/~bob/c.txt").status_code == 200


def test_a_user_cannot_link_their_way_into_anothers_home(homes):
    (homes.root / "home/bob/public_html").symlink_to("../ann")
    (homes.root / "home/ann/public_html/notes.txt").symlink_to("../../bob/notes.txt")
    assert homes.changes() == {}
    assert homes.get("/~bob/diary.txt").status_code == homes.get("/~../www/a.txt").status_code == 404


def test_homes_that_are_unmounted_get_no_tombstones(homes):
    (homes.root / "home").rename(homes.root / "away")
    (page,) = homes.pages()
    assert page.incomplete and [header.path for header in page.headers] == ["/a.txt"]
