"""Word counts that come as lines of text, in place of an element for each word."""

import pytest
from werkzeug import Request, Response

from modoai.harvester.index import terms
from modoai.harvester.store.writer import _is_same_xml
from modoai.protocol.terms import AS_LINES, in_usual_form

LIST = "/modoai?verb=ListRecords&metadataPrefix=oai_dc&indexPrefix=tf_basic"


@pytest.fixture
def site(make_site):
    return make_site({"a.txt": "Tide tide élan 潮汐表", "empty.txt": ""})


def index_parts(response):
    return [part.partition("</index>")[0].partition(">")[2] for part in response.text.split("<index ")[1:]]


def test_both_forms_say_the_same(site):
    usual, lines = index_parts(site.get(LIST)), index_parts(site.get(LIST, headers={"Accept": AS_LINES}))
    assert ">tide 2\nélan 1\n汐表 1\n潮汐 1<" in lines[0]
    assert list(map(in_usual_form, lines)) == usual
    assert list(map(terms.read, lines)) == list(map(terms.read, usual))


def test_counts_in_the_metadata_keep_their_elements(site):
    response = site.get("/modoai?verb=ListRecords&metadataPrefix=tf_basic", headers={"Accept": AS_LINES})
    assert '<term name="tide" freq="2"/>' in response.text


@pytest.mark.parametrize("lines", ['a"b 1', "a -1", "a", "a 1 b 2", "a 1b 2", "&lt; 1", f"a {'9' * 5000}"])
def test_malformed_lines_give_no_words_and_no_markup(lines):
    xml = f'<terms length="1">{lines}</terms>'
    assert (terms.read(xml).counts, in_usual_form(xml)) == ({}, xml)


def test_white_space_around_the_lines_is_ignored():
    assert terms.read('<terms length="3">\n a 1\nb 2\n</terms>').counts == {"a": 1, "b": 2}


def test_xml_that_another_version_of_lxml_wrote_is_the_same():
    assert _is_same_xml('<term name="&#xE9;&#x6C50;"/>', '<term name="é汐"/>')
    assert not _is_same_xml('<term name="&#xE8;"/>', '<term name="é"/>')


def test_a_site_that_starts_to_send_lines_has_not_changed(site, host, harvest, modoai, store, found):
    @Request.application
    def app(request):
        if is_older:
            request.environ.pop("HTTP_ACCEPT", None)
        return Response.from_app(site.app, request.environ, buffered=True)

    is_older = True
    harvest(f"{host(app)}/modoai", "--index", "tf_basic")
    is_older = False
    harvest("--from", "1970-01-01")
    assert [line["change"] for line in modoai("changes", "--store", store, "--json").lines] == ["added"] * 2
    assert found("élan") == ["a.txt"]
