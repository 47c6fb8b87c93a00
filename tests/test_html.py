import pytest

from modoai.extractors import html, plain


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
