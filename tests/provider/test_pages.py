"""Dynamic pages."""

import time
import uuid

import pytest
from werkzeug import Response

from tests.support.apps import Scripted

pytestmark = pytest.mark.on_both_interfaces


@pytest.fixture
def site(make_site):
    site = make_site({"a.txt": "a", "news.php": "<?php $password = 1;"}, Scripted)
    site.texts, site.listed = {"": "<title>Today</title>rain"}, ["/news.php"]
    site.wrapped.routes["/news.php"] = lambda request: Response(
        site.texts[request.args.get("day", "")], mimetype="text/html"
    )
    site.restart(pages=lambda: site.listed)
    return site


def test_a_page_is_exported_as_the_app_renders_it(site):
    assert site.paths(set="mime:text:html") == {"/news.php"}
    assert site.record("/news.php", "oai_didl").content == b"<title>Today</title>rain"
    record = site.record("/news.php", indexPrefix="tf_basic")
    assert (record.first("title"), record.terms) == ("Today", {"today": 1, "rain": 1})


def test_its_datestamp_moves_only_with_its_content(site):
    site.changes()
    time.sleep(1)
    assert site.changes() == {}
    site.texts[""] = "sun"
    assert site.changes() == {"/news.php": True}
    assert site.record("/news.php", "tf_basic").terms == {"sun": 1}


def test_pages_come_and_go_with_the_list(site):
    site.changes()
    site.texts["a b"], site.listed = "snow", ["/news.php?day=a b", "/no-such-page", "not a path"]
    assert site.changes() == {"/news.php": False, "/news.php?day=a%20b": True}
    assert site.record("/news.php?day=a%20b", "oai_didl").content == b"snow"


def test_a_script_that_the_app_does_not_run_stays_hidden(site):
    site.wrapped.routes.clear()
    assert site.paths() == {"/a.txt"}


def test_a_page_takes_the_place_of_a_file_at_its_url(site):
    site.changes()
    site.wrapped.routes["/a.txt"], site.listed = lambda request: Response("rendered"), ["/a.txt"]
    assert site.changes()["/a.txt"] and site.record("/a.txt", "oai_didl").content == b"rendered"


def test_each_caller_gets_their_own_rendering_under_the_sites_rules(site):
    site.wrapped.routes["/news.php"] = lambda request: Response(f"hello {request.cookies.get('user', 'you')}")
    ann = site.visitor(headers={"Cookie": "user=ann"})
    for _ in range(2):
        assert ann.record("/news.php", "tf_basic").terms == {"hello": 1, "ann": 1}
        assert site.record("/news.php", "tf_basic").terms == {"hello": 1, "you": 1}
    site.write(".htaccess", "<Files *.php>\nRequire all denied\n</Files>")
    assert site.paths() == {"/a.txt"}


def test_a_page_that_differs_every_time_does_not_make_a_list_endless(site):
    site.wrapped.routes["/news.php"] = lambda request: Response(uuid.uuid4().hex)
    site.restart(pages=["/news.php"], page_bytes=1)
    assert [len(site.headers("ListRecords")) for _ in range(2)] == [2, 2]


def test_a_callable_that_fails_gives_503_and_no_tombstones(site):
    site.changes()
    site.listed = None
    assert site.get("/modoai?verb=ListSets").status_code == 503
    site.listed = ["/news.php"]
    assert site.changes() == {}
