import pytest
from hypothesis import given
from hypothesis import strategies as st
from werkzeug.middleware.dispatcher import DispatcherMiddleware
from werkzeug.test import Client

from modoai import Portal
from modoai.search import engines, ranking
from tests.support import needs
from tests.support.portal_site import PAPERS, link, titles
from tests.support.servers import MODOAI, free_port, running

TIDES, HARBOUR, BIRDS, CARS = "Spring tides of the moon", *(each["title"] for each in list(PAPERS.values())[1:])
HOSTILE = {
    "title": "<script>alert(1)</script> reef\r\nBcc: x@example.org",
    "description": "<embed src=x onerror=alert(1)> reef ]]>",
    "identifier": "javascript:alert(1)",
    "creator": '"><b>',
    "type": "<i>",
}


def details(portal, query):
    return portal.follow(link(portal.page(q=query), "Details and more like this"))


@pytest.mark.parametrize("engine", engines.NAMES)
def test_the_search_box_takes_words_phrases_fields_or_and_minus(portal, engine):
    portal.add(flags=("--engine", engine))
    for query, expected in {
        "harbour unicorn": [HARBOUR, TIDES],
        '"spring tides"': [TIDES],
        "“tides of the moon”": [TIDES],
        '"tides spring"': [],
        "title:harbour": [HARBOUR],
        'author:"ada brook" coast': [BIRDS, TIDES],
        "title:birds OR title:walls": {BIRDS, HARBOUR},
        "tides -moon": [HARBOUR],
        "tides AND computer": [HARBOUR],
    }.items():
        assert type(expected)(portal.titles(query)) == expected, query
    for model in ranking.MODELS:
        assert portal.titles("harbour", model=model) == [HARBOUR, TIDES]


@pytest.fixture
def filled_portal(portal):
    portal.add()
    return portal


@given(
    st.lists(st.sampled_from([*'"()-+:*\\ “', "OR", "AND ", " NOT ", "title:", "tides ", "the"]) | st.text()), st.text()
)
def test_no_typing_mistake_is_an_error(filled_portal, pieces, noise):
    noisy = dict.fromkeys(["page", "model", "days", "written", "year"], noise)
    assert (
        filled_portal.get(q="".join(pieces)).status_code
        == filled_portal.get("/feed", q="".join(pieces), **noisy).status_code
        == 200
    )
    assert filled_portal.get(q="tides", **noisy).status_code == 200


def test_an_over_long_query_is_refused(filled_portal):
    assert [filled_portal.get(path, q="a " * 1001).status_code for path in ("/", "/feed")] == [400, 400]


def test_a_hit_has_its_facts_and_a_highlighted_summary(filled_portal):
    hit = filled_portal.page(q="flooding moons").find_class("hits")[0][0]
    assert [mark.text for mark in hit.iter("mark")] == ["moon", "moon", "flood"]
    assert [span.text for span in hit.iter("span")] == ["Papers", "2020-05-17", "Article", "English"]
    assert link(hit, TIDES).get("href") == "https://example.org/tides"


def test_a_long_summary_is_cut_around_the_match(portal):
    portal.add({"a": {"title": "東京都の地図", "description": "filler " * 100 + "needle " + "filler " * 100}})
    page = portal.page(q="needle 京都")
    assert [mark.text for mark in page.iter("mark")] == ["京都", "needle"] and page.text_content().count("filler") < 50


@pytest.mark.parametrize("model", ranking.MODELS)
def test_paging_shows_every_hit_once(portal, monkeypatch, model):
    monkeypatch.setattr(ranking, "CANDIDATES", 15)
    portal.add({number: {"title": f"Wave {number}", "description": "sea " * (number % 4)} for number in range(37)})
    pages = [portal.page(q="wave sea", model=model)]
    while following := pages[-1].xpath("//a[@rel='next']"):
        pages.append(portal.follow(following[0]))
    assert len(pages) == 4 and sorted(each for page in pages for each in titles(page)) == sorted(
        f"Wave {number}" for number in range(37)
    )


def test_facets_filter_by_source_type_year_and_label(portal, make_site, host, modoai, tmp_path):
    site = host(make_site({"a.txt": "tides", "b.html": "tides"}, name="Site")) + "/modoai"
    (tmp_path / "c.toml").write_text(
        f'[[sources]]\nurl = "{portal.source().url}"\nlabels = ["Science"]\n'
        f'[[sources]]\nurl = "{site}"\nset_labels = {{ "mime:text:html" = ["Pages"] }}'
    )
    assert modoai("harvest", "--config", tmp_path / "c.toml", "--store", portal.store).status == 0
    page = portal.page(q="tides")
    for text, expected in {
        "Site": ["a.txt", "b.html"],
        "Book": [HARBOUR],
        "2020": [TIDES],
        "Pages": ["b.html"],
    }.items():
        assert link(page, text).getnext().text == str(len(expected))
        assert sorted(titles(narrowed := portal.follow(link(page, text)))) == expected
        assert len(titles(portal.follow(link(narrowed, text)))) == 4


def test_the_same_document_from_two_sources_shows_once(portal):
    portal.add()
    portal.add({"other": {"title": "Tides, a preprint", "identifier": "https://doi.org/10.1000/TIDES"}}, "Preprints")
    portal.add({"copy": PAPERS["harbour"], "harbour": {"title": "Tides under one identifier"}}, "Mirror")
    page = portal.page(q="tides")
    assert len(titles(page)) == 3 and page.findtext(".//h1") == "3 results" and "and 1 more" in page.text_content()


def test_a_records_page_has_everything_and_leads_on(filled_portal):
    page = details(filled_portal, "moon")
    assert all(text in page.text_content() for text in ("Springfluten", "doi:10.1000/tides", "oai:test:tides"))
    keywords = page.get_element_by_id("keywords")
    assert [each.text for each in keywords][:3] == ["spring", "moon", "tides"] and len(keywords) == 5
    assert all(TIDES in titles(filled_portal.follow(each)) for each in [*keywords, *page.get_element_by_id("phrases")])
    assert page.get_element_by_id("phrases")[0].text == "spring tides" and titles(page) == [HARBOUR, BIRDS]
    assert filled_portal.get("/record/0123").status_code == 404


def test_key_phrases_come_from_the_body_where_positions_were_harvested(portal, make_site, host):
    site = make_site({"a.txt": "A memory barrier is not a page table. Use the memory barrier.", "b.txt": "other"})
    portal.harvest(host(site) + "/modoai", "--index", "tf_positions")
    assert [each.text for each in details(portal, "memory").get_element_by_id("phrases")] == ["memory barrier"]


def test_did_you_mean_corrects_the_whole_query(filled_portal):
    (suggestion,) = filled_portal.page(q='"sprnig tidse" title:mooon -qqqq OR').find_class("suggestion")
    assert suggestion[0].text == '"spring tides" title:moon -qqqq OR' and titles(
        filled_portal.follow(suggestion[0])
    ) == [TIDES]
    assert not filled_portal.page(q="tides").find_class("suggestion")


def test_synonyms_are_links_that_find_something(filled_portal, tmp_path):
    needs.installed("/usr/share/wordnet/index.noun", "wordnet-base")
    assert titles(filled_portal.follow(link(filled_portal.page(q="cars"), "automobile"))) == [CARS]
    filled_portal.app = Portal(filled_portal.store, wordnet=tmp_path)
    assert "WordNet is not installed" in filled_portal.page(q="cars").text_content()


def test_a_harvest_shows_without_a_restart(portal, modoai):
    repository = portal.add()
    assert portal.titles("lighthouse") == []
    portal.put(repository, {"new": {"title": "Lighthouse"}, "tides": None})
    portal.harvest()
    assert (portal.titles("lighthouse"), portal.titles("moon")) == (["Lighthouse"], [])
    portal.put(repository, {"newer": {"title": "Foghorn"}})
    portal.harvest("--engine", "whoosh")
    assert portal.titles("foghorn") == ["Foghorn"]


def test_the_status_page_has_sizes_errors_and_a_chart(portal, modoai):
    repository = portal.add()
    repository.fault = lambda request, body: repository.error("badVerb")
    modoai("harvest", "--store", portal.store)
    page = portal.page("/status")
    assert (
        "4 records" in page.text_content()
        and "badVerb" in page.find_class("error")[0].text
        and page.xpath("//svg/path/@d")
    )


def test_harvested_text_stays_text(portal):
    portal.add({"x": HOSTILE}, "<u>name</u>")
    for page in (portal.page(q="reef <b>"), details(portal, "reef"), portal.page("/status")):
        assert not page.xpath(
            "//body//script | //embed | //b | //i | //u | //a[not(starts-with(@href, 'http://localhost'))]"
        )
    assert "<script>alert(1)</script>" in portal.titles("reef")[0]


SECRET = {"s": {"title": "Secret submarine tides", "type": "Plan", "date": "1901", "subject": "motorcar"}}


def all_responses(portal):
    paths = ["/", "/?q=tides", "/?q=submarime+car", "/status", "/feed", "/sru?query=cql.allRecords%3D1&x-spell=3"]
    paths += ["/sru?scanClause=a&maximumTerms=999", "/sru?query=submarime&x-spell=3", "/sru?query=su*"]
    paths += [
        "/search.json",
        "/search.json?q=secret",
        "/suggest.json?q=s",
        "/suggest.json?q=tides",
        "/feed?format=atom",
    ]
    paths += [f"/oai?verb={verb}" for verb in ("ListSets", "ListRecords&metadataPrefix=oai_dc")]
    return " ".join(portal.get(path).text for path in paths).lower()


@pytest.mark.parametrize("engine", engines.NAMES)
@pytest.mark.parametrize("login", ['user = "ann"\npassword = "pw"', 'headers = { Cookie = "key=1" }'])
def test_a_private_source_shows_nowhere_until_it_is_marked_public(portal, tmp_path, engine, login):
    portal.add(flags=("--engine", engine))
    private = portal.source(SECRET, "Navy")
    for public in ("false", "true", "false"):
        (tmp_path / "c.toml").write_text(f'[[sources]]\nurl = "{private.url}"\n{login}\npublic = {public}')
        portal.harvest("--config", tmp_path / "c.toml")
        said = all_responses(portal)
        traces = [each in said for each in ("submarine", "navy", "motorcar", "1901", "5 records")]
        assert traces == [public == "true"] * 5


def test_it_can_be_mounted_under_a_prefix(filled_portal):
    client = Client(DispatcherMiddleware(None, {"/find": filled_portal.app}))
    assert 'href="./find/style.css"' in client.get("/find").text and 'href="./style.css"' in client.get("/find/").text
    assert "http://localhost/find/?q={searchTerms}" in client.get("/find/opensearch.xml").text


def test_a_store_that_is_gone_gives_503(tmp_path):
    assert Client(Portal(tmp_path / "nowhere")).get("/").status_code == 503


def test_in_chromium(portal):
    from playwright.sync_api import sync_playwright

    chromium, port = needs.program("chromium", "chromium"), free_port()
    portal.add(
        {**PAPERS, "x": HOSTILE, **{number: {"title": f"Tides {number}", "type": "Table"} for number in range(15)}}
    )
    with (
        running([*MODOAI, "portal", "--store", portal.store, "--port", port], port) as url,
        sync_playwright() as driver,
    ):
        browser = driver.chromium.launch(executable_path=chromium)
        page, asked = browser.new_page(viewport={"width": 360, "height": 700}, java_script_enabled=False), []
        page.on("request", lambda request: asked.append(request.url))
        page.goto(url)
        for key in ("Tab", "Tab", "Tab", "Tab", *"tidse", "Enter"):
            page.keyboard.press(key)
        page.get_by_role("link", name="tides", exact=True).click()
        assert page.locator("h1").inner_text() == "17 results"
        page.get_by_role("link", name="Next").click()
        page.get_by_text("Page 2 of 2").wait_for()
        assert page.locator(".hits li").count() == 7 and page.locator("body").bounding_box()["width"] <= 360
        page.get_by_role("link", name="Book").click()
        page.get_by_label("Ranking").select_option("lm")
        page.get_by_role("button", name="Apply").click()
        page.wait_for_url("**model=lm**")
        assert page.locator(".title").all_inner_texts() == [HARBOUR] and all(each.startswith(url) for each in asked)
        browser.close()
