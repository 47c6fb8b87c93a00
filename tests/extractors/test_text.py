import gzip
import sys
import tarfile
from email.message import EmailMessage
from io import BytesIO

import pytest

from modoai.extractors import gzipped, markdown
from modoai.extractors.document import MAX_TEXT_LENGTH, Document, Unreadable
from tests.support.documents import DC, about, pdf, read, words_in

TIDES = ("Tides", ("Ann", "Bo"), "Why they turn", ("sea", "moon"), "en", "2019-04-05")
STORY = """<DOC>\n<DOCNO> X-1 </DOCNO><HEADLINE><P>Tides</P></HEADLINE><BYLINE>Ann</BYLINE><DATE>April 5, 2019</DATE>
    <TEXT>salt &amp; sea&hyph;air < R&D<!-- typesetting --></TEXT></DOC>"""


@pytest.fixture
def secret(tmp_path):
    (tmp_path / "secret").write_text("password")
    return tmp_path / "secret"


@pytest.mark.parametrize("name", ["a.txt", "a.md", "a.rst", "a.csv", "a.html"])
def test_terminal_colours_are_not_words(name):
    assert words_in(name, "\x1b[1;32mpassed\x1b[0m twice") == "passed twice"


def test_xml_elements_end_words_and_emphasis_does_not():
    content = "\n<doc><a>one</a><b2 c='no'>t<em>w</em>o<!-- no --></b2><![CDATA[three]]> caf&eacute;</doc>"
    assert words_in("a.xml", content) == "one two three café"


@pytest.mark.parametrize(
    "content",
    [
        f"""<record {DC}><metadata><dc:title>Tides</dc:title><dc:creator>Ann</dc:creator><dc:creator>Bo</dc:creator>
        <dc:description>Why they turn</dc:description><dc:subject>sea</dc:subject><dc:subject>moon</dc:subject>
        <dc:language>en</dc:language><dc:date>2019-04-05</dc:date></metadata></record>""",
        """<feed xmlns="http://www.w3.org/2005/Atom" xml:lang="en"><title>Tides</title>
        <subtitle>Why they turn</subtitle><author><name>Ann</name><email>ann@example.org</email></author>
        <author><name>Bo</name></author><category term="sea"/><category term="moon"/>
        <updated>2019-04-05T10:00:00Z</updated><entry><title>Other</title></entry></feed>""",
    ],
    ids=["dublin core", "atom"],
)
def test_xml_gives_the_metadata_in_its_header(content):
    assert about(read("a.xml", content)) == TIDES


def test_a_feed_gives_the_words_of_its_html_and_not_its_links():
    feed = """<rss><channel><title>News</title><link>http://example.org/</link><item>
        <description>&lt;p class="x">high&amp;nbsp;water&lt;/p></description></item></channel></rss>"""
    assert (read("a.rss", feed).title, words_in("a.rss", feed)) == ("News", "news high water")


@pytest.mark.parametrize("name", ["a.xml", "a.svg"])
@pytest.mark.parametrize(
    "doctype", ['[<!ENTITY e SYSTEM "{file}">]', 'SYSTEM "{dtd}"', '[<!ENTITY % p SYSTEM "{dtd}"> %p;]']
)
def test_external_entities_are_never_read(name, doctype, secret):
    dtd = secret.with_suffix(".dtd")
    dtd.write_text('<!ENTITY e "password">')
    root = name.removeprefix("a.")
    prolog = f"<!DOCTYPE {root} {doctype.format(file=secret.as_uri(), dtd=dtd.as_uri())}>"
    assert words_in(name, f"{prolog}<{root}><text>one&e;two</text></{root}>") == "one two"


def test_a_plain_entity_of_the_files_own_is_read():
    assert words_in("a.xml", '<!DOCTYPE a [<!ENTITY product "Tides">]><a>about &product;</a>') == "about tides"


def test_entities_that_multiply_are_refused():
    entities = "".join(f'<!ENTITY e{level + 1} "{f"&e{level};" * 10}">' for level in range(10))
    with pytest.raises(Unreadable, match="damaged"):
        read("a.xml", f'<!DOCTYPE a [<!ENTITY e0 "ha">{entities}]><a>&e10;</a>')


def test_bare_ampersands_and_control_characters_cost_no_words():
    assert words_in("a.xml", "<a>R&D ?b=1&c=2 salt\x0csea &#233; <![CDATA[& &eacute;]]></a>") == (
        "r d b 1 c 2 salt sea é eacute"
    )


def test_a_dtd_is_not_damaged_xml():
    assert read("a.xml", "<?xml version='1.0'?>\n<!-- licence -->\n<!ENTITY version '2.4'>") == Document()


def test_an_affiliation_is_text_but_no_part_of_a_name():
    author = "<author><firstname>Ann</firstname><surname>Moor</surname><affiliation>Harbour</affiliation></author>"
    found = read("a.xml", f"<book><info>{author}</info></book>")
    assert (found.creators, found.text.split()) == (("Ann Moor",), ["Ann", "Moor", "Harbour"])


def test_sgml_declarations_and_unknown_entities_are_not_words():
    content = '<!doctype a [<!-- <b>note</b> --><!ENTITY who "x">]><a><author>&who;</author>caf&eacute; &notable;</a>'
    assert (words_in("a.sgml", content), read("a.sgml", content).creators) == ("café", ())


def test_a_drawings_dublin_core_is_metadata_and_not_lettering():
    work = "<Work><dc:title>Map</dc:title><dc:creator><Agent><dc:title>Ann</dc:title></Agent></dc:creator></Work>"
    found = read("a.svg", f"<svg {DC}><metadata>{work}</metadata><text>sea</text></svg>")
    assert found == Document(text="sea", title="Map", creators=("Ann",))


def test_broken_xml_is_damaged_but_long_xml_is_only_cut():
    with pytest.raises(Unreadable, match="damaged XML"):
        read("a.xml", "<a><b>open</a>")
    long = "<a>" + f"<p>{'word '.ljust(993)}</p>" * (MAX_TEXT_LENGTH // 1000) + "<p>beyond</p></a>"
    assert set(read("a.xml", long).text.split()) == {"word"}


@pytest.mark.parametrize(
    ("size", "extent"),
    [
        ("width='64px' height='48'", "64 x 48 pixels"),
        ("width='210mm' height='297mm' viewBox='0 0 1 2'", "210 x 297 mm"),
        ("width='100%' viewBox='0,0 6.5 4'", "6.5 x 4 pixels"),
        ("", ""),
    ],
)
def test_a_drawing_gives_its_lettering_and_size(size, extent):
    drawing = f"""<svg xmlns="http://www.w3.org/2000/svg" {size}><title>Map</title><desc>Coast</desc>
        <style>a{{}}</style><text><tspan x="0">no<tspan fill="red">r</tspan>th</tspan><tspan x="0">sea</tspan>
        </text></svg>"""
    found = read("a.svg", drawing)
    assert (found.title, found.description, found.extent) == ("Map", "Coast", extent)
    assert words_in("a.svg", drawing) == "map coast north sea"


@pytest.mark.parametrize("name", ["a.txt", "a.xml", "a.sgml", "a.gz"])
def test_a_trec_document_is_known_by_its_start(name):
    content = gzip.compress(STORY.encode()) if name == "a.gz" else STORY
    assert words_in(name, content) == "tides ann april 5 2019 salt sea air r d"
    assert about(read(name, content)) == ("Tides", ("Ann",), "", (), "", "2019-04-05")


def test_a_file_of_many_trec_documents_takes_no_title_from_one():
    assert read("a.txt", STORY * 2).title == ""
    assert words_in("a.txt", STORY * 2).count("salt") == 2


def test_a_trec_web_page_loses_its_http_headers_and_scripts():
    page = "<DOC><DOCHDR>Server: x</DOCHDR><html><head><title>Tides</title><script>a<b</script></head>sea</DOC>"
    assert (read("a.txt", page).title, words_in("a.txt", page)) == ("Tides", "tides sea")


def test_markdown_gives_the_words_of_the_page_that_it_makes():
    page = (
        "# The *real* one\n\n**W**ord [link](http://example.org/target) <!-- no -->\n\na|b\n-|-\nc|d\n\n```sh\nls\n```"
    )
    assert (read("a.md", page).title, words_in("a.md", page)) == ("The real one", "the real one word link a b c d ls")


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
@pytest.mark.parametrize(
    "block",
    [
        '---\ntitle: "Tides"\nauthor:\n  - name: Ann\n    email: a@example.org\n  - Bo\ndescription: >\n  Why they\n'
        "  turn\ntags: [sea, 'moon']\nlang: en # English\ndate: 2019-04-05 10:00\n---\n",
        '+++\ntitle = "Tides"\nauthors = ["Ann", "Bo"]\nsummary = "Why they turn"\ntags = ["sea", "moon"]\n'
        'language = "en"\ndate = 2019-04-05T10:00:00Z\n+++\n',
    ],
    ids=["yaml", "toml"],
)
def test_front_matter_is_metadata_and_not_text(block, newline):
    page = f"{block}# Heading\n".replace("\n", newline)
    assert (about(read("a.md", page)), words_in("a.md", page)) == (TIDES, "heading")


def test_text_between_two_rules_is_no_front_matter():
    assert words_in("a.md", "---\nfirst\n\n---\nsecond") == "first second"


def test_markdown_too_long_to_parse_keeps_all_its_words(monkeypatch):
    monkeypatch.setattr(markdown, "MAX_PARSED", 20)
    assert words_in("a.md", "[one](target)\ntwo three four five") == "one two three four five"


@pytest.mark.parametrize(
    ("written", "date"),
    [
        *((written, "2019-04-05") for written in ("20190405", "2019/4/5", "5 April 2019", "Apr. 5th, 2019")),
        *(("April 2019", "2019-04"), ("2019-02-31", "2019-02"), ("2019-2020", "2019"), ("04/05/2019", "2019")),
        *(("0101-01-01", ""), ("soon", "")),
    ],
)
def test_a_date_is_given_as_far_as_it_is_certain(written, date):
    assert read("a.md", f"---\ndate: {written}\n---\n").date == date


def test_restructuredtext_gives_its_title_and_fields():
    fields = ":Authors: Ann <a@example.org>; Bo\n:Abstract: Why they turn\n:Keywords: sea, moon\n:Language: en\n"
    assert about(read("a.rst", f".. licence\n\nTides\n=====\n\n{fields}:Date: 2019-04-05\n\nText.")) == TIDES


def test_sphinx_markup_gives_its_prose_without_a_complaint(capsys):
    page = (
        "See :ref:`one <label>` `two <http://example.org>`_ |n|.\n\n.. |n| replace:: three\n.. a comment\n\n"
        ".. seealso:: four\n   :class: wide\n\n   five\n\n.. toctree::\n\n   other\n\n"
        ".. code-block:: python\n   :caption: x\n\n   six\n"
    )
    assert words_in("a.rst", page) == "see one two three four five six"
    assert capsys.readouterr() == ("", "")


def test_restructuredtext_inserts_no_file(secret):
    page = f"one\n\n.. include:: {secret}\n\n.. raw:: html\n   :file: {secret}\n\n.. csv-table::\n   :file: {secret}\n"
    assert words_in("a.rst", page) == "one"


def test_restructuredtext_is_plain_text_without_docutils(monkeypatch):
    monkeypatch.setitem(sys.modules, "docutils", None)
    assert read("a.rst", "Tides\n=====") == Document(text="Tides\n=====")


@pytest.mark.parametrize("table", ['a,"b ""c""\nd"', "sep=;\r\na;b\r\nc;d", "a\tb\rc\td", "\ufeffa|b\nc|d"])
def test_a_table_gives_its_cells_in_any_dialect(table):
    assert words_in("a.csv", table) == words_in("a.tsv", table) == "a b c d"


def test_mail_names_its_sender_and_none_of_its_recipients():
    message = EmailMessage()
    headers = {"Subject": "Marées hautes", "From": '"Müller, Ann" <ann@example.org>', "Keywords": "sea, moon"}
    headers |= {"Date": "Fri, 5 Apr 2019 23:00:00 -0800", "To": "to@example.org", "Bcc": "bcc@example.org"}
    for name, value in headers.items():
        message[name] = value
    message.set_content("see the other part")
    message.add_alternative("<p>Прилив</p>", subtype="html", charset="koi8-r", cte="base64")
    message.add_attachment("enclosed", filename="a.txt")
    assert about(read("a.eml", bytes(message))) == (
        "Marées hautes",
        ("Müller, Ann",),
        "",
        ("sea", "moon"),
        "",
        "2019-04-05",
    )
    assert words_in("a.eml", bytes(message)) == "прилив"


@pytest.mark.parametrize("codec", ["utf-8-sig", "utf-16"])
def test_mail_that_an_editor_has_saved_is_read(codec):
    assert read("a.eml", "Subject: Marée\r\n\r\nété".encode(codec)) == Document(text="été", title="Marée")


def test_mail_with_raw_headers_and_an_unknown_charset_is_read():
    found = read("a.eml", "Subject: Marée\nDate: never\nContent-Type: text/plain; charset=x\n\nété".encode("cp1252"))
    assert found == Document(text="été", title="Marée")


@pytest.mark.parametrize("rest", ["Content-Type: multipart/encrypted\n\nx9f", "\n-----BEGIN PGP MESSAGE-----\nx9f"])
def test_encrypted_mail_keeps_its_subject(rest):
    with pytest.raises(Unreadable, match="encrypted") as refusal:
        read("a.eml", f"Subject: Tides\n{rest}")
    assert refusal.value.known.title == "Tides"


def test_rtf_gives_what_a_reader_sees():
    content = (
        rb"{\rtf1\ansi{\header top}o{\b n}e\cell two{\footnote note} {\deleted gone }\{three\} {\pict\bin2 }}}"
        rb'{\field{\*\fldinst{HYPERLINK "http://example.org"}}{\fldrslt{\ul link}}}}'
    )
    assert words_in("a.rtf", content) == "one two three link top note"


def test_rtf_gives_its_properties():
    content = rb"""{\rtf1\deflang1031{\info{\title Mar\'e9es}{\author Ann}{\operator Typist}{\doccomm Why}
        {\keywords sea, moon}{\creatim\yr2019\mo4\dy5\hr9}}text}"""
    assert about(read("a.rtf", content)) == ("Marées", ("Ann",), "Why", ("sea", "moon"), "de-DE", "2019-04-05")


@pytest.mark.parametrize(
    ("body", "text"),
    [
        (rb"\ansicpg1251 \'ec\'e8\'f0", "мир"),
        (b"\\ansicpg1251 \xec\xe8\xf0", "мир"),
        (rb"\ansicpg10000 caf\'8e", "café"),
        (rb"{\fonttbl{\f1\fcharset78 Mincho;}}\f1 \'93\'fa\'96\'7b", "日本"),
        (rb"\u-10174?\u-8265?", "𠮷"),
    ],
)
def test_rtf_is_read_in_its_code_page(body, text):
    assert read("a.rtf", rb"{\rtf1" + body + b"}").text.strip() == text


@pytest.mark.parametrize(
    "inner",
    [
        b"salt sea",
        "salt sea".encode("utf-16"),
        b"<!DOCTYPE html><p>salt<p>sea",
        b"<?xml version='1.0'?><a>salt sea</a>",
    ],
)
def test_gzip_is_read_by_what_it_holds(inner):
    assert words_in("a.gz", gzip.compress(inner)) == "salt sea"


def test_a_gzipped_pdf_is_read_up_to_a_size(monkeypatch):
    packed = gzip.compress(pdf(["salt sea"]))
    assert words_in("a.gz", packed) == "salt sea"
    monkeypatch.setattr(gzipped, "MAX_UNPACKED_PDF", 100)
    with pytest.raises(Unreadable, match="too large"):
        read("a.gz", packed)


def test_gzipped_archives_and_scripts_give_nothing():
    archive = BytesIO()
    with tarfile.open(fileobj=archive, mode="w:gz") as tar:
        tar.addfile(tarfile.TarInfo("member.txt"))
    assert read("a.tar.gz", archive.getvalue()) == Document()
    assert read("a.gz", gzip.compress(b"#!/bin/sh\nls")) == Document()
    assert read("app.js.gz", gzip.compress(b"function hidden() {}")) == Document()


@pytest.mark.parametrize(
    ("name", "inner"),
    [("md", b"# Tides"), ("rst", b"Tides\n====="), ("eml", b"Subject: Tides\n\nsea"), ("html", b"<b><title>Tides")],
)
def test_gzip_is_read_by_its_name(name, inner):
    assert read(f"docs/a.{name}.gz", gzip.compress(inner)).title == "Tides"


def test_gzip_is_unpacked_no_further_than_text_counts():
    assert len(read("a.gz", gzip.compress(b"word " * 1_000_000) * 1000).text) == MAX_TEXT_LENGTH


@pytest.mark.parametrize(
    ("name", "content"),
    [("a.gz", gzip.compress(b"cut", mtime=0)[:-9]), ("a.rtf", rb"{\rtf1 cut"), ("a.rtf", "x"), ("a.eml", "no headers")],
)
def test_a_damaged_file_says_so(name, content):
    with pytest.raises(Unreadable, match="damaged"):
        read(name, content)
