"""A document's main text, cut into sections."""

import pytest

from modoai.extractors import sections, summary, titles
from modoai.extractors.analysis import Analysis
from modoai.plugins import Document, Section
from tests.support.documents import docx, epub, extractor_for, odf, paragraph, pdf, pptx, read, run


def outline(name, content):
    return [(each.level, each.heading, each.text) for each in read(name, content).sections]


def page(markup):
    return read("a.html", markup).sections


def test_text_reads_as_a_browser_shows_it():
    (section,) = page(
        "<p>Call <code><span class=pre>os.path.</span><span class=pre>join</span></code>,\n  then<br>stop.</p>"
        "<pre>a  = 1\nb\0 = 2</pre><table><tr><td>x</td><td>y</td></tr></table>"
    )
    assert section.text == "Call os.path.join, then\nstop.\na = 1\nb = 2\nx y"


@pytest.mark.parametrize(
    "markup",
    [
        "<h2 id=at>Tides<a href='#at'>¶</a></h2>",
        "<h2><a name=at></a>Tides</h2>",
        "<h2>Tides <a id=at href='#at'>#</a></h2>",
        "<a name=at></a>\n<h2>Tides</h2>",
        "<section id=at><span></span><div><h2>Tides</h2></div></section>",
    ],
)
def test_a_heading_has_the_anchor_that_leads_to_it(markup):
    assert page(f"<div id=all>Before{markup}After<h3>Neap</h3></div>") == (
        Section("Before"),
        Section("After", "Tides", 2, "at"),
        Section("", "Neap", 3),
    )


@pytest.mark.parametrize(
    "markup",
    [
        "<nav>Menu</nav>",
        "<div class=sidebar><h3>More</h3><a href=b>The other page</a></div>",
        "<h2>Contents</h2> <ul><li><a href='#a'>A</a><li><a href='#b'>B</a></ul>",
        "<div><a href=/>Home</a> &gt; <a href=/guide>Guide</a></div>",
        "<p><a href=a>« Previous</a> <a href=b>Next »</a></p><a rel=next href=b>Birds</a>",
        "<p>Languages: <a href=/en>en</a> <a href=/fr hreflang=fr rel=alternate>fr</a></p>",
    ],
)
def test_navigation_is_left_out(markup):
    assert page(f"<h1>Tides</h1><div>{markup}</div><p>Text</p>") == (Section("Text", "Tides", 1),)


def test_text_that_only_resembles_navigation_stays():
    (section,) = page("<div class=has-sidebar><p>Use <a href=a>this</a> or <a href=b>that</a> here.</p></div>")
    assert section.text == "Use this or that here."


def test_defined_terms_are_marked_and_one_with_an_anchor_starts_a_section():
    first, second = page(
        "<dl><dt><a href=b.html>Contents</a></dt></dl><p>A <dfn>tide</dfn> or <em class=firstterm>bore</em>.</p>"
        "<table><tr><td><p><code>abs</code> (x)</td><td><code>other</code></td></tr></table>"
        "<dl><dt id=ebb>ebb</dt><dt>low water</dt><dd>It falls.</dd></dl>"
    )
    assert first.terms == ("tide", "bore", "abs")
    assert second == Section("ebb\nlow water\nIt falls.", anchor="ebb", terms=("ebb", "low water"))


@pytest.mark.parametrize("opening", ["<div class=menu><a href=a>a</a>", "<dfn>", "<dl><dt id=a>", "<h2><div>"])
def test_deep_nesting_loses_no_text(opening):
    last = page(opening * 1000 + "deep water " * 500)[-1]
    assert f"{last.heading} {last.text}".count("deep water") == 500


def styled(style, text):
    return f'<w:p><w:pPr><w:pStyle w:val="{style}"/></w:pPr>{run(text)}</w:p>'


def slide(title, text):
    return f'<sp><ph type="title"/>{paragraph(title)}</sp><sp>{paragraph(text)}</sp>'


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.md", "# Tides\n\nThey\nrise.\n\n<h2 id=x>Neap</h2>\n\nLow."),
        ("a.rst", "Tides\n=====\n\nThey\nrise.\n\nNeap\n----\n\nLow."),
        ("a.epub", epub({"a.xhtml": "<h1 id=x>Tides</h1>They rise.", "b.xhtml": "<h2>Neap</h2>Low."})),
        (
            "a.docx",
            docx(
                styled("Heading1", "Tides") + paragraph("They rise.") + styled("Kop2", "Neap") + paragraph("Low."),
                styles='<w:style w:styleId="Kop2"><w:name w:val="heading 2"/></w:style>',
            ),
        ),
        (
            "a.odt",
            odf(
                "text",
                "<text:h>Tides</text:h><text:p>They<text:s/>rise.</text:p>"
                '<text:h text:outline-level="2">Neap</text:h><text:p>Low.</text:p>',
            ),
        ),
    ],
    ids=lambda value: value if len(value) < 8 else "",
)
def test_other_formats_are_cut_at_their_headings_and_have_no_anchors(name, content):
    assert read(name, content).sections == (Section("They rise.", "Tides", 1), Section("Low.", "Neap", 2))


def test_each_slide_and_each_page_is_a_section():
    slides = pptx({1: slide("Tides", "Tides rise."), 2: slide("Neap", "Low.")}, {})
    assert outline("a.pptx", slides) == [(1, "Tides", "Tides rise."), (1, "Neap", "Low.")]
    assert read("a.pdf", pdf(["High"], [], ["Low"])).sections == (Section("High", page=1), Section("Low", page=3))


def test_a_long_text_goes_on_in_further_sections_until_the_record_is_full(monkeypatch):
    monkeypatch.setattr(sections, "MAX_SECTION_LENGTH", 10)
    document = Document(sections=(Section("one two three four", "H", 9, "a"),))
    assert sections.of(document) == ([Section("one two", "H", 6, "a"), Section("three four", anchor="a")], False)
    monkeypatch.setattr(sections, "MAX_RECORD_LENGTH", 12)
    assert sections.of(document) == ([Section("one two", "H", 6, "a")], True)


def test_titles_that_programs_fill_in_are_recognised():
    filled = ["R Graphics Output", "Untitled-1", "Microsoft Word - x.doc", "PowerPoint Presentation", "paper.dvi"]
    assert all(map(titles.is_placeholder, [*filled, "Slide 1", "Document1", r"C:\My files\a b.doc"]))
    assert not any(map(titles.is_placeholder, ["", "Untitled poems", "Node.js", "Book 1", "How to open a .pdf"]))


def test_a_placeholder_title_gives_way_to_the_heading_and_the_counts_stay():
    content = pdf(["Dredging", "The harbour is shallow"], info="/Title(R Graphics Output)")
    content = content.replace(b"(Dredging)", b"/F 30 Tf (Dredging)").replace(b"(The h", b"/F 9 Tf (The h")
    extracted = summary.extract(extractor_for("application/pdf").read, content, Analysis())
    assert extracted.summary.title == "Dredging"
    assert extracted.counts.split()[::2] == ["dredging", "graphics", "harbour", "is", "output", "r", "shallow", "the"]
    assert extracted.summary.length == "8"
    assert read("a.pdf", pdf(["Only plain text"], info="/Title(a.dvi)")).title == ""
    assert read("a.docx", docx(styled("Heading1", "Tides"), "<dc:title>Document1</dc:title>")).title == "Tides"
