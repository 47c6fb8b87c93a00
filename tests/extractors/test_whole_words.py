"""Words come out whole, in the word counts and in the sections alike."""

import pytest

from modoai.extractors import typesetting, words
from tests.support.documents import docx, epub, odf, pdf, read, run


def check(name, content, expected):
    document = read(name, content)
    assert " ".join(section.text for section in document.sections).split() == expected.split()
    assert words.split(document.text) == words.split(expected)


@pytest.mark.parametrize(
    ("markup", "expected"),
    [
        ("<ruby>東<rp>(</rp><rt>とう</rt><rp>)</rp>京<rt>きょう</rt></ruby>都", "東京都"),
        ("<ruby><rb>東</rb> <rtc><rt>とう</rt></rtc></ruby>", "東"),
        ("har<wbr>bour wa&shy;ll pi<!-- -->er", "harbour wall pier"),
        ("<span class=initial>H</span>arbour <a href=x>wall</a>s <code>pier</code>s", "Harbour walls piers"),
        ("<span class=c1>har</span><span class=c2>bour</span> caf<B>&eacute;</B>", "harbour café"),
        ("har<del>v</del><ins>b</ins>our <del>old</del> wall", "harbour wall"),
        ("har<span hidden>x</span>bo<span style='DISPLAY: none'>y</span>ur", "harbour"),
        ("har<span hidden>-</span>bour", "harbour"),
        ("har<sup>*</sup>bour", "harbour"),
        ("har<span style='text-decoration:none'>bo</span>ur", "harbour"),
        ("harbour<sup><a href='#n1'>1</a></sup> wall<a href='#n2'><sup>2</sup></a>", "harbour wall"),
        ("harbour<a epub:type=noteref href=n.html>a</a> wa<span class=pagenum>[12]</span>ll", "harbour wall"),
        ("har<sup>1</sup>bour Müller<sup>1,2</sup> 10<sup>3</sup>", "harbour Müller 1,2 10 3"),
        ("H<sub>2</sub>O km<sup>2</sup> 1<sup>st</sup>", "H2O km2 1st"),
        ("more<span class=sr-only>about tides</span>", "more about tides"),
        (
            "<a href=a>tides</a><a href=b>winds</a> <span class=a>Ann</span><span class=b>May</span>",
            "tides winds Ann May",
        ),
        ("<table><tr><td>one</td><td><b>t</b>wo</td></tr></table>", "one two"),
    ],
)
def test_markup_inside_a_word_does_not_split_it(markup, expected):
    check("a.html", f"<meta charset=utf-8><div>{markup}</div>", expected)
    check("a.epub", epub({"a.xhtml": f"<html><body><div>{markup}</div></body></html>"}), expected)


def test_a_title_from_a_heading_has_no_reading_aids():
    assert read("a.html", "<h1><ruby>東京<rt>とうきょう</rt></ruby>都</h1>").title == "東京都"


@pytest.mark.parametrize(
    ("drawn", "expected"),
    [
        ("[(Br)-111(¨)444(ucke ist)]TJ", "Brücke ist"),
        ("[(Bru)444(¨)-111(cke ist)]TJ", "Brücke ist"),
        ("[(un )-111(´)444(et)-111(´)444(e chaud)]TJ", "un été chaud"),
        ("[(fac)416(¸)-83(ade gar)-83(¸)416(con)]TJ", "façade garçon"),
        ("[(voil)-111(`)444(a ma)-111(˜)444(nana)]TJ", "voilà mañana"),
        ("(die )Tj 22 2.5 Td (¨)Tj -2.6 -2.5 Td (Ubung)Tj", "die Übung"),
        ("(Brucke offen)Tj 13.3 0 Td (¨)Tj", "Brücke offen"),
        ("0 1 -1 0 300 100 Tm [(Br)-111(¨)444(ucke)]TJ", "Brücke"),
        ("(it´s `ls` x^n ~ann)Tj T* (`more` here)Tj", "it´s `ls` x^n ~ann `more` here"),
    ],
)
def test_an_accent_joins_the_letter_that_it_is_drawn_over(drawn, expected):
    check("a.pdf", pdf(drawn), expected)


def test_an_accent_over_a_dotless_i_gives_the_ordinary_letter():
    content = pdf(r"[(na)28(\310)305(\365ve)]TJ").replace(b"/Encoding/WinAnsiEncoding", b" " * 25)
    check("a.pdf", content, "naïve")


def test_a_title_from_a_pdfs_heading_has_its_accents():
    assert read("a.pdf", pdf("/F 20 Tf [(Br)-111(¨)444(ucken)]TJ /F 9 Tf T* (of the town)Tj")).title == "Brücken"


def test_a_hyphen_at_the_end_of_a_line_stays_only_if_it_belongs_to_the_word():
    lines = ["the har-", "bour of Jean-", "Paul is well-", "known, so well-known"]
    check("a.pdf", pdf(lines), "the harbour of Jean-Paul is well-known, so well-known")


def test_ligatures_and_arabic_presentation_forms_become_letters():
    assert typesetting.whole_words("oﬃce \ufeb3\ufefc\ufee1 m² har\u00ad\r\nbour") == "office سلام m² harbour"


def test_reading_aids_in_office_files_are_left_out():
    ruby = f"<w:r><w:ruby><w:rt>{run('とう')}</w:rt><w:rubyBase>{run('東')}</w:rubyBase></w:ruby></w:r>"
    check("a.docx", docx(f"<w:p>{ruby}{run('京')}</w:p>"), "東京")
    ruby = "<text:ruby><text:ruby-base>東</text:ruby-base><text:ruby-text>とう</text:ruby-text></text:ruby>"
    check("a.odt", odf("text", f"<text:p>{ruby}京 har\u00adbour</text:p>"), "東京 harbour")
    field = r"{\field{\*\fldinst EQ \\* jc2 \\o\\ad(\\s\\up 10({\u12392?}),{\u26481?})}{\fldrslt}}"
    assert read("a.rtf", rf"{{\rtf1 {field}\u20140?}}").text == "東京"
