import struct
import zipfile

import pytest

from modoai.extractors import package
from modoai.extractors.document import Unreadable
from tests.support.documents import about, docx, epub, odf, paragraph, pptx, read, run, words_in, xlsx, zipped


def test_word_joins_runs_and_parts_paragraphs_cells_tabs_and_breaks():
    body = (
        f"<w:p>{run('o')}<w:proofErr/>{run('ne')}<w:r><w:tab/><w:t>two</w:t><w:br/><w:t>three</w:t></w:r></w:p>"
        f"<w:tbl><w:tr><w:tc>{paragraph('four')}</w:tc><w:tc>{paragraph('five')}</w:tc></w:tr></w:tbl>"
    )
    assert words_in("a.docx", docx(body)) == "one two three four five"


def test_word_gives_notes_and_margins_but_not_comments():
    others = {kind: paragraph(kind) for kind in ("header", "footer", "footnotes", "endnotes", "comments")}
    assert words_in("a.docx", docx(paragraph("body"), **others)) == "body footnotes endnotes header footer"


def test_word_leaves_out_deletions_and_field_codes():
    body = (
        f"<w:p><w:del><w:r><w:delText>gone</w:delText></w:r></w:del><w:moveFrom>{run('moved')}</w:moveFrom>"
        f"<w:ins>{run('new ')}</w:ins><w:r><w:instrText>HYPERLINK target</w:instrText></w:r>{run('link')}</w:p>"
    )
    assert words_in("a.docx", docx(body)) == "new link"


def test_a_text_box_counts_once():
    box = f"<mc:Choice>{paragraph('box')}</mc:Choice><mc:Fallback>{paragraph('box')}</mc:Fallback>"
    body = f"<w:p>{run('before')}<mc:AlternateContent>{box}</mc:AlternateContent>{run('after')}</w:p>"
    assert words_in("a.docx", docx(body)) == "before box after"


def test_office_files_give_their_properties():
    core = """<dc:title>Tides</dc:title><dc:creator>Moor, Ann; Bo</dc:creator><dc:description>Why</dc:description>
        <dc:subject>Oceans</dc:subject><keywords>sea, moon</keywords><dc:language>en-GB</dc:language>
        <lastModifiedBy>Typist</lastModifiedBy><dcterms:created>2019-04-05T10:00:00Z</dcterms:created>"""
    expected = ("Tides", ("Moor, Ann", "Bo"), "Why", ("Oceans", "sea", "moon"), "en-GB", "2019-04-05")
    assert about(read("a.docx", docx(paragraph("text"), core))) == expected


def test_a_paragraph_in_the_title_style_stands_in_for_the_title():
    body = f'<w:p><w:pPr><w:pStyle w:val="Title"/></w:pPr>{run("Tides")}</w:p>'
    assert read("a.docx", docx(body)).title == "Tides"


def test_slides_come_in_the_order_shown_each_with_its_notes():
    slides = {
        2: "<a:p><a:r><a:t>fir</a:t></a:r><a:r><a:t>st</a:t></a:r><a:br/><a:r><a:t>line</a:t></a:r></a:p>",
        1: "<a:p><a:r><a:t>last</a:t></a:r></a:p>",
    }
    notes = {2: "<a:p><a:r><a:t>aside</a:t></a:r></a:p><a:p><a:fld type='slidenum'><a:t>1</a:t></a:fld></a:p>"}
    assert words_in("a.pptx", pptx(slides, notes)) == "first line aside last"


def test_cells_give_their_values_each_time_and_not_their_formulas():
    strings = "<si><r><t>te</t></r><r><t>a</t></r><rPh><t>reading</t></rPh></si><si><t>unused</t></si>"
    first = (
        "<row><c t='s'><v>0</v></c><c t='s'><v>0</v></c><c><f>SUM(A1)</f><v>42</v></c><c t='e'><v>#N/A</v></c></row>"
    )
    second = "<row><c t='inlineStr'><is><t>two_x000D_lines</t></is></c><c><v>0.10000000000000001</v></c><c/></row>"
    text = read("a.xlsx", xlsx(first, second, strings=strings)).text
    assert text.split() == ["tea", "tea", "42", "two", "lines", "0.1"]


@pytest.mark.parametrize(("settings", "day"), [("", "2019-04-05"), ("<workbookPr date1904='1'/>", "2023-04-06")])
def test_a_cell_styled_as_a_date_gives_the_date(settings, day):
    styles = """<numFmts><numFmt numFmtId='164' formatCode='d mmm yyyy'/><numFmt numFmtId='165' formatCode='[Red]0'/>
        </numFmts><cellXfs><xf numFmtId='165'/><xf numFmtId='14'/><xf numFmtId='164'/></cellXfs>"""
    row = "<row>" + "".join(f"<c s='{style}'><v>43560</v></c>" for style in range(3)) + "</row>"
    assert read("a.xlsx", xlsx(row, styles=styles, settings=settings)).text.split() == ["43560", day, day]


def test_an_opendocument_text_gives_what_a_reader_sees():
    body = """<text:tracked-changes><text:p>gone</text:p></text:tracked-changes><text:h>o<text:span>n</text:span
        ><text:bookmark/>e</text:h><text:p>two<text:s/>three<text:tab/>four<text:note><text:note-citation>1
        </text:note-citation><text:p>note</text:p></text:note><office:annotation>remark</office:annotation></text:p>"""
    styles = "<style:header><text:p>top<text:page-number>7</text:page-number></text:p></style:header>"
    assert words_in("a.odt", odf("text", body, styles=styles)) == "one two three four note top"


def test_an_opendocument_sheet_counts_repeated_cells_within_reason():
    cell = "<table:table-cell table:number-columns-repeated='{}'><text:p>{}</text:p></table:table-cell>"
    row = "<table:table-row table:number-rows-repeated='{}'>{}</table:table-row>"
    rows = row.format(2, cell.format(2, "tea") + cell.format(1, "milk")) + row.format(10**6, cell.format(1024, ""))
    assert words_in("a.ods", odf("spreadsheet", rows)) == "tea tea milk tea tea milk"
    assert len(read("a.ods", odf("spreadsheet", row.format(10**9, cell.format(10**9, "tea")))).text) < 30_000


def test_an_opendocument_presentation_gives_slides_and_notes():
    page = "<draw:page><text:p>{}</text:p><presentation:notes><text:p>{}</text:p></presentation:notes></draw:page>"
    slides = page.format("one", "aside") + page.format("two", "")
    assert words_in("a.odp", odf("presentation", slides, styles="<text:p>placeholder</text:p>")) == "one aside two"


def test_opendocument_gives_its_properties():
    meta = """<dc:title>Tides</dc:title><dc:creator>Typist</dc:creator><meta:initial-creator>Ann</meta:initial-creator>
        <dc:description>Why</dc:description><meta:keyword>sea</meta:keyword><meta:keyword>moon</meta:keyword>
        <dc:language>fr</dc:language><meta:creation-date>2019-04-05T10:00:00</meta:creation-date>"""
    assert about(read("a.odt", odf("text", "text", meta))) == (
        "Tides",
        ("Ann",),
        "Why",
        ("sea", "moon"),
        "fr",
        "2019-04-05",
    )


def test_a_book_is_read_along_its_spine():
    metadata = """<dc:title>Tides</dc:title><dc:creator>Ann</dc:creator><dc:subject>Oceans, Arctic</dc:subject>
        <dc:description>&lt;p>Why&lt;/p></dc:description><dc:language>en</dc:language>
        <dc:date event="modification">2024</dc:date><dc:date>2019-04</dc:date>"""
    book = epub({"z%20z.xhtml": "<head><title/></head><p>first</p>", "a.xhtml": "<p>last</p>"}, metadata)
    assert words_in("a.epub", book) == "first last"
    assert about(read("a.epub", book)) == ("Tides", ("Ann",), "Why", ("Oceans, Arctic",), "en", "2019-04")


def test_a_book_under_drm_keeps_its_title_and_a_scrambled_font_is_no_drm():
    assert words_in("a.epub", epub({"a.xhtml": "open"}, encrypted="font.otf")) == "open"
    with pytest.raises(Unreadable, match="DRM") as refusal:
        read("a.epub", epub({"a.xhtml": "x9f"}, "<dc:title>Tides</dc:title>", encrypted="a.xhtml"))
    assert refusal.value.known.title == "Tides"


LOCKED = "<manifest:file-entry manifest:full-path='content.xml'><manifest:encryption-data/></manifest:file-entry>"
OLE = bytes.fromhex("d0cf11e0a1b11ae1") + bytes(504)


@pytest.mark.parametrize(
    ("name", "content", "reason"),
    [
        ("a.docx", OLE + "EncryptedPackage".encode("utf-16-le"), "^encrypted"),
        ("a.xlsx", OLE, "old binary format"),
        ("a.odt", odf("text", "", manifest=LOCKED), "^encrypted"),
        ("a.docx", docx(paragraph("cut"))[:-40], "damaged"),
        ("a.docx", docx("<w:p>"), "damaged XML"),
        ("a.xlsx", xlsx("<row>"), "damaged XML"),
        ("a.xlsx", xlsx("<row><c t='s'><v>7</v></c></row>"), "damaged"),
        ("a.odt", zipped({"content.xml": "<a/>"}, zipfile.ZIP_BZIP2), "unknown method"),
        *((name, zipped({"other": ""}), "damaged") for name in ("a.pptx", "a.ods", "a.epub")),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_that_cannot_be_read_says_why(name, content, reason):
    with pytest.raises(Unreadable, match=reason):
        read(name, content)


@pytest.mark.parametrize(("claimed", "reason"), [(package.MAX_UNPACKED + 1, "too large"), (10, "damaged")])
def test_a_part_is_not_unpacked_past_the_limit_or_its_claimed_size(claimed, reason):
    content = bytearray(zipped({"content.xml": f"<a>{' ' * 100_000}</a>"}))
    struct.pack_into("<I", content, content.rindex(b"PK\1\2") + 24, claimed)
    with pytest.raises(Unreadable, match=reason):
        read("a.odt", bytes(content))


def test_all_the_parts_share_one_limit(monkeypatch):
    monkeypatch.setattr(package, "MAX_UNPACKED", 10_000)
    assert words_in("a.epub", epub({"a": "word".ljust(6000)})) == "word"
    with pytest.raises(Unreadable, match="too large"):
        read("a.epub", epub({"a": "word".ljust(6000), "b": "word".ljust(6000)}))


def test_an_external_entity_in_a_part_is_not_read(tmp_path):
    (tmp_path / "secret").write_text("password")
    prolog = f'<!DOCTYPE d [<!ENTITY e SYSTEM "{(tmp_path / "secret").as_uri()}">]>'
    assert words_in("a.docx", docx(paragraph("one&e;two"), prolog=prolog)) == "one two"
