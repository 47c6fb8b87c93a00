"""The lists among the pages for people: recent changes, the date fields, and what each page says that it shows."""

import re
import time
from itertools import count

import pytest
from lxml import html

from modoai.provider.catalog.writer import CatalogWriter
from modoai.provider.scan import scanner
from tests.support import needs
from tests.support.apps import Scripted, status
from tests.support.portal_site import link
from tests.support.site import HOME

MANY = [f"f{number:03}.txt" for number in range(120)]
LIST = "/modoai/browse?verb=ListRecords&metadataPrefix="


def opened(visitor, url="/modoai/browse"):
    response = visitor.get(url.removeprefix(HOME))
    assert response.status_code == 200
    return html.fromstring(response.data)


def click(visitor, page, text):
    return opened(visitor, link(page, text).get("href"))


def recent(visitor):
    return click(visitor, opened(visitor), "Recent changes")


def names(page):
    return [heading.text_content().rpartition("/")[2] for heading in page.xpath("//article/h2")]


def facts(page):
    shown = page.get_element_by_id("shown")
    return dict(zip(shown.xpath("dt/text()"), shown.xpath("dd/text()"), strict=True))


def submit(visitor, page, **dates):
    (form,) = page.forms
    fields = dict(form.fields) | {name.rstrip("_"): day for name, day in dates.items()}
    return html.fromstring(visitor.get(form.action, query_string=fields).data)


@pytest.mark.parametrize("options", [{}, {"app": Scripted}, {"manifestations": True}], ids=["plain", "app", "works"])
def test_an_edit_is_one_click_away(make_site, options):
    site = make_site(MANY, **options)
    site.changes()
    site.write("f050.txt", "edited")
    page = recent(site)
    assert names(page)[0] == "f050.txt" and 1 < len(set(names(page))) == len(names(page)) < len(MANY)
    assert "Next page" not in page.text_content() and facts(page)["Position"].endswith("newest first")


def test_an_edit_comes_before_a_deployment_that_is_found_with_it(make_site):
    site = make_site(["old.txt"])
    site.changes()
    for name in MANY:
        site.write(name, mtime=time.time() - 60)
    site.write("f050.txt", "edited")
    assert names(recent(site))[0] == "f050.txt"


def test_an_edit_comes_first_though_a_long_scan_finds_it_early(make_site, monkeypatch):
    site = make_site(["old.txt"])
    site.changes()
    for number, name in enumerate(MANY):
        site.write(f"d{number % 3}/{name}", mtime=time.time() - 60)
    site.write("edited.txt")
    seconds = count(int(time.time()))
    monkeypatch.setattr(scanner, "_BATCH_FILES", 1)
    put = CatalogWriter.put

    def put_a_second_later(writer, entries):
        writer.datestamp = next(seconds)
        put(writer, entries)

    monkeypatch.setattr(CatalogWriter, "put", put_a_second_later)
    page = recent(site)
    first, *others = page.xpath("//dt[.='datestamp']/following-sibling::dd[1]/text()")
    assert names(page)[0] == "edited.txt" and names(page).count("edited.txt") == 1 and first < max(others)


def test_a_deletion_is_a_recent_change(make_site):
    site = make_site(MANY)
    site.changes()
    (site.root / "f007.txt").unlink()
    page = recent(site)
    assert names(page)[0] == "f007.txt" and page.xpath("//article/p/text()") == ["Deleted, or no longer public"]


def test_recent_changes_show_only_what_the_caller_may_see(make_site):
    site = make_site(["open.txt", "refused.txt", "p/kept.txt", "p/gone.txt", "a.php"], app=Scripted)
    site.wrapped.routes["/refused.txt"] = status(403)
    site.write("p/.htaccess", site.accounts(ann="pw") + "Require valid-user")
    ann = site.visitor("ann:pw")
    ann.changes()
    (site.root / "p/gone.txt").unlink()
    assert sorted(names(recent(ann))) == ["gone.txt", "kept.txt", "open.txt"]
    assert names(recent(site)) == ["open.txt"] and facts(recent(site))["Position"] == "The latest change"


def test_a_harvester_cannot_ask_for_the_newest_first(make_site):
    assert make_site(["a.txt"]).ask("ListRecords", metadataPrefix="oai_dc", order="newest").error == "badArgument"


@pytest.mark.parametrize("app", [None, Scripted], ids=["counted", "uncounted"])
def test_every_page_of_a_list_says_what_it_shows_and_keeps_the_format(make_site, app):
    site = make_site(["a.txt", "b.txt", "c.txt", "d.png"], app=app, page_bytes=1)
    page = opened(site, f"{LIST}http_header&set=mime:text&from=2001-02-03")
    for number in (1, 2, 3):
        shown, total = facts(page), 3 if app is None or number == 3 else f"more than {number}"
        assert (shown["Format"], shown["Changed"]) == ("http_header", "from 2001-02-03") and "mime:text" in shown["Set"]
        assert shown["Position"] == f"{number} to {number} of {total}, oldest first"
        identifier = f"{HOME}/{names(page)[0]}"
        assert facts(click(site, page, identifier)) == {"Record": identifier, "Format": "http_header"}
        assert facts(click(site, page, "Other formats")) == {"Record": identifier}
        newest = facts(click(site, page, "Newest first"))
        assert newest == shown | {"Position": "The latest change"}
        if number < 3:
            page = click(site, page, "Next page")
    assert facts(submit(site, page))["Set"] == shown["Set"]


def test_the_date_fields_choose_a_period(make_site):
    site = make_site()
    for year in (2019, 2020, 2021):
        site.write(f"{year}.txt", mtime=time.mktime((year, 6, 15, 12, 0, 0, 0, 0, 0)))
    front = opened(site)
    assert names(submit(site, front)) == ["2019.txt", "2020.txt", "2021.txt"]
    assert names(submit(site, front, from_="2020-01-01")) == ["2020.txt", "2021.txt"]
    assert names(submit(site, front, from_="2020-01-01", until="2020-12-31")) == ["2020.txt"]


@pytest.mark.parametrize(
    ("dates", "message"),
    [
        ({"from_": "yesterday"}, "YYYY-MM-DD"),
        ({"from_": "2021-02-30"}, "a real one"),
        ({"from_": '"><script>\0'}, "characters"),
        ({"from_": "2021-01-01", "until": "2020-01-01"}, "later than"),
        ({"from_": "9999-01-01"}, "No record matches"),
    ],
)
def test_a_bad_date_is_explained_and_the_form_keeps_its_list(make_site, dates, message):
    site = make_site(["a.txt", "b.png"])
    page = submit(site, opened(site, f"{LIST}http_header&set=mime:text"), **dates)
    assert message in page.text_content() and not page.xpath("//script")
    again = submit(site, page, from_="", until="")
    assert names(again) == ["a.txt"] and facts(again)["Format"] == "http_header"


@pytest.mark.parametrize("query", ["resumptionToken=%ff%00", "resumptionToken=x&order=newest", "set=%00&order=old"])
def test_a_damaged_address_gets_a_page(make_site, query):
    assert "(bad" in opened(make_site(["a.txt"]), f"/modoai/browse?verb=ListRecords&{query}").text_content()


def test_the_aggregator_has_recent_changes_and_names_its_sets(portal, monkeypatch):
    monkeypatch.setenv("MODOAI_PASSWORD", "pw")
    source = portal.add({f"n{number}": {"title": "Tides"} for number in range(60)})
    portal.add({"secret": {"title": "Private"}}, "Members", flags=["--user", "ann"])
    source.now = "2020-07-01T00:00:00Z"
    portal.put(source, {"n30": {"title": "Edited"}})
    portal.harvest(source.url)
    page = portal.follow(link(portal.page("/oai/browse"), "Recent changes"))
    assert names(page)[0] == "oai:test:n30" and "secret" not in page.text_content()
    listed = portal.follow(link(portal.page("/oai/browse", verb="ListSets"), "Papers"))
    following = facts(portal.follow(link(listed, "Next page")))
    assert following["Set"].startswith("Papers (") and following["Position"].startswith(f"{len(names(listed)) + 1} to")


def test_on_a_phone_in_chromium(make_site, host):
    from playwright.sync_api import sync_playwright

    chromium, site = needs.program("chromium", "chromium"), make_site()
    site.write("old.txt", mtime=1_000_000_000)
    site.write(f"{'long' * 30}.txt")
    with sync_playwright() as driver:
        page = driver.chromium.launch(executable_path=chromium).new_page(viewport={"width": 360, "height": 700})
        page.goto(f"{host(site)}/modoai")
        page.get_by_role("link", name="Recent changes").click()
        page.get_by_text("The 2 latest changes").wait_for()
        assert page.locator("article h2").last.inner_text().endswith("/old.txt")
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        page.get_by_label("Changed from").fill("2020-01-01")
        page.get_by_role("button", name="Show").click()
        page.wait_for_url(re.compile("from=2020-01-01"))
        assert "1 to 1 of 1" in page.locator("#shown").inner_text()
