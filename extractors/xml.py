"""XML of any vocabulary. Metadata is taken from where feeds, DocBook, TEI, JATS and Dublin Core put it."""

import re
from collections.abc import Iterator
from html.entities import html5

from modoai.extractors import encoding, html, svg, trec, tree
from modoai.extractors.document import MAX_TEXT_LENGTH, Document
from modoai.extractors.labels import Labels

_INLINE = frozenset(("b", "i", "u", "em", "strong", "emphasis", "emph", "hi", "italic", "bold"))
_HEADERS = re.compile(r"channel|(article|book)?info|metadata|head(er)?|front|teiHeader|fileDesc|titleStmt|Description")
_JATS_HEADERS = ("article-meta", "title-group", "contrib-group", "kwd-group")
_SYNONYMS = {"article-title": "title", "contrib": "author", "kwd": "keyword"}
_FEED_HTML = ("description", "summary", "content", "encoded", "title", "subtitle")
_AUTHOR_DETAILS = ("affiliation", "aff", "address", "xref", "contrib-id", "personblurb", "authorblurb", "bio", "uri")
_DTD = re.compile(r"(?:<\?[^>]*>|<!--.*?-->|\s)*+(?:<!(?:ENTITY|ELEMENT|ATTLIST|NOTATION)\s|<!\[|%\w)", re.DOTALL)
_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]")
_AMPERSAND = re.compile(
    r"<!\[CDATA\[.*?(?:\]\]>|\Z)|&(?!(?:lt|gt|amp|quot|apos|#\d+|#x[\dA-Fa-f]+);)([^\W\d][\w.:-]{0,60};)?", re.DOTALL
)


def extract(content: bytes) -> Document:
    markup = encoding.markup_of(content).lstrip()
    if trec.is_trec(markup):
        return trec.from_text(markup)
    if _DTD.match(markup):
        return Document()
    repaired = _AMPERSAND.sub(_repair_ampersand, _CONTROL.sub(" ", markup))
    root = tree.parse(repaired.encode(), encoding="utf-8", is_truncated=len(content) > MAX_TEXT_LENGTH)
    if tree.name(root) == "html":
        return html.from_xhtml(markup)
    if tree.name(root) == "svg":
        return svg.from_tree(root)
    tree.remove(root, "script", "style", "email")
    if tree.name(root) in ("rss", "feed") or root.find("{*}channel") is not None:
        _tidy_feed(root)
    tree.add_word_breaks(element for element in root.iter() if tree.name(element) not in _INLINE)
    text = tree.text(root)
    for author in list(tree.named(root, "author", "contrib")):
        tree.remove(author, *_AUTHOR_DETAILS)
    return Labels([*_header(root), ("lang", tree.attribute(root, "lang"))]).document(text)


def _repair_ampersand(match: re.Match[str]) -> str:
    """Escapes a bare ampersand, and turns an HTML entity into character references.

    Feeds often have bare ampersands. Feeds and DocBook also use HTML's entities, whose DTD we do not read.
    """
    if match[0] == "&":
        return "&amp;"
    return "".join(f"&#{ord(character)};" for character in html5.get(match[1], "")) or match[0]


def _tidy_feed(root: tree.Element) -> None:
    """Removes a feed's links and ids, and replaces the HTML in its entries by plain text."""
    tree.remove(root, "link", "guid", "id", "uri", "url", "generator", "docs", "managingEditor", "webMaster")
    for element in tree.named(root, *_FEED_HTML):
        if element.text and ("<" in element.text or "&" in element.text) and element.get("type") != "text":
            element.text = re.sub(r"[\x00-\x1f\ufffe\uffff]", " ", html.text_of(element.text))


def _header(parent: tree.Element) -> Iterator[tuple[str, str]]:
    """Yields the name and text of each element that may hold metadata."""
    # Only the first children are searched: a header comes early, and a data file may have millions.
    for child in parent[:200]:
        name = tree.name(child)
        if _HEADERS.fullmatch(name) or name in _JATS_HEADERS or name == "authorgroup":
            yield from _header(child)
        else:
            yield _SYNONYMS.get(name, name), " ".join((child.get("term") or tree.text(child))[:5000].split())
