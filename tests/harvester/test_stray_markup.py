"""Markup that a repository left in its Dublin Core."""

from types import SimpleNamespace

import pytest

from modoai.harvester.index import dublin_core, stray_markup


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("<p>The <i>E. coli</i> genome</p><p>CO<sub>2</sub></p>", "The E. coli genome CO2"),
        ("one<br>two<BR/>three<p>four", "one two three four"),
        ('<a href="http://example.org/?a=1&amp;b=2">Tides</a><!-- note -->', "Tides"),
        ("&lt;p&gt;Caf&amp;eacute; &amp;amp; bar&#8217;s&lt;/p&gt;", "Café & bar’s"),
        ("&lt;p&gt;See http://example.org/a&lt;/p&gt;", "See http://example.org/a"),
        ("<jats:title>Aim</jats:title><jats:p>H<jats:sub>2</jats:sub>O</jats:p>", "Aim H2O"),
        ("<italic>In vivo</italic> if a &lt; b, for List<String>", "In vivo if a < b, for List<String>"),
        ("<![CDATA[Tides]]>", "Tides"),
        ("har&shy;bour ﬁsh", "harbour fish"),
        (r"M\"uller, Ren{\'e} and G\"{o}del", "Müller, René and Gödel"),
        (r"Fran\c{c}ois Dvo\v{r}\'ak, Garc\'{\i}a, Mart\'\i n, Erd\H os", "François Dvořák, García, Martín, Erdős"),
        (r"Stra{\ss}e S{\o}ren {\L}ukasz Wi\'sniewski", "Straße Søren Łukasz Wiśniewski"),
        (r"\emph{Tides} of {DNA} \& CO$_2$, $\alpha$-rays", "Tides of DNA & CO2, α-rays"),
    ],
)
def test_markup_and_escapes_are_removed(written, meant):
    assert stray_markup.remove(written) == meant


@pytest.mark.parametrize(
    "text",
    [
        "a < b and c > d, a<b and c>d",
        "<T>, List<String>, Map<A>, Box<P> and vector<int>",
        "AT&T, R&D; &notes; x&copy=1",
        "Why <script> is slow, and <script>alert(1)</script>",
        "The <br> element and <b>",
        "https://example.org/?a=1&copy=2&amp;b=$x_1$",
        "Ann <ann@example.org>",
        "$5 or $10, 5$ and US$3^2, 50% of {a}",
        r"C:\users\o\v a, example\.edu, \"Alice\", it\'s O\'Neil",
        r"$\frac{a}{b}$",
    ],
)
def test_text_that_only_looks_like_markup_stays(text):
    assert stray_markup.remove(text) == text


def test_fields_are_cleaned_but_identifiers_are_not():
    xml = """<dc xmlns="http://purl.org/dc/elements/1.1/"><title>The <i>E. coli</i> gen<b>om</b>e</title>
        <description>&lt;p&gt;Why&lt;/p&gt;</description><description><p>one</p><p>two</p></description>
        <subject>&lt;p&gt;&lt;/p&gt;</subject><identifier>urn:a&amp;amp;b</identifier></dc>"""
    assert dublin_core.fields_of([SimpleNamespace(prefix="oai_dc", metadata=xml)]) == {
        "title": ["The E. coli genome"],
        "description": ["Why", "one two"],
        "identifier": ["urn:a&amp;b"],
    }
