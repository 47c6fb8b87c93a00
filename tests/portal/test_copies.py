"""Copies of a document are one hit, and one item of a feed."""

import pytest

from modoai.portal import app
from modoai.search import corpus, engines
from tests.portal.test_alerts import age, each_format, feed
from tests.support.portal_site import PAPERS, link, titles

TEXT = "Tides rise twice daily, because the moon pulls water toward itself across every ocean."


def page(title, text=TEXT, language="en"):
    return f"<html lang={language}><title>{title}</title><h1>{title}</h1><p>{text}"


@pytest.fixture
def publish(portal, make_site, host):
    def harvest_site(files, *flags, **options):
        url = host(make_site(files, **options))
        portal.harvest(f"{url}/modoai", "--index", "text", *flags)
        return url

    return harvest_site


def shown(portal, **query):
    """The path of each hit, and how many more copies it has."""
    return {hit["url"].split("/", 3)[3]: hit["copies"] for hit in portal.get("/search.json", **query).json["hits"]}


def test_copies_within_a_site_are_one_hit_that_leads_to_the_others(portal, publish):
    url = publish({f"{folder}/tides.html": page("Tides") for folder in ("da", "en", "es")})
    results = portal.page(q="tides")
    assert shown(portal, q="tides") == {"en/tides.html": 2} and results.findtext(".//h1") == "1 result"
    path, anchor = link(results, "and 2 more").get("href").removeprefix("http://localhost").split("#")
    copies = portal.page(path).get_element_by_id(anchor).getnext()
    assert sorted(copies.xpath("li/a/@href")) == [f"{url}/da/tides.html", f"{url}/es/tides.html"]


def test_a_page_stands_for_its_source_text_but_not_for_another_file_of_its_name(portal, publish):
    publish(
        {
            "guide/tides.html": page("Tides"),
            "_sources/guide/tides.rst.txt": f"Tides\n=====\n\n.. note:: toctree\n\n{TEXT}",
            "moon/index.html": page("Moon", f"{TEXT} Craters."),
            "moon.md": f"# Moon\n\n{TEXT} Craters. [Back](up.md)",
            "notes.html": page("Notes", f"{TEXT} Notes."),
            "notes.md": "# Shopping\n\nBuy bread, butter, cheese, apples, onions, rice and a table of tides.",
        }
    )
    assert shown(portal, q="tides") == {"guide/tides.html": 1, "moon/": 1, "notes.html": 0, "notes.md": 0}
    for query in ("toctree", "toctree type:txt"):
        only_source = portal.get("/search.json", q=query).json
        assert (only_source["total"], only_source["hits"], only_source["facets"]["type"]) == (0, [], [])
        assert any("Only the source text" in note["text"] for note in only_source["notes"])
    assert not feed(portal, q="toctree")


def test_different_records_with_the_same_title_stay_apart(portal):
    portal.add({number: {"title": "Letter to the harbour master"} for number in range(3)})
    assert len(portal.titles("letter")) == 3


def test_a_private_copy_is_neither_counted_nor_listed(portal, tmp_path):
    portal.add()
    private = portal.source(PAPERS, "Navy")
    (tmp_path / "c.toml").write_text(f'[[sources]]\nurl = "{private.url}"\nuser = "ann"\npassword = "pw"')
    portal.harvest("--config", tmp_path / "c.toml")
    (hit,) = portal.get("/search.json", q="moon").json["hits"]
    assert hit["copies"] == 0 and "Navy" not in portal.get(hit["details_url"].removeprefix("http://localhost")).text


@pytest.mark.parametrize(
    ("engine", "max_folded"),
    [(engines.NAMES[0], 1000), *(pytest.param(each, 1, marks=pytest.mark.slow) for each in engines.NAMES)],
)
def test_totals_and_facets_count_what_a_reader_can_page_through(portal, publish, monkeypatch, engine, max_folded):
    monkeypatch.setattr(corpus, "MAX_FOLDED", max_folded)
    pages = {f"{number}.html": page(f"Port {number}", f"{TEXT} " * (number + 1)) for number in range(13)}
    sources = {f"_sources/{number}.rst.txt": f"Port {number}\n\n{TEXT} rst" for number in range(5)}
    first = publish({**pages, **sources, "old/1.html": pages["1.html"]}, "--engine", engine)
    publish({**dict(list(pages.items())[:7]), "own.html": page("Own")})
    one, two = (portal.get("/search.json", q="tides", page=number).json for number in (1, 2))
    hits = one["hits"] + two["hits"]
    assert one["total"] == two["total"] == len({hit["title"] for hit in hits}) == len(hits) == 14
    assert one["facets"] == two["facets"] and {hit["type"] for hit in hits} == {"text/html"}
    assert [choice["hits"] for choice in one["facets"]["source"]] == [13, 8]
    assert portal.get("/search.json", q="rst").json["total"] == 0 and len(one["facets"]["type"]) == 1
    assert one["facets"]["source"][0]["value"] == f"{first}/modoai"
    for facet, choices in one["facets"].items():
        for choice in choices:
            assert portal.get("/search.json", q="tides", **{facet: choice["value"]}).json["total"] == choice["hits"]


def items(portal, **query):
    return [
        (entry.id, entry.get("published") or entry.updated, entry.link, entry.title) for entry in feed(portal, **query)
    ]


@each_format
def test_a_new_mirror_changes_nothing_in_a_feed(portal, modoai, monkeypatch, kind):
    monkeypatch.setattr(app, "FEED_SIZE", 3)
    portal.add()
    age(portal, modoai, 10)
    before, etag = items(portal, format=kind), portal.get("/feed", format=kind).headers["ETag"]
    portal.add({f"copy-{key}": fields for key, fields in PAPERS.items()}, "Mirror")
    assert len(before) == 3 and items(portal, format=kind) == before
    assert portal.get("/feed", format=kind).headers["ETag"] == etag
    assert items(portal, format=kind, days=5) == [] and len(titles(portal.page())) == 4


def test_an_item_keeps_its_id_when_a_better_copy_arrives(portal, modoai, make_site, host):
    site = make_site({"tides.md": f"# Tides\n\n{TEXT}"})
    portal.harvest(f"{host(site)}/modoai", "--index", "text")
    age(portal, modoai, 1)
    (before,) = items(portal, q="tides")
    site.write("tides.html", page("Tides"))
    portal.harvest()
    (after,) = items(portal, q="tides")
    assert after[:2] == before[:2] and after[2].endswith("/tides.html")
