"""What the Sitemap leaves out, and how it keeps to its time."""

import hashlib
import itertools
import threading
import time

import pytest
from lxml import etree
from werkzeug import Response
from werkzeug.utils import redirect

from modoai.provider import endpoint
from modoai.provider.access import batch_size, recheck
from modoai.provider.content import reader
from modoai.provider.files import digests
from modoai.provider.sitemaps import documents, parts
from tests.provider.test_sitemaps import assert_valid, fetch, locations
from tests.support.apps import Scripted, status

pytestmark = pytest.mark.on_both_interfaces

LONG = "<p>Words. " * 300
LEFT_OUT = {
    "a.html": ('<META NAME="ROBOTS" CONTENT="NOINDEX, FOLLOW">', "noindex"),
    "b.html": (f"<body>{LONG}<meta content=none name=robots>", "noindex"),
    "b16.html": ('<meta name="robots" content="noindex">'.encode("utf-16"), "noindex"),
    "c/index.html": ('<meta http-equiv="refresh" content="0; url=../kept/">', "redirects to ../kept/"),
    "d.html": ("<noscript><meta http-equiv=Refresh content=\"1;URL='/kept/'\"></noscript>", "redirects"),
    "e.html": ('<script>window.location.replace("/kept/" + location.hash)</script>', "redirects"),
    "f.html": ('<meta name="description" content="a > b"><link href="/kept/" rel="canonical">', "canonical"),
    "g.html": ('<base href="/kept/"><link rel=canonical href="./">', "canonical"),
    "404.html": ("<title>My site</title>", "error page"),
    "de/500.html": ("<title>Fehler</title>", "error page"),
    "404/index.html": ("<title>My site</title>", "error page"),
    "1.0/404.html": ("<title>My site</title><h1>404 - Not found</h1>", "error page"),
    "oops.html": ("<title>Page not found | My site</title>", "error page"),
    "sitemap.xml.gz": (b"\x1f\x8b", "sitemap"),
    "posts.xml": ('<?xml version="1.0"?>\n<!-- made -->\n<urlset xmlns="urn:x"/>', "sitemap"),
    "app.min.js.map": ("{}", "source map"),
    "jquery.min.map": ('{"version":3,"sources":["a.js"]}', "source map"),
    "drafts/index.html": ("draft", "robots.txt"),
    "café.pdf": ("x", "robots.txt"),
}
KEPT = {
    "kept/index.html": '<link rel="canonical" href="http://localhost/kept/">',
    "sitemap.html": "<title>Site map</title>",
    "issues/404.html": "<title>Issue 404</title>",
    "api/error.html": "<title>Error</title>",
    "clock.html": '<meta http-equiv="refresh" content="5">',
    "session.html": '<meta http-equiv="refresh" content="1800; url=/logout">',
    "nojs.html": f'<noscript><meta http-equiv="refresh" content="0; url=/plain"></noscript>{LONG}',
    "comment.html": '<!-- <meta name="robots" content="noindex"> --><script>"<meta name=robots content=none>"</script>',
    "body.html": '<body><link rel="canonical" href="/kept/">',
    "preview.html": '<meta name="robots" content="max-image-preview: none">',
    "feed.xml": "<feed><urlset/></feed>",
    "world.map": "rect /a 0,0 9,9",
    "drafts/open.txt": "x",
    "robots.txt": "\ufeffUser-agent: otherbot\r\nDisallow: /\r\n\r\nuser-agent: *\r\nDisallow: /drafts/ # no\r\n"
    "Allow: /drafts/open\r\nDisallow: /caf%C3%A9*.pdf$\r\n",
}


def sitemap(site, name="sitemap"):
    """The URL paths of a list, from all of its parts."""
    root = fetch(site, f"/modoai/{name}.xml")
    lists = [fetch(site, part) for part in locations(root)] if root.tag.endswith("index") else [root]
    return sorted(path for each in lists for path in locations(each))


@pytest.fixture
def site(make_site):
    return make_site(KEPT | {name: content for name, (content, _) in LEFT_OUT.items()})


def test_it_has_only_what_a_search_engine_should_index(site):
    assert sitemap(site) == sorted("/" + name.removesuffix("index.html") for name in KEPT)


def test_the_other_lists_have_every_file(site):
    assert sitemap(site, "resourcelist") == sitemap(site, "changelist") == sorted(site.paths())
    site.restart(sitemap="all")
    assert sitemap(site) == sorted(site.paths()) and len(site.paths()) == len(KEPT) + len(LEFT_OUT)


def test_the_audit_gives_the_reasons_and_warns_of_disallowed_files(site, modoai):
    lines = {line["path"][1:]: line for line in modoai("audit", site.root, "--json").lines}
    assert {name for name, line in lines.items() if line["in_sitemap"]} == set(KEPT)
    assert [name for name, (_, reason) in LEFT_OUT.items() if reason not in lines[name]["sitemap_reason"]] == []
    assert {name for name, line in lines.items() if line["warning"]} == {"drafts/index.html", "café.pdf"}


def test_a_canonical_link_to_another_host_is_logged_with_the_repair(make_site, caplog):
    site = make_site({"index.html": '<link rel="canonical" href="https://example.org/">'})
    assert sitemap(site) == [] and "set it as `base_url`" in caplog.text
    site.restart(base_url="https://example.org")
    assert sitemap(site) == ["https://example.org/"]


@pytest.mark.parametrize(
    ("name", "value", "is_listed"),
    [
        ("X-Robots-Tag", "noarchive, noindex", False),
        ("X-Robots-Tag", "unavailable_after: 2030-01-01T00:00:00, none", False),
        ("X-Robots-Tag", "otherbot: noindex, nofollow", True),
        ("Link", '</a.css>; rel=preload, <http://localhost/b.html>; rel="canonical"', False),
        ("Link", "</a.pdf>; rel=canonical", True),
        ("Refresh", "0; url=/b.html", False),
    ],
)
def test_the_apps_headers_count(make_site, name, value, is_listed):
    site = make_site({"a.pdf": "x"}, Scripted)
    site.wrapped.routes["/a.pdf"] = lambda request: Response("x", headers={name: value})
    assert sitemap(site) == ["/a.pdf"] * is_listed


def test_htaccess_can_say_noindex_and_name_error_pages(make_site):
    site = make_site(["index.html", "a.pdf", "b.txt", "d/sorry.html", "d/c.pdf", "closed/e.txt"])
    noindex = '<IfModule mod_headers.c>\nHeader always set X-Robots-Tag "noindex, nofollow"\n</IfModule>\n'
    errors = "ErrorDocument 403 /d/sorry.html\nErrorDocument 404 /index.html\n"
    site.write(".htaccess", f"{errors}<FilesMatch \\.pdf$>\n{noindex}</FilesMatch>")
    site.write("d/.htaccess", "<Files c.pdf>\nHeader unset X-Robots-Tag\n</Files>")
    site.write("closed/.htaccess", noindex)
    assert sitemap(site) == ["/", "/b.txt", "/d/c.pdf"]


def test_robots_txt_is_the_one_that_the_app_serves(make_site):
    site = make_site(["a.txt", "b.txt"], Scripted, robots=True)
    site.wrapped.routes["/robots.txt"] = lambda request: redirect("/static/robots.txt")
    site.wrapped.routes["/static/robots.txt"] = lambda request: Response("User-agent: *\nDisallow: /b")
    assert sitemap(site) == ["/a.txt"]
    site.wrapped.routes["/robots.txt"] = status(500)
    assert site.get("/modoai/sitemap.xml").status_code == 503


def test_an_address_is_listed_once(make_site):
    site = make_site({"d/index.html": "<title>D</title>"}, Scripted, pages=["/d/"])
    site.wrapped.routes["/d/"] = lambda request: Response("<title>D</title>", mimetype="text/html")
    assert site.paths() == {"/d/", "/d/index.html"} and sitemap(site) == ["/d/"]


def test_resourcesync_is_found_at_its_well_known_address_only_on_request(make_site):
    site = make_site(["a.txt"])
    assert site.get("/.well-known/resourcesync").status_code == 404
    site.restart(robots=True)
    assert locations(fetch(site, "/.well-known/resourcesync")) == ["/modoai/capabilitylist.xml"]


@pytest.fixture
def news(make_site):
    site = make_site(["a.txt"], Scripted, pages=[f"/news?id={n}" for n in range(24)])
    site.delay, site.text = 0, "rain"
    site.wrapped.routes["/news"] = lambda request: (
        time.sleep(site.delay) or Response(site.text, 403 if request.args["id"] == "7" else 200)
    )
    return site


def test_each_page_is_rendered_once_and_an_edit_shows_in_its_lastmod(news):
    before = fetch(news, "/modoai/sitemap.xml").findall("{*}url/{*}lastmod")[-1].text
    news.wrapped.asked.clear()
    sitemap(news)
    assert news.wrapped.asked.count("/news") == 24
    time.sleep(1)
    news.text = "sun"
    assert fetch(news, "/modoai/sitemap.xml").findall("{*}url/{*}lastmod")[-1].text > before


@pytest.mark.on_both_catalogs
@pytest.mark.parametrize("name", ["sitemap", "resourcelist", "changelist"])
def test_a_slow_app_gets_an_index_whose_parts_have_every_page(news, monkeypatch, name):
    expected = sorted(news.paths())
    news.delay = 0.004
    monkeypatch.setattr(documents, "QUICK_SECONDS", 0)
    monkeypatch.setattr(documents, "WHOLE_SECONDS", 0.05)
    monkeypatch.setattr(parts, "PART_SECONDS", 0.04)
    index = fetch(news, f"/modoai/{name}.xml")
    assert index.tag.endswith("sitemapindex") and b"news" not in etree.tostring(index)
    assert_valid(index)
    assert sitemap(news, name) == expected and len(expected) == 24


def test_a_batch_ends_when_its_time_is_up_and_the_lists_stay_whole(news, monkeypatch):
    expected = news.paths()
    monkeypatch.setattr(batch_size, "MOST_BATCH_SECONDS", 0)
    assert news.paths() == set(sitemap(news)) == expected
    for name, value in {"QUICK_SECONDS": 0, "MOST_SECONDS": 0}.items():
        monkeypatch.setattr(documents, name, value)
    monkeypatch.setattr(parts, "_SAMPLE_SECONDS", 0)
    news.wrapped.asked.clear()
    assert fetch(news, "/modoai/sitemap.xml").tag.endswith("sitemapindex")
    assert len(news.wrapped.asked) == 1


def test_a_recheck_whose_time_is_up_does_not_finish_its_batch(news, monkeypatch):
    news.restart(pages=[f"/news?id={n}" for n in range(24)], app_timeout=None)
    news.paths()
    monkeypatch.setattr(batch_size, "MOST_BATCH_SECONDS", 0)
    monkeypatch.setattr(recheck, "FOREGROUND_SECONDS", 0)
    news.wrapped.asked.clear()
    assert not news.paths(from_="2999-01-01") and news.wrapped.asked == ["/a.txt"]


@pytest.mark.parametrize("name", ["sitemap", "resourcelist", "changelist"])
def test_a_list_that_runs_out_of_time_becomes_an_index(news, monkeypatch, name):
    expected = sorted(news.paths())
    with monkeypatch.context() as patch:
        patch.setattr(endpoint, "APP_SECONDS", 0)
        patch.setattr(parts, "PART_SECONDS", 16)
        index = fetch(news, f"/modoai/{name}.xml")
    assert index.tag.endswith("sitemapindex")
    assert sorted(path for part in locations(index) for path in locations(fetch(news, part))) == expected


def test_the_change_list_is_chronological_although_a_page_changes_while_it_is_written(make_site):
    site, versions = make_site(["a.txt"], Scripted, pages=["/first", "/second"]), itertools.count()
    site.wrapped.routes["/first"] = lambda request: Response(f"version {next(versions)}")
    site.wrapped.routes["/second"] = lambda request: Response("the same")
    site.paths()
    with site.catalog() as catalog:  # The recheck, which would find the change before the list begins, is not due.
        catalog.db.execute("UPDATE visitors SET recheck_due = ?", (catalog.time() + 60,))
    changes = fetch(site, "/modoai/changelist.xml")
    dates = changes.xpath("//@datetime")
    assert dates == sorted(dates) and locations(changes)[-1] == "/first"


def test_a_list_gets_past_slow_refusals_in_several_requests(news, monkeypatch):
    news.wrapped.routes["/news"] = lambda request: (
        time.sleep(0.02) or Response("x", 200 if request.args["id"] == "9" else 403)
    )
    news.paths()
    monkeypatch.setattr(endpoint, "APP_SECONDS", 0.2)
    query = "/modoai?verb=ListIdentifiers&metadataPrefix=oai_dc&set=mime:text"
    responses = [news.get(query) for _ in range(6)]
    assert "Modoai-Busy" in responses[0].headers or "</resumptionToken>" in responses[0].text
    assert any("/news?id=9" in response.text for response in responses)


def test_a_large_file_is_hashed_in_the_background(make_site, monkeypatch):
    content = b"x" * (digests.LARGE_FILE_BYTES + 1)
    site, may_finish, compute = make_site({"a.bin": content}), threading.Event(), digests.compute_checksums
    monkeypatch.setattr(digests, "compute_checksums", lambda *given: may_finish.wait(30) and compute(*given))
    monkeypatch.setattr(reader.ContentReader.__init__, "__defaults__", (0.05, None))
    assert site.get("/modoai/resourcelist.xml").headers["Modoai-Busy"]
    may_finish.set()
    site.app._folders.digests.wait_for_background()
    assert f"md5:{hashlib.md5(content).hexdigest()}" in site.get("/modoai/resourcelist.xml").text
