"""Responses as real repositories send them."""

import csv
import json

import pytest
from lxml import etree

from modoai.harvester.errors import TransientError
from modoai.harvester.oai.parser import read_page
from tests.support import needs
from tests.support.repository import Repository

RECORDED = needs.SHARED / "outside/responses"


def read(content, chunk=1 << 18):
    content = content.encode() if isinstance(content, str) else content
    return read_page(lambda: [content[:300], *(content[at : at + chunk] for at in range(300, len(content), chunk))])


def expectations():
    if not RECORDED.exists():
        return [None]
    rows = csv.DictReader((RECORDED / "expected.tsv").read_text().splitlines(), delimiter="\t", quoting=csv.QUOTE_NONE)
    return [pytest.param(row, id=row["file"]) for row in rows]


@pytest.mark.parametrize("row", expectations())
def test_a_recorded_response_gives_what_it_holds(row):
    content = (needs.shared("outside/responses") / row["file"]).read_bytes()
    if row["file"].endswith(".html"):
        with pytest.raises(TransientError, match="HTML page"):
            read(content)
        return
    page = read(content)
    assert (len(page.records), sum(record.deleted for record in page.records)) == (
        int(row["records"]),
        int(row["deleted"]),
    )
    assert (page.token, page.error.code if page.error else "") == (json.loads(row["token"]), row["error"])
    assert page.error or page.verb == row["verb"]
    assert page.repairs or row["well_formed"] == "yes"
    assert list(read(content, chunk=97).records) == list(page.records)
    for record in page.records:
        assert record.metadata is None or etree.fromstring(record.metadata) is not None


def body(title="café"):
    repository = Repository(2)
    repository.records["oai:test:0"] = ("2020-01-01T00:00:00Z", title)
    return repository.envelope(repository._answer({"verb": "ListRecords"}))


@pytest.mark.parametrize(
    ("content", "title", "repair"),
    [
        (body().encode("utf-8-sig"), "café", None),
        (body().replace("UTF-8", "UTF-16").encode("utf-16"), "café", None),
        (body("тест").replace("UTF-8", "windows-1251").encode("cp1251"), "тест", None),
        ("\n " + body(), "café", "text before the XML"),
        ("<br /><b>Warning</b>: x & y in <b>a.php</b>\n" + body(), "café", "text before the XML"),
        (body() + "\n<b>Notice</b>: done", "café", "text after the XML"),
        (body("“café”").encode("cp1252"), "“café”", "mislabelled encoding"),
        (body().replace("UTF-8", "ISO-8859-1"), "café", "mislabelled encoding"),
        (body().replace("UTF-8", "UTF-16"), "café", "mislabelled encoding"),
        (body().replace("UTF-8", "nonsense"), "café", "mislabelled encoding"),
        (body("a\x0b\0b&#11;&#xD800;c"), "abc", "control characters"),
        (body("R&D &eacute;&bogus; &amp; <![CDATA[a&b]]>"), "R&D é&bogus; & a&b", "bad entities"),
        (body("p < 0.05"), "p < 0.05", "unescaped angle brackets"),
        (body().replace(' xmlns:dc="http://purl.org/dc/elements/1.1/"', ""), "café", "undeclared prefixes"),
        (body().replace("<dc:title>", '<dc:title xsi:type="x" my:a="b">'), "café", "undeclared prefixes"),
        (body().replace(' xmlns="http://www.openarchives.org/OAI/2.0/"', ""), "café", "missing namespace"),
        (body().replace("oai:test:0", "\n oai:test:0 "), "café", "padded identifiers"),
        (body().replace("00:00:00Z<", "01:00:00.250+01:00<"), "café", "irregular datestamps"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
@pytest.mark.parametrize("chunk", [7, 1 << 18])
def test_each_kind_of_fault_is_repaired_and_counted_but_never_a_cut(content, title, repair, chunk):
    page = read(content, chunk)
    first, _ = page.records
    assert (first.identifier, first.datestamp) == ("oai:test:0", "2020-01-01T00:00:00Z")
    assert etree.fromstring(first.metadata).findtext("{http://purl.org/dc/elements/1.1/}title") == title
    assert list(page.repairs) == [repair] * bool(repair)
    for lost in range(30, 400, 13):
        with pytest.raises(TransientError):
            read(content[:-lost], chunk)


def test_a_text_node_over_ten_megabytes_is_whole():
    first, _ = read(body("x" * 11_000_000)).records
    assert first.metadata.count("x") > 11_000_000


def test_entities_are_never_expanded(tmp_path):
    (tmp_path / "secret").write_text("leaked")
    doctype = f'<!DOCTYPE x [<!ENTITY a SYSTEM "file://{tmp_path}/secret"><!ENTITY b "expanded">]><OAI-PMH'
    first, _ = read(body("&a;&b;").replace("<OAI-PMH", doctype)).records
    assert etree.fromstring(first.metadata)[0].text == "&a;&b;"
