import hashlib
import os
import sys
import time
from urllib.parse import unquote

import pytest
from lxml import etree

from modoai import mime
from modoai.plugins import Extractor
from modoai.provider.files import disk
from modoai.provider.scan import refresher
from tests.support import needs
from tests.support.site import HOME

PAGE = """<!doctype html><html lang="la"><title>Opera &amp; Minora</title>
<meta name="author" content="Tacitus"><meta name="Description" content="Three  short works">
<nav>home</nav><h1>Opera & Minora</h1><p>Opera, OPERA."""


def dublin_core(reply):
    return [(etree.QName(each).localname, each.text) for each in reply.all("dc")[0]]


def test_dublin_core_has_the_facts_of_the_file_and_of_its_text(make_site):
    site = make_site()
    site.write("a.html", PAGE, mtime=1577836800)
    assert dublin_core(site.record("/a.html")) == [
        ("title", "Opera & Minora"),
        ("creator", "Tacitus"),
        ("description", "Three short works"),
        ("date", "2020-01-01T00:00:00Z"),
        ("format", "text/html"),
        ("format", f"{len(PAGE)} bytes"),
        ("identifier", f"{HOME}/a.html"),
        ("language", "la"),
    ]


def test_http_header_is_what_a_get_returns(make_site):
    site = make_site({"a.html": PAGE})
    recorded = {field.get("name"): field.text for field in site.record("/a.html", "http_header").all("field")}
    assert recorded == {name: value for name, value in site.get("/a.html").headers if name != "Date"}


@pytest.mark.parametrize(("size", "by_value"), [(0, True), (100, True), (101, False), (3_000_000, False)])
def test_didl_holds_the_bytes_up_to_the_limit_and_always_a_reference_and_a_digest(make_site, size, by_value):
    content = os.urandom(size)
    site = make_site({"a.bin": content}, inline_limit=100)
    for _ in range(2):
        reply = site.record("/a.bin", "oai_didl")
        assert reply.content == (content if by_value else None)
        assert reply.root.xpath("//@ref") == reply.texts("Identifier") == [f"{HOME}/a.bin"]
        assert (reply.first("size"), reply.first("digest")) == (str(size), hashlib.sha256(content).hexdigest())
        assert reply.all("field")


def test_didl_says_what_libmagic_sees_and_who_packed_it(make_site):
    if not mime.can_detect():
        needs.absent("libmagic")
    reply = make_site({"a.txt": PNG}).record("/a.txt", "oai_didl")
    assert (reply.first("detectedType"), reply.root.xpath("//@mimeType")[-1]) == ("image/png", "text/plain")
    assert (reply.first("packedBy"), reply.first("source")) == (f"{HOME}/modoai", f"{HOME}/a.txt")
    assert reply.first("packedAt")[:10] == reply.date[:10]


def test_the_detected_type_follows_the_bytes(make_site):
    if not mime.can_detect():
        needs.absent("libmagic")
    site = make_site({"a.txt": "words"})
    assert site.record("/a.txt", "oai_didl").first("detectedType") == "text/plain"
    site.write("a.txt", "%PDF-1.4\n")
    assert site.record("/a.txt", "oai_didl").first("detectedType") == "application/pdf"


def test_a_file_that_has_grown_since_the_sweep_is_packed_whole(make_site, monkeypatch):
    site = make_site({"a.txt": "short"})
    site.paths()
    monkeypatch.setattr(refresher.Refresher, "wait_until_fresh", lambda *arguments, **options: None)
    site.write("a.txt", "a good deal longer")
    assert site.ask("ListRecords", metadataPrefix="oai_didl").content == b"a good deal longer"


@pytest.mark.parametrize("inline_limit", [0, 1_000_000])
@pytest.mark.parametrize("writes", [1, 2, 100])
def test_a_file_that_changes_while_it_is_read_never_gets_a_wrong_digest(make_site, monkeypatch, inline_limit, writes):
    site, versions, open_file = make_site({"a.bin": bytes(20_000)}, inline_limit=inline_limit), [], disk.open_file
    site.record("/a.bin", "oai_didl")

    def open_and_overwrite(*arguments):
        stream = open_file(*arguments)
        stream.peek()  # Its buffer now holds the start of the old version.
        if len(versions) < writes:
            time.sleep(0.01)
            versions.append(site.write("a.bin", os.urandom(20_000)).read_bytes())
        return stream

    site.write("a.bin", b"x" * 20_000)
    monkeypatch.setattr(mime, "can_detect", lambda: False)
    monkeypatch.setattr(disk, "open_file", open_and_overwrite)
    reply = site.record("/a.bin", "oai_didl")
    assert reply.first("digest") == (hashlib.sha256(versions[-1]).hexdigest() if writes < 100 else None)
    assert reply.content in (None, versions[-1])


def test_word_counts_come_as_metadata_or_as_an_index(make_site):
    site = make_site({"a.html": PAGE, "b.png": "png"})
    alone, beside = site.record("/a.html", "tf_basic"), site.record("/a.html", indexPrefix="tf_basic")
    assert alone.terms == beside.terms == {"opera": 3, "minora": 1}
    assert alone.all("terms")[0].get("length") == "4"
    assert [etree.QName(part).localname for part in beside.all("record")[0]] == ["header", "metadata", "index"]
    assert site.record("/b.png", "tf_basic").all("terms")[0].get("length") == "0"
    assert "tf_basic" in site.ask("ListIndexFormats").texts("indexPrefix")
    assert site.ask("Identify").texts("indexPrefix") == site.ask("ListIndexFormats").texts("indexPrefix")


@pytest.mark.parametrize("prefix", ["oai_dc", "http_header", "oai_didl", "tf_basic"])
def test_metadata_can_be_cut_out_of_its_page(make_site, prefix):
    text = make_site({"a.html": PAGE}).record("/a.html", prefix).text
    root = etree.fromstring(text.partition("<metadata>")[2].partition("</metadata>")[0])
    assert root.get("{http://www.w3.org/2001/XMLSchema-instance}schemaLocation").startswith(etree.QName(root).namespace)


def test_text_is_extracted_once_for_each_change(make_site, tmp_path):
    def read(content):
        with (tmp_path / "calls").open("ab") as calls:
            calls.write(content)
        return content

    options = {"extractors": [Extractor(read, types="text/html")]}
    site = make_site({"a.html": "one"}, **options)
    for text in ("one", "two"):
        site.write("a.html", text)
        for _ in range(2):
            site.headers("ListRecords")
            site.restart(**options)
            assert site.record("/a.html", "tf_basic").terms == site.record("/a.html", "tf_positions").terms == {text: 1}
    assert (tmp_path / "calls").read_text() == "onetwo"


@pytest.mark.parametrize(
    "name",
    [
        *("a b.txt", "100%.txt", "%41.txt", "a#b.txt", "what?.txt", "R&D <x>.txt", "a+b.txt", "caf\u00e9.txt"),
        *(
            "cafe\u0301.txt",
            "日本語/資料.txt",
            b"latin\xe9.txt",
            "bell\a\x01.txt",
            "line\nbreak.txt",
            "back\\slash.txt",
        ),
        *("q\"'.txt", "[x];=@:.txt", " padded ", "a%2Fb.txt", "\ufffe.txt"),
    ],
)
def test_any_name_gives_a_url_that_fetches_its_file(make_site, name):
    site = make_site({name: "the one", "other.txt": "another"}, page_bytes=1)
    (path,) = site.paths("ListRecords") - {"/other.txt"}
    assert path.isascii() and site.record(path, "oai_didl").content == b"the one"
    raw_path = unquote(path, "latin-1")
    assert site.get("/", environ_overrides={"PATH_INFO": raw_path}).data == b"the one"


def test_control_characters_in_a_title_stay_out_of_the_xml(make_site):
    site = make_site({"a.html": "<title>a\x01b ]]> &#xFFFF;</title>"})
    assert site.record("/a.html").first("title") == "a\ufffdb ]]> \ufffd"


PNG = b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0\0\x01\0\0\0\x01\x08\x02\0\0\0"
TYPED = {"photo": PNG, "README": "Some words.\n", "page.html.en": "<!DOCTYPE html><html>x", "a.CSS": PNG}


def types_in(site):
    return {header.path: header.sets[0] for header in site.headers()}


def test_the_name_gives_the_type_and_libmagic_decides_where_it_does_not(make_site):
    if not mime._libmagic():
        needs.absent("libmagic")
    assert types_in(make_site(TYPED)) == {
        "/photo": "mime:image:png",
        "/README": "mime:text:plain",
        "/page.html.en": "mime:text:html",
        "/a.CSS": "mime:text:css",
    }


def test_a_machine_without_libmagic_still_works(make_site, monkeypatch):
    monkeypatch.setitem(sys.modules, "magic", None)
    monkeypatch.setattr(mime, "_libmagic", mime._libmagic.__wrapped__)
    found = types_in(make_site(TYPED))
    assert (found["/photo"], found["/README"]) == ("mime:application:octet-stream", "mime:text:plain")
