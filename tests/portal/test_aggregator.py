import time

from sickle import Sickle

from modoai.portal import app
from tests.support.site import Reply


def ask(portal, verb, **arguments):
    return Reply(portal.get("/oai", verb=verb, **arguments))


def test_the_store_is_a_repository_with_a_set_for_each_source_and_provenance(portal, host, monkeypatch):
    monkeypatch.setattr(app, "PAGE_BYTES", 1)
    first, second = portal.add(), portal.add({"tides": {"title": "Other tides"}, "a b": {"title": "Odd"}}, "Second")
    sets = ask(portal, "ListSets")
    assert sets.texts("setName") == ["Papers", "Second"] and ask(portal, "Identify").first("repositoryName") == "Coast"
    client = Sickle(host(portal.app) + "/oai")
    identifiers = [record.header.identifier for record in client.ListRecords(metadataPrefix="oai_dc")]
    assert len(set(identifiers)) == 6 and "oai:test:tides" in identifiers
    assert len(list(client.ListIdentifiers(metadataPrefix="oai_dc", set=sets.texts("setSpec")[1]))) == 2
    replies = [ask(portal, "GetRecord", identifier=each, metadataPrefix="oai_dc") for each in identifiers]
    assert [reply.first("baseURL") for reply in replies] == [first.url] * 4 + [second.url] * 2
    assert (replies[4].first("title"), replies[4].texts("identifier")[-1]) == ("Other tides", "oai:test:tides")
    assert ask(portal, "GetRecord", identifier="oai:none", metadataPrefix="oai_dc").error == "idDoesNotExist"


def test_a_harvest_of_the_aggregator_follows_changes_and_keeps_the_words(
    portal, make_site, host, modoai, found, tmp_path
):
    site, onward = make_site({"a.txt": "opera", "b.txt": "minora"}), tmp_path / "onward"
    source, endpoint = host(site) + "/modoai", host(portal.app) + "/oai"
    portal.harvest(source)
    time.sleep(1)
    assert portal.harvest(endpoint, store=onward) == (2, 0, 0) and found("opera", store=onward) == ["a.txt"]
    assert ask(portal, "ListRecords", metadataPrefix="oai_dc", indexPrefix="tf_basic").terms == {
        "opera": 1,
        "minora": 1,
    }
    site.write("c.txt", "new", mtime=0), (site.root / "a.txt").unlink()
    portal.harvest()
    assert portal.harvest(store=onward) == (1, 0, 1)
    portal.app = app.Portal(onward)
    assert ask(portal, "ListRecords", metadataPrefix="oai_dc").texts("baseURL")[:2] == [endpoint, source]
    modoai("sources", "--store", portal.store, "--remove", source)
    assert portal.harvest(store=onward) == (0, 0, 2)


def test_other_formats_are_offered_and_dublin_core_is_made_where_it_is_lacking(portal, make_site, host):
    portal.harvest(host(make_site(["a.txt"])) + "/modoai", "--format", "http_header")
    assert ask(portal, "ListMetadataFormats").texts("metadataPrefix") == ["oai_dc", "http_header"]
    assert ask(portal, "ListRecords", metadataPrefix="http_header").all("field")
    assert ask(portal, "ListRecords", metadataPrefix="oai_dc").root.xpath("//@altered") == ["true"]


def test_another_format_that_came_as_oai_dc_is_passed_on_as_dublin_core(portal):
    repository = portal.source({"x": {"title": "Reefs"}})
    repository.fault = lambda request, body: body.replace("http://www.openarchives.org/OAI/2.0/oai_dc/", "urn:other")
    portal.harvest(repository.url)
    text = portal.get("/oai", verb="ListRecords", metadataPrefix="oai_dc").text
    assert "<oai_dc:dc " in text and "<dc:title>Reefs<" in text and 'altered="true"' in text
