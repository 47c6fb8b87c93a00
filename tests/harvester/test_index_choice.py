"""Which index format a source is harvested in."""

import pytest

from modoai.harvester.store.store import Store
from tests.support.site import Reply

PAGE = "<title>Coast</title><h1 id=top>Tides</h1>Spring tides"


@pytest.fixture
def site(make_site):
    return make_site({"a.html": PAGE})


def formats(store):
    """Returns the index format of each list, and the root element of each record's index part."""
    with Store(store) as opened:
        lists = [key.index_prefix for url in opened.source_urls() for key in opened.checkpoint_keys_of_url(url)]
        return lists, [each.terms.split()[0] for record in opened.all_records() for each in record.variants]


def test_a_new_source_is_harvested_as_text(site, host, harvest, store, modoai, found):
    harvest(host(site) + "/modoai")
    assert formats(store) == (["text"], ["<text"]) and found("spring") == ["a.html"]
    (line,) = modoai("export", "--store", store, "--text").lines
    assert [(each["heading"], each["anchor"], each["text"]) for each in line["sections"]] == [
        ("Tides", "top", "Spring tides")
    ]


def test_a_known_source_keeps_its_format_until_another_is_named(site, host, harvest, store, tmp_path):
    url, config = host(site) + "/modoai", tmp_path / "sources.toml"
    config.write_text(f'[[sources]]\nurl = "{url}"')
    harvest(url, "--index", "tf_basic")
    for arguments in ([], [url], ["--config", config], [url, "--from", "2000-01-01"]):
        assert harvest(*arguments) == (0, 0, 0)
    assert formats(store) == (["tf_basic"], ["<terms"])
    assert harvest("--index", "text") == (0, 1, 0) and harvest(url) == (0, 0, 0)
    assert formats(store) == (["text"], ["<text"])
    config.write_text(f'[[sources]]\nurl = "{url}"\nindex = "tf_basic"')
    assert harvest("--config", config) == (0, 1, 0)
    assert formats(store) == (["tf_basic"], ["<terms"])


def test_the_aggregator_passes_on_counts_and_never_the_text(site, host, portal):
    url = host(site) + "/modoai"
    portal.harvest(url)
    portal.harvest(url, "--format", "text")
    reply = Reply(portal.get("/oai", verb="ListRecords", metadataPrefix="oai_dc", indexPrefix="tf_basic"))
    assert reply.terms == site.record("/a.html", "tf_basic").terms and "Spring tides" not in reply.text
    assert Reply(portal.get("/oai", verb="ListRecords", metadataPrefix="text")).error == "cannotDisseminateFormat"
