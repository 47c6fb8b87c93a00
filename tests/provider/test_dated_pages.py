"""Dynamic pages that say when they change."""

import threading
import time
import uuid
from datetime import UTC, date, datetime, timedelta, timezone

import pytest
from werkzeug import Response

from modoai.provider.access import recheck
from tests.support.apps import Scripted, status
from tests.support.servers import eventually

pytestmark = pytest.mark.on_both_interfaces

NOON = datetime(2024, 5, 1, 12, tzinfo=UTC)


def is_rechecking():
    return any(lock.locked() for lock in recheck._background.values())


@pytest.fixture
def site(make_site, monkeypatch):
    monkeypatch.setattr(recheck, "HEAD_START_SECONDS", 0)
    site = make_site(["a.txt"], Scripted)
    site.listed, site.render = [("/news", NOON)], lambda request: Response(uuid.uuid4().hex)
    site.wrapped.routes["/news"] = lambda request: site.render(request)
    site.restart(pages=lambda: site.listed)
    yield site
    eventually(lambda: not is_rechecking())


@pytest.mark.on_both_catalogs
@pytest.mark.parametrize(
    ("first", "same", "later"),
    [
        (NOON, NOON.astimezone(timezone(timedelta(hours=2))), NOON + timedelta(microseconds=1)),
        (date(2024, 5, 1), date(2024, 5, 1), date(2020, 1, 1)),
        ("rev 1 2", "rev 1 2", ""),
        (7, "7", 8),
    ],
)
def test_a_page_changes_with_its_lastmod_and_only_then(site, first, same, later):
    site.listed = [("/news", first)]
    assert site.changes()["/news"]
    site.listed = [["/news", same]]
    assert site.changes() == {}
    site.listed = [("/news", later)]
    assert site.changes() == {"/news": True}
    assert site.get("/modoai/browse?verb=ListRecords&metadataPrefix=oai_dc&order=newest").status_code == 200


@pytest.mark.parametrize("other", [None, NOON, NOON + timedelta(days=9)])
def test_a_page_that_is_listed_twice_changes_with_either_lastmod(site, other):
    site.listed = [("/news", NOON), ("/news", other)]
    site.changes()
    site.listed.reverse()
    assert site.changes() == {}
    site.listed = [("/news", NOON + timedelta(days=1)), ("/news", other)]
    assert site.changes() == {"/news": True}


def test_the_lastmod_is_the_records_date_and_its_first_datestamp(site):
    record = site.record("/news")
    assert record.first("date") == record.first("datestamp") == "2024-05-01T12:00:00Z"


def test_a_page_that_is_added_with_an_old_lastmod_is_not_missed(site):
    site.listed = []
    site.changes()
    site.listed = [("/news", NOON)]
    assert site.changes()["/news"]


def test_a_poll_waits_for_no_page_and_a_lost_page_still_gets_its_tombstone(site):
    site.changes()
    may_render = threading.Event()
    site.render = lambda request: may_render.wait(4) and Response("no", 403)
    assert "/news" not in site.changes() and is_rechecking()
    may_render.set()
    eventually(lambda: not is_rechecking())
    assert site.changes()["/news"] is False


def test_the_app_is_asked_before_a_page_is_named(site):
    site.paths()
    site.render = status(403)
    assert site.paths() == {"/a.txt"} and "/news" not in site.get("/modoai/sitemap.xml").text


@pytest.mark.parametrize("folder", ["", "p/", "p/q/"])
def test_new_rules_apply_although_the_list_is_the_same(site, folder):
    site.wrapped.routes["/p/q/r/"] = status(200)
    site.listed = [("/p/q/r/", NOON)]
    assert site.changes()["/p/q/r/"]
    site.write(f"{folder}.htaccess", "Require all denied")
    assert site.changes()["/p/q/r/"] is False


@pytest.mark.parametrize("item", [("news", NOON), ("/news", NOON, 1), (NOON, "/news"), 5])
def test_a_malformed_item_is_refused_at_once(site, item):
    with pytest.raises(ValueError, match=r"pages: .* is neither a URL path"):
        site.restart(pages=[item])


@pytest.mark.parametrize(
    ("markup", "headers"),
    [
        ("It is {}", {"ETag": 'W/"1"'}),
        ("It is {}", {"Last-Modified": "Wed, 01 May 2024 12:00:00 GMT"}),
        ('<input type="hidden" name="csrfmiddlewaretoken" value="{}">', {}),
        ('<meta content="{0}" name="csrf-token"><script nonce="{0}">', {}),
        ("""<body hx-headers='{{"X-CSRFToken": "{}"}}'>""", {}),
    ],
)
def test_a_bare_path_is_unchanged_while_its_validator_or_all_but_its_tokens_is(site, markup, headers):
    site.listed, site.render = ["/news"], lambda request: Response(markup.format(uuid.uuid4().hex), headers=headers)
    site.changes()
    assert site.changes() == {}
    site.render = lambda request: Response(markup.format(uuid.uuid4().hex) + "More")
    assert site.changes() == {"/news": True}


def test_a_last_modified_of_this_very_second_hides_no_edit(site):
    headers = {"Last-Modified": time.strftime("%a, %d %b %Y %H:%M:%S GMT", time.gmtime(time.time() + 30))}
    site.listed, site.render = ["/news"], lambda request: Response("rain", headers=headers)
    site.changes()
    site.render = lambda request: Response("sun", headers=headers)
    assert site.changes() == {"/news": True}
