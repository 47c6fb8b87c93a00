"""`modoai notify`, against a mock of an IndexNow endpoint on loopback."""

import sqlite3
import time
from contextlib import closing

import pytest
from werkzeug import Request, Response
from werkzeug.utils import redirect

from modoai.harvester.indexnow import endpoint
from modoai.harvester.store.store import FILE_NAME
from tests.support.apps import Scripted
from tests.support.servers import free_port
from tests.support.website import Website, index, page, urlset

KEY = "0123-abcd-EF"
NEWER = "2021-01-01"


class Engine:
    """Gives the `answers` in turn, and then 200."""

    def __init__(self, host):
        self.answers, self.posts, self.accepted = [], [], []
        self.url = host(self) + "/indexnow"

    def __call__(self, environ, start_response):
        request = Request(environ)
        assert (request.method, request.content_type) == ("POST", "application/json; charset=utf-8")
        self.posts.append(request.json)
        answer = self.answers.pop(0) if self.answers else 200
        if answer in (200, 202):
            self.accepted += request.json["urlList"]
        return (answer if isinstance(answer, Response) else Response(status=answer))(environ, start_response)

    def take(self):
        """The paths that were accepted since the last call."""
        taken, self.accepted = self.accepted, []
        return sorted("/" + url.split("/", 3)[3] for url in taken)


@pytest.fixture
def engine(host):
    return Engine(host)


@pytest.fixture
def site(host):
    website = Website(host, a="one", b="two", c="three")
    website.files[f"/{KEY}.txt"] = f"{KEY}\n"
    return website


@pytest.fixture
def notify(modoai, store, engine):
    def run(url, *flags, key=KEY, to=engine.url):
        return modoai("notify", url, "--key", key, "--store", store, "--endpoint", to, *flags)

    return run


@pytest.fixture
def notified(site, notify, engine):
    """A site whose pages have all been sent."""
    assert (notify(site.url).status, len(engine.take())) == (0, 3)
    return site


def test_the_first_run_posts_every_url_and_requests_no_page(site, notify, engine):
    assert notify(site.url) == (0, f"{site.url}: 3 new, 0 changed, 0 gone\n", "")
    urls = [f"{site.url}/{name}.html" for name in "abc"]
    host = site.url.removeprefix("http://")
    assert engine.posts == [{"host": host, "key": KEY, "keyLocation": f"{site.url}/{KEY}.txt", "urlList": urls}]
    assert site.take_requests() == {}


def test_later_runs_post_only_the_difference(notified, notify, engine):
    notified.put("/a.html", page("edited"), NEWER)
    notified.put("/café menu.html", page("new"), None)
    notified.remove("/b.html")
    assert notify(notified.url).out.endswith("1 new, 1 changed, 1 gone\n")
    assert engine.take() == ["/a.html", "/b.html", "/caf%C3%A9%20menu.html"]
    assert notify(notified.url + "/").out.endswith("0 new, 0 changed, 0 gone\n")
    assert len(engine.posts) == 2


def test_each_endpoint_is_told_everything(notified, notify, host):
    other = Engine(host)
    notify(notified.url, to=other.url)
    assert len(other.take()) == 3


def test_a_request_has_ten_thousand_urls_at_most(site, notify, engine):
    site.listed = {f"/{number}": None for number in range(20_001)}
    assert notify(site.url).status == 0
    assert [len(post["urlList"]) for post in engine.posts] == [10_000, 10_000, 1]
    assert len(set(engine.take())) == 20_001


@pytest.mark.parametrize(
    ("status", "hint"),
    [(400, "malformed"), (403, "the key"), (422, "the host's"), (429, "TOO MANY"), (500, "500"), (204, "--endpoint")],
)
def test_what_is_refused_is_sent_in_the_next_run(site, notify, engine, status, hint):
    engine.answers = [status]
    outcome = notify(site.url)
    assert (outcome.status, outcome.out, outcome.err.count("\n"), len(engine.posts)) == (1, "", 1, 1)
    assert hint in outcome.err
    assert (notify(site.url).status, len(engine.take())) == (0, 3)


def test_202_counts_as_accepted(site, notify, engine):
    engine.answers = [202]
    outcome = notify(site.url)
    assert (outcome.status, "check the key later" in outcome.err) == (0, True)
    notify(site.url)
    assert len(engine.posts) == 1


@pytest.mark.parametrize(("seconds", "status", "posts"), [(60, 0, 2), (3600, 1, 1)])
def test_retry_after_is_obeyed(site, notify, engine, waits, seconds, status, posts):
    engine.answers = [Response(status=429, headers={"Retry-After": seconds})]
    assert (notify(site.url).status, len(engine.posts), sum(waits)) == (status, posts, 0 if status else seconds)


def test_an_endpoint_that_is_down_loses_nothing(site, notify, waits):
    url = f"http://127.0.0.1:{free_port()}/indexnow"
    assert "cannot connect" in notify(site.url, to=url).err
    assert notify(site.url, "--dry-run", to=url).out.count("\n") == 3


def test_a_partly_sent_run_is_resumed(notified, notify, engine, monkeypatch):
    monkeypatch.setattr(endpoint, "MAX_URLS", 2)
    notified.listed = {"/a.html": NEWER, "/d.html": NEWER, "/e.html": NEWER}
    engine.answers = [200, 429]
    outcome = notify(notified.url)
    assert (outcome.status, outcome.out) == (1, f"{notified.url}: 1 new, 1 changed, 0 gone (incomplete)\n")
    assert engine.take() == ["/a.html", "/d.html"]
    assert (notify(notified.url).status, engine.take()) == (0, ["/b.html", "/c.html", "/e.html"])


@pytest.mark.parametrize(
    "broken",
    [
        404,
        500,
        page("an error"),
        urlset("/b.html", "/c.html")[:-20],
        Response(urlset(), 200, {"Modoai-Incomplete": "true"}),
    ],
    ids=["404", "500", "HTML", "cut short", "incomplete"],
)
def test_a_sitemap_that_fails_reports_nothing_as_gone(notified, notify, engine, waits, broken):
    notified.files |= {"/sitemap.xml": index("/1.xml", "/2.xml"), "/1.xml": urlset("/d.html"), "/2.xml": broken}
    outcome = notify(notified.url)
    assert (outcome.status, "No URL is reported as gone" in outcome.err) == (1, True)
    assert set(engine.take()) - {"/b.html"} == {"/d.html"}
    assert "0 gone (incomplete)" in outcome.out


@pytest.mark.parametrize(("path", "status"), [("/sitemap.xml", 404), ("/sitemap.xml", 503), ("/robots.txt", 503)])
def test_nothing_is_sent_without_a_sitemap_or_robots_txt(notified, notify, engine, waits, path, status):
    notified.files[path] = status
    outcome = notify(notified.url)
    assert (outcome.status, outcome.err.count("\n"), engine.take()) == (1, 1, [])


def test_urls_of_other_hosts_and_the_key_file_are_not_sent(site, notify, engine, host):
    other = Website(host)
    site.files["/sitemap.xml"] = urlset("/a.html", f"{other.url}/b.html", f"/{KEY}.txt")
    assert (notify(site.url).status, engine.take(), other.requests) == (0, ["/a.html"], [])


def test_a_sitemap_that_redirects_adds_no_host(site, notify, engine, host):
    other = Website(host)
    other.files["/sitemap.xml"] = urlset(f"{site.url}/a.html", f"{other.url}/b.html")
    site.files["/sitemap.xml"] = redirect(f"{other.url}/sitemap.xml")
    assert ("another host" in notify(f"{site.url}/sitemap.xml").err, engine.take()) == (True, ["/a.html"])


def test_what_robots_txt_forbids_to_search_engines_waits(notified, notify, engine):
    notified.files["/robots.txt"] = "User-agent: *\nDisallow: /b\nDisallow: /d\n\nUser-agent: modoai\nAllow: /"
    notified.remove("/b.html")
    notified.put("/d.html", page("new"))
    assert ("robots.txt forbids" in notify(notified.url).err, engine.take()) == (True, [])
    del notified.files["/robots.txt"]
    assert (notify(notified.url).status, engine.take()) == (0, ["/b.html", "/d.html"])


def test_the_sitemaps_in_robots_txt_come_first(site, notify, engine):
    site.files |= {"/robots.txt": f"Sitemap: {site.url}/list.txt", "/list.txt": f"{site.url}/x.html"}
    assert (notify(site.url).status, engine.take()) == (0, ["/x.html"])


def test_a_site_in_a_folder_may_have_its_key_there(site, notify, engine):
    site.files[f"/docs/{KEY}.txt"] = site.files.pop(f"/{KEY}.txt")
    site.files["/docs/sitemap.xml"] = urlset("/docs/a.html", "/b.html")
    assert (notify(f"{site.url}/docs").status, engine.take()) == (0, ["/docs/a.html"])
    assert engine.posts[0]["keyLocation"] == f"{site.url}/docs/{KEY}.txt"


@pytest.mark.parametrize("content", [404, "another-key", page(KEY)])
def test_a_missing_key_file_is_explained(site, notify, engine, content):
    site.files[f"/{KEY}.txt"] = content
    outcome = notify(site.url)
    assert (outcome.status, f"echo {KEY} > {KEY}.txt" in outcome.err, engine.posts) == (1, True, [])


@pytest.mark.parametrize("key", ["", "1234567", "a" * 129, "under_score", "../../secret", "schlüssel", "12345678\n"])
def test_a_malformed_key_is_wrong_usage(site, notify, store, key):
    outcome = notify(site.url, key=key)
    assert (outcome.status, "8 to 128" in outcome.err, site.requests, store.exists()) == (2, True, [], False)


def test_a_bad_url_is_wrong_usage(site, notify, store):
    outcomes = [notify("site"), notify(site.url.replace("//", "//ann:secret@")), notify(site.url, to="")]
    assert [(each.status, "secret" in each.err) for each in outcomes] == [(2, False)] * 3
    assert not store.exists()


def test_a_dry_run_prints_the_urls_and_changes_nothing(site, notify, engine, store):
    assert notify(site.url, "--dry-run") == (0, "".join(f"{site.url}/{name}.html\n" for name in "abc"), "")
    assert (store.exists(), engine.posts) == (False, [])
    notify(site.url)
    site.remove("/a.html")
    before = {file: file.read_bytes() for file in store.iterdir()}
    assert notify(site.url, "--dry-run").out == f"{site.url}/a.html\n"
    assert ({file: file.read_bytes() for file in store.iterdir()}, len(engine.posts)) == (before, 1)


def test_a_dry_run_does_not_upgrade_a_store(site, notify, store):
    store.mkdir()
    with closing(sqlite3.connect(store / FILE_NAME)) as db:
        db.execute("PRAGMA user_version = 2")
    before = (store / FILE_NAME).read_bytes()
    assert notify(site.url, "--dry-run") == (0, "".join(f"{site.url}/{name}.html\n" for name in "abc"), "")
    assert (store / FILE_NAME).read_bytes() == before


def test_a_notified_site_is_no_source_to_harvest(notified, modoai, store):
    assert "knows no sources" in modoai("harvest", "--store", store).err


@pytest.mark.parametrize("robots", [False, True])
@pytest.mark.parametrize("app", [None, Scripted])
def test_a_modoai_site_gives_away_only_what_is_public(make_site, host, notify, engine, app, robots):
    files = {"a.txt": "a", "b.txt": "b", "staff/c.txt": "c", "staff/.htaccess": "Require ip 127.0.0.1"}
    site = make_site({**files, f"{KEY}.txt": KEY}, app, robots=robots)
    url = host(site)
    assert (notify(url).status, engine.take()) == (0, ["/a.txt", "/b.txt"])
    time.sleep(1)  # A `lastmod` has whole seconds.
    assert (notify(url).status, engine.take()) == (0, [])
    site.write("a.txt", "edited")
    site.write("staff/c.txt", "edited")
    (site.root / "b.txt").unlink()
    assert notify(url).out.endswith("0 new, 1 changed, 1 gone\n")


def test_the_files_of_a_lost_root_are_not_gone(make_site, host, notify, engine):
    site = make_site({f"top/{KEY}.txt": KEY, "top/a.txt": "a", "media/b.txt": "b"})
    site.restart(root={"/": site.root / "top", "/media": site.root / "media"})
    url = host(site)
    assert (notify(url).status, engine.take()) == (0, ["/a.txt", "/media/b.txt"])
    (site.root / "media").rename(site.folder / "away")
    assert (notify(url).status, engine.take()) == (1, [])


def test_a_modoai_site_must_confirm_the_public_view(make_site, host, notify, engine):
    site = make_site({"a.txt": "a", f"{KEY}.txt": KEY})

    def proxy(environ, start_response):
        environ.pop("HTTP_MODOAI_VIEW", None)
        return site.app(environ, start_response)

    outcome = notify(host(proxy))
    assert (outcome.status, "Modoai-View" in outcome.err, engine.posts) == (1, True, [])


def test_a_resource_list_is_refused(make_site, host, notify, engine):
    outcome = notify(host(make_site({"a.txt": "a", f"{KEY}.txt": KEY})) + "/modoai/resourcelist.xml")
    assert (outcome.status, "ResourceSync" in outcome.err, engine.posts) == (1, True, [])


def test_a_lastmod_that_cannot_show_a_second_change_today_is_named(site, engine, modoai, store):
    arguments = ("notify", site.url, "--key", KEY, "--store", store, "--endpoint", engine.url)
    assert "recent" not in modoai(*arguments).err
    site.listed["/a.html"] = time.strftime("%Y-%m-%d", time.gmtime())
    assert "some URLs (1) have a recent lastmod" in modoai(*arguments).err
    assert modoai("sources", "--store", store, "--check").status == 1
