"""What a hit shows, in pages, in JSON and in feeds, and the help that a reader gets in searching."""

import pytest
from werkzeug import Response
from werkzeug.test import Client

from modoai import Portal
from tests.portal.test_alerts import feed
from tests.portal.test_portal import HARBOUR, HOSTILE, TIDES
from tests.support import needs
from tests.support.needs import PROJECT
from tests.support.portal_site import PAPERS, link, titles

GUIDE = """<title>Guide</title><h1>Guide</h1><p>It starts here.
<h2 id='neap "tides" é'>Neap &lt;b&gt; tides</h2><p>The water is calm &lt;script&gt;alert(1)&lt;/script&gt; today."""
PASSAGE = "The water is calm <script>alert(1)</script> today."
FRAGMENT = "#neap%20%22tides%22%20%C3%A9"


@pytest.fixture
def guide(portal, make_site, host):
    files = {"a guide.html": GUIDE, "closed.html": "<title>Closed</title><meta name=description content=Hush>Minutes"}
    url = host(make_site(files, index_only="closed.html"))
    portal.harvest(f"{url}/modoai", "--index", "text")
    return f"{url}/a%20guide.html"


def test_a_hit_has_its_address_passage_and_section(portal, guide):
    (hit,) = portal.page(q="calm").find_class("hits")[0]
    assert hit.find_class("address")[0].text == guide.removeprefix("http://").replace("%20", " ")
    assert hit.find_class("snippet")[0].text_content() == PASSAGE and hit.findtext(".//mark") == "calm"
    assert link(hit, "Neap <b> tides").get("href") == guide + FRAGMENT and not hit.xpath(".//script | .//b")

    response = portal.get("/search.json", q="calm")
    (data,) = response.json["hits"]
    assert response.headers["Access-Control-Allow-Origin"] == "*" and response.json["total"] == 1
    assert [data[key] for key in ("url", "snippet", "section", "section_url")] == [
        *(guide, PASSAGE, "Neap <b> tides", guide + FRAGMENT)
    ]
    assert [piece["text"] for piece in data["snippet_pieces"] if piece["match"]] == ["calm"]
    assert feed(portal, q="calm", format="atom")[0].summary == PASSAGE
    assert feed(portal, q="calm")[0].summary.startswith("The water is calm &lt;script&gt;")

    (closed,) = portal.get("/search.json", q="minutes").json["hits"]
    assert (closed["title"], closed["snippet"]) == ("Closed", "")


def test_json_has_the_notes_on_the_query(portal):
    portal.add()
    notes = {note["kind"]: note for note in portal.get("/search.json", q="tidse").json["notes"]}
    assert notes["spelling"]["suggestions"] == [{"text": "tides", "query": "tides"}]


def test_json_errors_can_be_read_from_another_origin(portal):
    for response, code in ((portal.get("/search.json", q="a " * 1001), 400), (portal.get("/suggest.json"), 503)):
        assert (response.status_code, response.headers["Access-Control-Allow-Origin"]) == (code, "*")
        assert response.json["error"]


def test_titles_are_suggested(portal):
    more = {"a": {"title": "Harbour"}, "b": {"title": "The old harbour", "description": "harbour " * 20}}
    portal.add({**PAPERS, **more, "c": {"title": "Harbour", "creator": "Cy"}, "d": {"title": "Café 東京都"}})
    for typed, expected in {
        "Har": ["Harbour", HARBOUR, "The old harbour"],
        "harbour w": [HARBOUR],
        "moon spr": [TIDES],
        "café 東": ["Café 東京都"],
        "flood": [],
        "*": [],
        "": [],
    }.items():
        assert portal.get("/suggest.json", q=typed).json[:2] == [typed, expected]
    assert portal.get("/suggest.json", q="har", type="Book").json[1] == [HARBOUR]
    assert portal.get("/suggest.json", q="spring").json[3] == ["https://example.org/tides"]
    assert "http://localhost/suggest.json?q={searchTerms}" in portal.get("/opensearch.xml").text


def test_each_active_filter_can_be_removed(portal):
    portal.add()
    filters = {"type": "Book", "year": "2020", "days": "7", "written": "2021"}
    removals = portal.page(q="tides", **filters).get_element_by_id("active-filters").xpath("li/a")
    texts = ["Type: Book", "Year: 2020", "Added in the last 7 days", "Written since 2021"]
    assert [each.text.strip() for each in removals] == texts
    for removal, removed in zip(removals, filters, strict=True):
        assert [name for name in ("q", *filters) if f"{name}=" not in removal.get("href")] == [removed]
    page = portal.page(q="tides")
    assert not page.xpath("//*[@id='active-filters']") and page.get_element_by_id("filters") is not None
    assert link(page, "Skip to the filters").get("href").endswith("#filters")
    assert titles(portal.follow(link(portal.follow(link(page, "How to search")), "tides -moon"))) == [HARBOUR]


def test_a_feed_is_sent_again_only_when_it_has_changed(portal):
    repository = portal.add()

    def status(query, etag):
        return Client(portal.app).get(f"/feed?q={query}", headers={"If-None-Match": etag}).status_code

    etags = {query: portal.get("/feed", q=query).headers["ETag"] for query in ("tides", "foghorn", "birds")}
    assert [status(*each) for each in etags.items()] == [304, 304, 304]
    portal.put(repository, {"new": {"title": "Tides and a foghorn"}})
    portal.harvest()
    assert [status(*each) for each in etags.items()] == [200, 200, 304]


@pytest.fixture
def browser_page():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=needs.program("chromium", "chromium"))
        yield browser.new_page()
        browser.close()


@pytest.mark.slow
def test_suggestions_in_chromium(portal, host, browser_page):
    portal.add({**PAPERS, "x": HOSTILE})
    page, url = browser_page, host(Portal(portal.store))
    page.goto(url)
    box, options = page.get_by_role("combobox", name="Search"), page.get_by_role("listbox").get_by_role("option")
    box.press_sequentially("ree")
    assert options.first.inner_text().startswith("<script>alert(1)</script> reef")
    box.press("Escape")
    assert (options.count(), box.input_value(), box.get_attribute("aria-expanded")) == (0, "ree", "false")
    box.fill("harb")
    options.first.wait_for()
    box.press("ArrowDown")
    assert box.get_attribute("aria-activedescendant") == options.first.get_attribute("id")
    box.press("Enter")
    page.get_by_role("heading", name=HARBOUR).wait_for()
    box.fill("bir")
    options.first.click()
    page.get_by_role("heading", name="Birds of the coast").wait_for()
    box.fill("harbour")
    options.first.wait_for()
    box.press("Enter")
    page.get_by_role("heading", name="2 results").wait_for()


@pytest.mark.slow
def test_the_manuals_search_box_works_on_another_origin(portal, guide, host, browser_page):
    example = (PROJECT / "docs/portal.md").read_text().partition("```html\n")[2].partition("```")[0]
    example = example.replace("https://example.org/search", host(Portal(portal.store)))
    browser_page.goto(host(Response(example, mimetype="text/html")))
    browser_page.get_by_label("Search").fill("calm")
    browser_page.keyboard.press("Enter")
    assert browser_page.get_by_role("link", name="Guide").get_attribute("href") == guide + FRAGMENT
    assert browser_page.locator("li p").inner_text() == PASSAGE and browser_page.locator("mark").inner_text() == "calm"
