"""Harvests of a website that has only a sitemap: what is fetched, what counts as a change, and what is deleted."""

import itertools
import time
from datetime import UTC, datetime
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st
from werkzeug import Response
from werkzeug.utils import redirect

from modoai.harvester import web_harvest
from modoai.harvester.outputs import StoreOutput
from tests.support.documents import pdf
from tests.support.website import Website, page


@pytest.fixture
def site(host):
    return Website(host, a="tides", b="moon")


@pytest.fixture
def days_later(monkeypatch):
    def advance(days):
        monkeypatch.setattr(web_harvest, "time", SimpleNamespace(time=lambda: time.time() + days * 86_400))

    return advance


def mirrored(folder):
    return {path.name: path.read_text() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("index", ["text", "tf_basic"])
def test_pages_and_documents_are_indexed(site, harvest, found, index):
    site.put("/paper.pdf", pdf(["lighthouse keepers"]))
    assert harvest(site.url, "--index", index) == (3, 0, 0)
    assert [found(word) for word in ("tide", "keeper", "type:pdf")] == [["a.html"], ["paper.pdf"], ["paper.pdf"]]


def test_the_charset_of_the_header_is_used(site, harvest, found):
    site.put("/c.html", Response(page("маяк").encode("koi8-r"), content_type="text/html; charset=koi8-r"))
    harvest(site.url)
    assert found("маяк") == ["c.html"]


def test_only_a_page_with_a_new_lastmod_is_fetched(site, harvest):
    harvest(site.url)
    site.take_requests()
    assert (harvest(), site.take_requests()) == ((0, 0, 0), {})
    site.put("/a.html", page("storms"), "2020-01-02")
    assert (harvest(), site.take_requests()) == ((0, 1, 0), {"/a.html": 200})


def test_a_lastmod_that_moves_with_every_build_is_no_change(site, harvest):
    harvest(site.url)
    site.listed = dict.fromkeys(site.listed, "2021-01-01")
    assert harvest() == (0, 0, 0)
    assert site.take_requests() == {"/a.html": 304, "/b.html": 304}
    assert (harvest(), site.take_requests()) == ((0, 0, 0), {})


@pytest.mark.parametrize("lastmod", [None, "yesterday", "2999-01-01", datetime.now(UTC).date().isoformat()])
def test_a_page_is_asked_for_if_its_lastmod_cannot_show_a_change(site, harvest, lastmod):
    site.listed["/a.html"] = lastmod
    harvest(site.url)
    site.files["/a.html"] = page("storms")
    assert harvest() == (0, 1, 0)


def test_a_lastmod_that_never_moves_is_checked_within_a_week(site, harvest, days_later):
    harvest(site.url)
    site.files["/a.html"] = page("storms")
    days_later(3)
    assert harvest() == (0, 0, 0)
    days_later(7)
    assert harvest() == (0, 1, 0)


def test_reconcile_fetches_every_page_again(site, harvest):
    harvest(site.url)
    site.files["/a.html"] = page("storms")
    assert harvest("--reconcile") == (0, 1, 0)


@pytest.mark.parametrize("age", [0, 1_500_000_000])
def test_a_date_that_could_hide_an_edit_is_no_validator(site, harvest, age):
    def respond():
        response = Response(text, mimetype="text/html")
        response.last_modified = time.time() - age
        return response

    text = page("tides")
    site.put("/a.html", respond, None)
    harvest(site.url)
    harvest()
    assert not any("If-Modified-Since" in headers for *_, headers in site.requests)


@pytest.mark.parametrize("flags", [(), ("--format", "none"), ("--mirror", "copy")])
def test_a_token_or_a_clock_outside_the_main_text_is_no_change(site, harvest, modoai, store, monkeypatch, flags):
    monkeypatch.chdir(store.parent)
    ticks = itertools.count()

    def render():
        tick = next(ticks)
        form = f"<input type=hidden name=csrf value=t{tick}><a href='/out?session={tick}'>out</a>"
        return Response(page(f"{text}{form}", f"made at 10:{tick:02}"), mimetype="text/html")

    text = "tides <a href=/one>more</a>"
    site.put("/a.html", render, None)
    harvest(site.url, *flags)
    harvest(*flags)
    assert [each["change"] for each in modoai("changes", "--store", store, "--json").lines] == ["added", "added"]
    text = "tides <a href=/two>more</a>"
    harvest(*flags)
    assert modoai("changes", "--store", store, "--since", 2).out == f"{site.url}/a.html\n"


@pytest.mark.parametrize(
    ("first", "second", "updated"),
    [
        ("/report-20260101.pdf", "/report-20260201.pdf", 1),
        ("/the-annual-report-of-2025", "/the-annual-report-of-2026", 1),
        ("/item?id=1", "/item?id=2", 1),
        ("/shop?brand=acme", "/shop?brand=zeta", 1),
        ("/watch?v=dQw4w9WgXcQ", "/watch?v=aqz4w9KgXcQ", 1),
        ("/book?isbn=9780131103627", "/book?isbn=9780131103628", 1),
        ("/AnnualReport2025Final.pdf", "/AnnualReport2026Final.pdf", 1),
        ("/video'></a><iframe src='/1'></iframe><a href='", "/video'></a><iframe src='/2'></iframe><a href='", 1),
        ("/file?X-Amz-Signature=ab", "/file?X-Amz-Signature=cd", 0),
        ("/item?id=1&amp;PHPSESSID=a1", "/item?id=1&amp;PHPSESSID=b2", 0),
        ("/item;jsessionid=a1", "/item;jsessionid=b2", 0),
        ("/logo.3f2a9c1b.png?1798227903", "/logo.77d0e4aa.png?1798227999", 0),
    ],
)
def test_a_link_counts_without_its_tokens(site, harvest, first, second, updated):
    site.put("/a.html", page(f"tides <a href='{first}'>more</a>"), None)
    harvest(site.url)
    site.put("/a.html", page(f"tides <a href='{second}'>more</a>"), None)
    assert harvest() == (0, updated, 0)


@pytest.mark.parametrize("answer", [403, 404, "<meta name=robots content=noindex>closed"])
def test_a_temporary_redirect_deletes_a_page_only_on_request(site, harvest, modoai, store, found, answer):
    harvest(site.url)
    site.files["/closed.html"] = answer
    site.put("/a.html", redirect("/closed.html", 302), None)
    outcome = modoai("harvest", "--store", store)
    assert (outcome.status, "--reconcile" in outcome.err, found("tides")) == (1, True, ["a.html"])
    assert (harvest("--reconcile"), harvest()) == ((0, 0, 1), (0, 0, 0))


def test_pages_that_redirect_to_pages_of_their_own_follow_them(site, harvest, found):
    harvest(site.url)
    for name in "ab":
        site.files[f"/view-{name}.html"] = page(f"storms {name}")
        site.put(f"/{name}.html", redirect(f"/view-{name}.html", 302), "2021-01-01")
    assert (harvest(), found("storms")) == ((0, 2, 0), ["a.html", "b.html"])


@pytest.mark.parametrize("due", ["a", "b", "ab"])
def test_a_notice_of_maintenance_does_not_replace_the_site(site, harvest, modoai, store, found, due):
    harvest(site.url)
    site.files["/closed.html"] = page("maintenance")
    for name in "ab":
        site.files[f"/{name}.html"] = redirect(f"/closed.html?from={name}", 302)
    site.listed |= {f"/{name}.html": "2021-01-01" for name in due}
    assert (modoai("harvest", "--store", store).status, found("maintenance")) == (1, [])
    assert (harvest("--reconcile"), harvest()) == ((0, 2, 0), (0, 0, 0))
    site.files["/a.html"] = page("tides")
    assert (harvest(), found("tides")) == ((0, 1, 0), ["a.html"])


@pytest.mark.parametrize(
    "layout",
    ["<div>{menu}</div><div role=main>{text}</div>", "<main><nav>{menu}</nav>{text}</main>", "<nav>{menu}</nav>{text}"],
)
def test_a_new_link_in_the_navigation_is_no_change(site, harvest, layout):
    site.put("/a.html", layout.format(menu="", text="tides"), None)
    harvest(site.url)
    site.put("/a.html", layout.format(menu="<a href=/new>New</a>", text="tides"), None)
    assert harvest() == (0, 0, 0)


def test_reconcile_finds_a_page_that_has_come_back_unlisted(site, harvest):
    harvest(site.url)
    del site.listed["/a.html"]
    text = site.files.pop("/a.html")
    harvest()
    site.files["/a.html"] = text
    assert (harvest(), harvest("--reconcile")) == ((0, 0, 0), (1, 0, 0))


@pytest.mark.parametrize("newline", ["\r", "\r\n"])
def test_robots_txt_may_have_any_line_ends(site, harvest, newline):
    site.files["/robots.txt"] = newline.join(["User-agent: *", "Disallow: /a.html", ""])
    assert harvest(site.url) == (1, 0, 0)


GONE = {
    "401": 401,
    "403": 403,
    "404": 404,
    "410": 410,
    "301": redirect("/b.html", 301),
    "308": redirect("https://elsewhere.invalid/", 308),
    "tag": "<meta name=robots content=noindex>tides",
    "header": Response("tides", headers={"X-Robots-Tag": "noindex"}),
}


@pytest.mark.parametrize("answer", GONE)
def test_a_page_that_left_the_sitemap_is_deleted_when_it_is_gone(site, harvest, found, answer):
    harvest(site.url)
    del site.listed["/a.html"]
    site.files["/a.html"] = GONE[answer]
    assert (harvest(), found("tides")) == ((0, 0, 1), [])
    site.take_requests()
    assert (harvest(), site.take_requests()) == ((0, 0, 0), {})


def test_a_ban_deletes_a_page_without_a_request_and_its_end_brings_it_back(site, harvest):
    harvest(site.url)
    site.take_requests()
    site.files["/robots.txt"] = "User-agent: other\nDisallow: /\n\nUser-agent: modoai\nDisallow: /a*.html$"
    assert (harvest(), harvest(), site.take_requests()) == ((0, 0, 1), (0, 0, 0), {})
    del site.files["/robots.txt"]
    assert harvest() == (1, 0, 0)


def test_a_page_that_left_the_sitemap_stays_while_it_answers(site, harvest, days_later):
    harvest(site.url)
    del site.listed["/a.html"]
    assert harvest() == (0, 0, 0)
    days_later(1)
    assert harvest() == (0, 0, 0)
    del site.files["/a.html"]
    days_later(1.5)
    assert harvest() == (0, 0, 0)
    days_later(2.5)
    assert harvest() == (0, 0, 1)


def test_a_page_that_is_listed_before_it_is_deployed_is_not_missed(site, harvest, modoai, store):
    site.listed["/c.html"] = "2020-01-01"
    assert (
        "c.html is listed, but left out: the server answered 404" in modoai("harvest", site.url, "--store", store).err
    )
    site.files["/c.html"] = page("new")
    assert harvest() == (1, 0, 0)


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (500, "500"),
        (404, "404"),
        (page("Oops"), "HTML page"),
        ("", "empty"),
        ("<urlset><url><loc>/b.html</loc></url><url><loc>/a.ht", "cut short"),
        (Response([b"/b.html\n"], headers={"Content-Length": "50"}), "connection broke"),
    ],
)
def test_a_sitemap_that_fails_deletes_nothing(site, harvest, modoai, store, exported, waits, answer, cause):
    harvest(site.url)
    site.remove("/a.html")
    site.files["/sitemap.xml"] = answer
    outcome = modoai("harvest", "--store", store)
    assert (outcome.status, len(exported())) == (1, 2)
    assert cause in outcome.err and "Nothing is deleted" in outcome.err
    del site.files["/sitemap.xml"]
    assert harvest() == (0, 0, 1)


@pytest.mark.parametrize(
    "answer", [500, 400, redirect("https://elsewhere.invalid/"), Response([b"half"], headers={"Content-Length": "9"})]
)
def test_a_page_that_fails_stays_and_is_asked_for_again(site, harvest, modoai, store, found, waits, answer):
    harvest(site.url)
    site.put("/a.html", answer, "2020-01-02")
    site.put("/c.html", page("new"))
    outcome = modoai("harvest", "--store", store)
    assert (outcome.status, found("tides"), found("new")) == (1, ["a.html"], ["c.html"])
    site.files["/a.html"] = page("storms")
    assert harvest() == (0, 1, 0)


def test_a_listed_address_that_has_moved_stands_for_the_new_one(site, harvest, exported):
    site.put("/guide", redirect("/guide/", 301))
    site.files["/guide/"] = page("guide")
    assert harvest(site.url) == (3, 0, 0)
    assert f"{site.url}/guide/" in exported()
    site.files["/guide/"] = page("a longer guide")
    site.listed["/guide"] = "2020-01-02"
    assert harvest() == (0, 1, 0)


def test_the_limit_on_deletions_holds(site, harvest, modoai, store, exported):
    harvest(site.url)
    site.remove("/a.html")
    assert modoai("harvest", "--store", store, "--max-deletions", 0).status == 1
    assert len(exported()) == 2
    assert harvest() == (0, 0, 1)


def test_a_refused_login_deletes_nothing(site, harvest, modoai, store, exported, monkeypatch):
    monkeypatch.setenv("MODOAI_PASSWORD", "expired")
    harvest(site.url, "--user", "ann")
    del site.listed["/a.html"]
    site.files["/a.html"] = 401
    assert (modoai("harvest", "--store", store).status, len(exported())) == (1, 2)
    assert harvest("--reconcile") == (0, 0, 1)


def test_what_a_login_fetched_is_private(site, portal, monkeypatch, harvest, modoai, store):
    from werkzeug.test import Client

    from modoai import Portal

    monkeypatch.setenv("MODOAI_PASSWORD", "secret")
    harvest(site.url, "--user", "ann")
    assert "a.html" not in Client(Portal(store)).get("/search.json?q=tides").text


def test_the_index_and_all_archives_share_one_download(site, harvest, found, tmp_path):
    archives = ("--mirror", tmp_path / "copy", "--bag", tmp_path / "bag", "--warc", tmp_path / "a.warc")
    assert harvest(site.url, "--format", "oai_dc", *archives) == (2, 0, 0)
    assert [path for path, *_ in site.requests].count("/a.html") == 1
    assert (
        mirrored(tmp_path / "copy")
        == mirrored(tmp_path / "bag/data")
        == {"a.html": page("tides"), "b.html": page("moon")}
    )
    assert (found("moon"), page("moon") in (tmp_path / "a.warc").read_text()) == (["b.html"], True)


def test_an_output_that_missed_a_run_catches_up(site, harvest, modoai, store, tmp_path):
    harvest(site.url, "--mirror", tmp_path / "copy")
    site.remove("/b.html")
    site.put("/a.html", page("storms"), "2020-01-02")
    harvest(site.url)
    assert harvest("--mirror", tmp_path / "copy") == (0, 1, 1)
    assert mirrored(tmp_path / "copy") == {"a.html": page("storms")}
    assert len(modoai("changes", "--store", store, "--json").lines) == 4


def test_a_damaged_file_of_a_mirror_is_fetched_again(site, harvest, tmp_path):
    harvest(site.url, "--mirror", tmp_path / "copy")
    next((tmp_path / "copy").rglob("a.html")).unlink()
    assert harvest("--mirror", tmp_path / "copy") == (0, 1, 0)
    assert mirrored(tmp_path / "copy")["a.html"] == page("tides")


def test_urls_are_printed_once_for_each_change(site, modoai, store, harvest):
    def printed():
        return modoai("harvest", site.url, "--store", store, "--urls").out.replace(site.url, "").split()

    assert (printed(), printed()) == (["/a.html", "/b.html"], [])
    site.put("/a.html", page("storms"), "2020-01-02")
    harvest(site.url)
    assert (printed(), printed()) == (["/a.html"], [])


def test_another_index_format_fetches_the_pages_again(site, harvest, modoai, store):
    harvest(site.url, "--index", "tf_basic")
    harvest("--index", "text")
    assert all(line["sections"] for line in modoai("export", "--store", store, "--text").lines)


def test_a_set_limits_the_records(site, harvest):
    site.put("/paper.pdf", pdf(["keepers"]))
    assert (harvest(site.url, "--set", "mime:application"), harvest()) == ((1, 0, 0), (0, 0, 0))


@pytest.mark.parametrize("flags", [("--from", "2020-01-01"), ("--format", "marc"), ("--index", "tf_positions")])
def test_what_only_oai_pmh_has_is_refused(site, modoai, store, flags):
    outcome = modoai("harvest", site.url, "--store", store, *flags)
    assert (outcome.status, len(outcome.err.splitlines())) == (1, 1)


def test_a_crash_between_the_fetch_and_the_write_loses_nothing(site, harvest, modoai, store, monkeypatch):
    def fail(*arguments, **options):
        raise OSError("No space left on device")

    harvest(site.url)
    site.put("/a.html", page("storms"), "2020-01-02")
    with monkeypatch.context() as patch:
        patch.setattr(StoreOutput, "write", fail)
        assert modoai("harvest", "--store", store).status == 1
    assert harvest() == (0, 1, 0)


STEPS = st.tuples(st.sampled_from(["write", "remove", "fail", "harvest", "mirror"]), st.sampled_from("abc"))


@given(st.lists(STEPS, max_size=10))
def test_after_a_complete_harvest_the_outputs_equal_the_site(host, modoai, tmp_path_factory, waits, steps):
    site, folder = Website(host, a="first"), tmp_path_factory.mktemp("run")
    store, mirror = ("--store", folder / "store"), ("--mirror", folder / "copy")
    for day, (action, name) in enumerate(steps, 1):
        path = f"/{name}.html"
        if action == "write":
            site.put(path, page(f"text{day}"), f"2020-02-{day:02}")
        elif action == "remove" and path in site.files:
            site.remove(path)
        elif action == "fail":
            before = dict(site.files)
            site.files[path] = 503
            modoai("harvest", site.url, *store, "--format", "none")
            site.files = before
        else:
            modoai("harvest", site.url, *store, *(mirror if action == "mirror" else ("--format", "none")))
    assert modoai("harvest", site.url, *store, *mirror).status == 0
    assert mirrored(folder / "copy") == {path[1:]: site.files[path] for path in site.listed}
    latest = {line["url"]: line["change"] for line in modoai("changes", *store, "--json").lines}
    assert {url for url, change in latest.items() if change != "deleted"} == {site.url + path for path in site.listed}
