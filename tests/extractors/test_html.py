import pytest

from modoai.extractors import html, plain
from tests.support.documents import about


def words_of(markup):
    return html.extract(markup.encode()).text.split()


def test_scripts_styles_and_navigation_are_left_out():
    page = """<header>banner</header><nav><a>menu</a></nav><div role=navigation><nav>side</nav></div>
        <style>p {}</style><script>code()</script><!-- note --><template>later</template>
        <article><header>own</header>content</article><footer>legal</footer>"""
    assert words_of(page) == ["own", "content"]


def test_a_main_element_is_the_content():
    assert words_of("<div>sidebar</div><main>own<nav>menu</nav>content</main>") == ["own", "content"]


def test_blocks_end_words_and_emphasis_does_not():
    assert words_of("<p>one</p><p><b>t</b>wo<br>three<li>five<li>six") == ["one", "two", "three", "five", "six"]


def test_the_title_falls_back_on_the_heading_and_is_never_a_drawings():
    assert html.extract(b"<svg><title>icon</title></svg><h1>The <i>real</i>\n one</h1>").title == "The real one"


@pytest.mark.parametrize("content", [b"", b"\0\xff\xfe", b"<frameset>", b"<div>" * 5000])
def test_a_page_with_nothing_in_it_has_no_title(content):
    assert html.extract(content).title == ""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"])
def test_text_is_read_as_editors_save_it(encoding):
    assert (
        plain.extract("café".encode(encoding)).text
        == html.extract("<title>café</title>".encode(encoding)).title
        == "café"
    )


@pytest.mark.parametrize(
    "opening",
    [
        *(f"div role={role}" for role in ("navigation", "banner", "contentinfo", "search")),
        *(f"div id={name}" for name in ("nav", "navbar", "navigation")),
        *(f"div class='wide {name}'" for name in ("navheader", "navfooter", "navbar", "breadcrumb", "breadcrumbs")),
    ],
)
def test_navigation_is_known_by_its_role_id_or_class(opening):
    assert words_of(f"<{opening}>menu</div><div class=naval id=navy role=note>ships</div>") == ["ships"]


def test_a_span_ends_a_word_only_if_it_is_a_label():
    page = "<span class=dropcap>O</span>n<span>ce</span><span class=label>more</span>"
    assert words_of(page) == ["Once", "more"]


@pytest.mark.parametrize(
    ("page", "expected"),
    [
        ("<span class=name>ann</span><span class=role>cook</span>", ["ann", "cook"]),
        ("<a href=/x>tides</a><span class=count>12</span>", ["tides", "12"]),
        ("<a href=/x>tides</a><small>new</small>", ["tides", "new"]),
        ("<span class=first>T</span><span class=rest>ides</span>", ["Tides"]),
        ("<span class=run>har</span><span class=run>bour</span>", ["harbour"]),
    ],
)
def test_neighbours_of_two_kinds_are_two_words(page, expected):
    assert words_of(page) == expected


def test_dublin_core_tags_come_before_the_ordinary_ones():
    page = b"""<html lang=en><title>Home | Site</title><meta name=author content=Webmaster>
        <meta name=DC.Title content="Tides"><meta name=dc.creator content="Moor, Ann"><meta name=DC.creator content=Bo>
        <meta name=DCTERMS.abstract content="Why they turn"><meta name=DC.subject content="Oceans, Arctic">
        <meta name=DC.language content=nb><meta name=DCTERMS.issued content=2019-04-05T10:00:00Z>"""
    expected = ("Tides", ("Moor, Ann", "Bo"), "Why they turn", ("Oceans, Arctic",), "nb", "2019-04-05")
    assert about(html.extract(page)) == expected


def test_citation_tags_describe_a_paper():
    page = b"""<title>Journal</title><meta name=citation_title content=Tides><meta name=citation_author content=Ann>
        <meta name=citation_author content=Bo><meta name=citation_keywords content="sea; moon">
        <meta name=citation_abstract content=Why><meta name=citation_language content=en>
        <meta name=citation_publication_date content=2019/4/5>"""
    assert about(html.extract(page)) == ("Tides", ("Ann", "Bo"), "Why", ("sea", "moon"), "en", "2019-04-05")


def test_ordinary_meta_tags_are_used_and_empty_ones_are_not():
    page = b"""<title>Tides</title><meta name=dc.title content=" "><meta name=dc.creator><meta name=author content=Ann>
        <meta name=description content=Why><meta name=keywords content="sea, moon,sea,">
        <meta http-equiv=Content-Language content=de>"""
    assert about(html.extract(page)) == ("Tides", ("Ann",), "Why", ("sea", "moon"), "de", "")


@pytest.mark.parametrize(
    ("robots", "noindex"),
    [("NOINDEX,follow", True), ("none", True), ("nofollow noindex", True), ("max-image-preview: none, all", False)],
)
def test_the_robots_tag_can_keep_words_out(robots, noindex):
    assert html.extract(f"<meta name=ROBOTS content='{robots}'>words".encode()).noindex is noindex


def test_a_self_closed_script_does_not_swallow_an_xhtml_page():
    assert words_of('<?xml version="1.0"?><html><head><script src="a.js"/></head><body>seen</body></html>') == ["seen"]
