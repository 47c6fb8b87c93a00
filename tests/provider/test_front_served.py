"""Roots that a server in front of the wrapped app serves."""

import pytest

from modoai import ModOAI
from tests.support.apps import Guarded, only_for, status

pytestmark = pytest.mark.on_both_interfaces


@pytest.fixture
def site(make_site):
    site = make_site(["static/a.txt", "media/b.txt"], app=Guarded)
    site.wrapped.routes["/media/b.txt"] = only_for("ann")
    return configured(site)


def configured(site, **options):
    site.restart(root={"/static": site.root / "static", "/media": site.root / "media"}, **options)
    return site


def test_the_app_is_not_asked_but_the_other_rules_apply(site):
    for name in ("secret.key", "draft.txt", "closed/c.txt", "paid.txt"):
        site.write(f"media/{name}")
    site.write("media/closed/.htaccess", "Require all denied")
    configured(site, front_served="media", exclude="draft.txt", index_only="paid.txt")
    assert site.paths("ListRecords", "oai_didl") == {"/static/a.txt", "/media/b.txt"}
    assert site.paths("ListRecords", "tf_basic") == {"/static/a.txt", "/media/b.txt", "/media/paid.txt"}
    assert set(site.wrapped.asked) == {"/static/a.txt"}


def test_a_page_below_the_prefix_is_still_asked_for(site):
    site.wrapped.routes |= {"/media/open": status(200), "/media/closed": status(403)}
    configured(site, front_served="/media/", pages=["/media/open", "/media/closed"])
    assert site.paths() == {"/static/a.txt", "/media/b.txt", "/media/open"}


def test_a_deleted_file_gets_a_tombstone(site):
    site.write("media/c.txt")
    configured(site, front_served="/media/").changes()
    (site.root / "media/c.txt").unlink()
    assert site.changes() == {"/media/c.txt": False}


@pytest.mark.on_both_catalogs
def test_turning_the_option_on_and_off_reaches_harvesters(site):
    assert site.changes() == {"/static/a.txt": True}
    assert configured(site, front_served="/media/").changes() == {"/media/b.txt": True}
    # The first server's thread may still be ending. With the same settings, this one would count as a worker of that
    # older server, and could not lead a shared catalog at once.
    assert configured(site, exclude="unused").changes() == {"/media/b.txt": False}


def test_turning_it_on_shows_no_tombstone_of_a_file_that_was_private(site):
    ann = site.visitor(headers={"Cookie": "user=ann"})
    ann.changes()
    (site.root / "media/b.txt").rename(site.root / "media/.modoai-empty")
    assert ann.changes() == {"/media/b.txt": False}
    configured(site, front_served="/media/")
    assert [header.path for header in site.headers()] == ["/static/a.txt"]
    assert ("/media/b.txt", True) in [(header.path, header.deleted) for header in ann.headers()]


def test_an_outage_of_the_app_is_recognised_among_many_files_of_the_front_server(site):
    for number in range(150):
        site.write(f"media/{number}.txt")
    configured(site, front_served="/media/").changes()
    site.wrapped.guard = status(404)
    for query in (
        f"verb=ListIdentifiers&metadataPrefix=oai_dc&from={site.checkpoint}",
        "verb=ListMetadataFormats&identifier=http://localhost/static/none.txt",
    ):
        assert site.get(f"/modoai?{query}").status_code == 503
    site.wrapped.guard = lambda request: None
    assert site.changes() == {}


def test_per_user_folders_are_named_by_their_pattern(make_site):
    site = make_site(["ann/www/a.txt"], app=Guarded)
    site.restart(root={"/~*": site.root / "*/www"}, front_served=["/~*"])
    assert site.paths() == {"/~ann/a.txt"} and not site.wrapped.asked


@pytest.mark.parametrize("prefix", ["/media/deep", "/other", "", 5])
def test_a_prefix_that_is_not_a_root_is_refused(tmp_path, prefix):
    with pytest.raises(ValueError, match="front_served"):
        ModOAI(None, {"/": tmp_path, "/media": tmp_path}, front_served=[prefix])
