"""The format `text`, from the site's response to the harvester's reader."""

import pytest
from lxml import etree

from modoai.extractors import sections
from modoai.harvester.index import text
from modoai.plugins import Document, Extractor, MetadataFormat, Section

PAGE = "<title>Coast</title><h1 id='a\"&'>The tides</h1><p>A <dfn>bore</dfn> &lt; 2 m\x01</p><p>rises</p>"
START = '<text xmlns="urn:modoai:text:1">'


def xml_of(reply):
    (element,) = reply.all("text")
    return etree.tostring(element, encoding="unicode")


@pytest.mark.parametrize("arguments", [{"prefix": "text"}, {"indexPrefix": "text"}])
def test_a_page_arrives_as_it_is_written_whatever_the_word_settings(make_site, arguments):
    site = make_site({"a.html": PAGE}, stem=True, stop_words=True)
    assert site.record("/a.html", "tf_basic").terms["tide"] == 1
    xml = xml_of(site.record("/a.html", **arguments))
    assert text.read(xml) == ([Section("A bore < 2 m\ufffd\nrises", "The tides", 1, 'a"&', terms=("bore",))], False)
    assert text.stemmer(xml) == "english"


def test_what_has_no_sections_is_one_and_noindex_gives_none(make_site):
    files = {"a.txt": "one\ntwo\n\nthree", "b.x": "b", "c.y": "c", "d.html": "<meta name=robots content=noindex>secret"}
    extractors = [
        Extractor(lambda _: "plain", urls="*.x"),
        Extractor(lambda _: Document("own", sections=(Section("own", page=2),)), urls="*.y"),
    ]
    site = make_site({**files, "e.bin": b"\0"}, extractors=extractors)
    assert [text.read(xml_of(site.record(f"/{name}", "text"))) for name in (*files, "e.bin")] == [
        ([Section("one two\nthree")], False),
        ([Section("plain")], False),
        ([Section("own", page=2)], False),
        ([], True),
        ([], False),
    ]


def test_a_caller_who_may_not_fetch_a_file_gets_its_counts_in_the_same_list(make_site):
    site = make_site({"open.txt": "open", "p/a.txt": "very secret"}, index_only="p/*")
    site.write("p/.htaccess", site.accounts(ann="pw") + "Require valid-user")
    assert site.visitor("ann:pw").record("/p/a.txt", "text").texts("body") == ["very secret"]
    for arguments in ({"metadataPrefix": "text"}, {"metadataPrefix": "oai_dc", "indexPrefix": "text"}):
        reply = site.ask("ListRecords", **arguments)
        assert (reply.texts("body"), reply.terms) == (["open"], {"secret": 1, "very": 1})


def test_a_record_says_that_it_was_cut(make_site, monkeypatch):
    monkeypatch.setattr(sections, "MAX_RECORD_LENGTH", 10)
    reply = make_site({"a.txt": "one two three four"}).record("/a.txt", "text")
    assert (reply.texts("body"), reply.all("text")[0].get("truncated")) == (["one two"], "true")


def test_a_plug_in_may_keep_the_prefix(make_site):
    own = MetadataFormat("text", "urn:own", "http://example.org/own.xsd", lambda _: '<own xmlns="urn:own"/>')
    site = make_site(["a.txt"], formats=own)
    assert "<own " in site.get("/modoai?verb=ListRecords&metadataPrefix=text").text
    assert "text" not in site.ask("Identify").texts("indexPrefix")


def test_scan_prepares_the_text_if_asked(make_site, modoai):
    site = make_site({"a.html": PAGE})
    scans = [modoai("scan", site.root, "--state", site.state, *flags) for flags in ([], ["--text"], ["--text"])]
    assert [scan.out.split()[-1] for scan in scans] == ["1", "1", "0"]


@pytest.mark.parametrize("xml", ["", "text", "<text/>", '<terms xmlns="urn:modoai:text:1"/>', "<a urn:modoai:text:1>"])
def test_other_xml_is_not_text(xml):
    assert text.read(xml) is None


def test_the_reader_keeps_a_source_within_the_limits(monkeypatch):
    odd = f'<section page="-1" anchor="{"a" * 3000}"><heading level="{"9" * 5000}">H</heading><x/></section>'
    assert text.read(f"{START}{odd}<unclosed") == ([Section("", "H", 1)], False)
    monkeypatch.setattr(sections, "MAX_SECTIONS", 3)
    assert text.read(f"{START}{'<section><body>a</body></section>' * 9}</text>") == ([Section("a")] * 3, False)
