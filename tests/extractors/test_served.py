"""Documents as a harvester gets them."""

import gzip
import time
from collections import Counter

import pytest

from tests.support import needs
from tests.support.documents import docx, epub, odf, paragraph, pdf, pptx, xlsx, zipped

PANGRAM = Counter(["the", "quick", "brown", "fox", "jumps", "over", "the", "lazy", "dog"])
DEAN = ["Dean Malmgren"]
PDF_LOCK = f"/Encrypt<</Filter/Standard/V 1/R 2/P -4/O<{'01' * 32}>/U<{'02' * 32}>>>/ID[<00><00>]"
ODF_LOCK = "<manifest:file-entry manifest:full-path='content.xml'><manifest:encryption-data/></manifest:file-entry>"


@pytest.fixture
def serve_outside(make_site):
    return lambda name: make_site({name: needs.shared(f"outside/docs/{name}").read_bytes()})


def reason_for_no_words(site, name, caplog):
    """Checks that the file has its record, no words, and one line in the log however often it is asked for."""
    for _ in range(2):
        assert site.paths("ListRecords") == {f"/{name}"}
        counts = site.record(f"/{name}", "tf_basic")
        assert (counts.error, counts.terms) == (None, {})
    (line,) = [message for message in caplog.messages if name in message]
    return line.partition(": ")[2]


@pytest.mark.parametrize(
    ("kind", "title", "creators", "date"),
    [
        ("csv", None, [], None),
        ("docx", None, DEAN, "2014-08-25"),
        ("eml", "test", ["me@example.com"], None),
        ("epub", None, ["Author Authorowski", "Danko Bananko"], None),
        ("html", "the quick", [], None),
        ("odt", None, [], "2014-08-25"),
        ("pdf", "standardized_text", DEAN, "2014-08-25"),
        ("pptx", "the quick brown fox", DEAN, "2014-08-25"),
        ("rtf", None, DEAN, "2015-06-14"),
        ("txt", None, [], None),
        ("xlsx", None, DEAN, "2014-08-25"),
    ],
)
def test_real_files_give_their_words_and_metadata(serve_outside, kind, title, creators, date):
    site = serve_outside(f"pangram.{kind}")
    record = site.record(f"/pangram.{kind}")
    assert (record.first("title"), record.texts("creator")) == (title, creators)
    assert date is None or record.first("date") == date
    terms = Counter(site.record(f"/pangram.{kind}", "tf_basic").terms)
    assert PANGRAM <= terms <= PANGRAM + Counter((title or "").replace("_", " ").split())


def test_real_nested_tables_give_each_cell_once(serve_outside):
    terms = serve_outside("tables.docx").record("/tables.docx", "tf_basic").terms
    assert (terms["row"], terms["column"], terms["inner"], terms["paragraph"]) == (6, 6, 5, 2)


def test_a_real_scan_is_called_one(serve_outside, caplog):
    assert reason_for_no_words(serve_outside("scanned.pdf"), "scanned.pdf", caplog).startswith("scanned")


def test_a_query_in_its_language_finds_a_page_of_apaches_manual(make_site, host, harvest, found):
    manual = needs.installed("/usr/share/doc/apache2-doc/manual", "apache2-doc")
    pages = [page for language in ("de", "ja", "ko", "ru") for page in (manual / language).glob("*.html")]
    site = make_site({f"{page.parent.name}-{page.name}": page.read_bytes() for page in pages if not page.is_symlink()})
    harvest(f"{host(site)}/modoai")
    assert found("停止と再起動")[0] == "ja-stopping.html"
    assert found("начало работы")[0] == "ru-getting-started.html"
    assert found("Beenden und Neustarten")[0] == "de-stopping.html"
    assert found("중단과 재시작")[0] == "ko-stopping.html"


@pytest.mark.parametrize(
    ("name", "content", "reason"),
    [
        ("a.pdf", pdf(["text"])[:40], "damaged"),
        ("a.docx", docx(paragraph("text"))[:-40], "damaged"),
        ("a.xml", "<a>text", "damaged"),
        ("a.rtf", r"{\rtf1 text", "damaged"),
        ("a.txt.gz", gzip.compress(b"text")[:-9], "damaged"),
        ("a.png", "text", "damaged"),
        ("a.pdf", pdf(["text"], trailer=PDF_LOCK), "encrypted"),
        ("a.odt", odf("text", "text", manifest=ODF_LOCK), "encrypted"),
        ("a.epub", epub({"a.xhtml": "text"}, encrypted="a.xhtml"), "encrypted"),
        *((name, "", "empty") for name in ("a.txt", "a.html", "a.pdf", "a.xlsx")),
        ("a.txt", "\ufeff\r\n", "blank"),
        ("a.pdf", pdf([]), "scanned"),
        ("a.docx", docx("<w:p><w:r><w:drawing/></w:r></w:p>"), "scanned"),
        ("a.pptx", pptx({1: ""}, {}), "blank"),
    ],
    ids=lambda value: value if isinstance(value, str) and value.isascii() else "",
)
def test_an_unreadable_file_gets_a_record_without_words_and_one_log_line(make_site, caplog, name, content, reason):
    assert reason in reason_for_no_words(make_site({name: content}), name, caplog)


def test_no_format_reads_an_external_entity(make_site, tmp_path):
    (tmp_path / "secret").write_text("password")
    prolog = f'<!DOCTYPE d [<!ENTITY e SYSTEM "{(tmp_path / "secret").as_uri()}">]>'
    text = "open &e;"
    files = {
        "a.xml": f"{prolog}<d><title>{text}</title></d>",
        "a.xml.gz": gzip.compress(f"{prolog}<d>{text}</d>".encode()),
        "a.svg": f"{prolog}<svg><text>{text}</text></svg>",
        "a.xhtml": f"{prolog}<html><body>{text}</body></html>",
        "a.sgml": f"{prolog}<d>{text}</d>",
        "a.docx": docx(paragraph(text), prolog=prolog),
        "a.xlsx": xlsx(f"<row>&e;<c t='inlineStr'><is><t>{text}</t></is></c></row>", prolog=prolog),
        "a.odt": zipped({"content.xml": f"{prolog}<d><body>{text}</body></d>"}),
        "a.epub": epub({"a.xhtml": f"{prolog}<html><body>{text}</body></html>"}),
    }
    site = make_site(files)
    for name in files:
        assert "open" in site.record(f"/{name}", "tf_basic").terms, name
        assert "password" not in site.record(f"/{name}", "tf_basic").text + site.record(f"/{name}").text, name


@pytest.mark.parametrize(
    ("name", "pack"),
    [
        ("a.docx", docx),
        ("a.xlsx", xlsx),
        ("a.odt", lambda xml: odf("text", xml)),
        ("a.epub", lambda xml: epub({"a": xml})),
    ],
)
def test_a_zip_bomb_is_refused_at_once(make_site, caplog, name, pack):
    site = make_site({name: pack("<p/>" * 5_000_000)})
    start = time.monotonic()
    assert reason_for_no_words(site, name, caplog).startswith("too large")
    assert time.monotonic() - start < 5
