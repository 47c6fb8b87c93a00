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
_ABOUT_AN_AUTHOR = ("affiliation", "aff", "address", "xref", "contrib-id", "personblurb", "authorblurb", "bio", "uri")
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
    whole = _AMPERSAND.sub(_mended, _CONTROL.sub(" ", markup))
    root = tree.parse(whole.encode(), encoding="utf-8", cut=len(content) > MAX_TEXT_LENGTH)
    if tree.name(root) == "html":
        return html.from_xhtml(markup)
    if tree.name(root) == "svg":
        return svg.from_tree(root)
    tree.remove(root, "script", "style", "email")
    if tree.name(root) in ("rss", "feed") or root.find("{*}channel") is not None:
        _tidy_feed(root)
    tree.set_apart(element for element in root.iter() if tree.name(element) not in _INLINE)
    text = tree.text(root)
    for author in list(tree.named(root, "author", "contrib")):
        tree.remove(author, *_ABOUT_AN_AUTHOR)
    return Labels([*_header(root), ("lang", tree.attribute(root, "lang"))]).document(text)


def _mended(match: re.Match[str]) -> str:
    """Feeds have bare ampersands. They and DocBook use HTML's entities, from a DTD that is not read or from none."""
    if match[0] == "&":
        return "&amp;"
    return "".join(f"&#{ord(character)};" for character in html5.get(match[1], "")) or match[0]


def _tidy_feed(root: tree.Element) -> None:
    tree.remove(root, "link", "guid", "id", "uri", "url", "generator", "docs", "managingEditor", "webMaster")
    for element in tree.named(root, *_FEED_HTML):
        if element.text and ("<" in element.text or "&" in element.text) and element.get("type") != "text":
            element.text = re.sub(r"[\x00-\x1f\ufffe\uffff]", " ", html.from_text(element.text).text)


def _header(parent: tree.Element) -> Iterator[tuple[str, str]]:
    # A header stands at the start, and the children of a data file's root can number millions.
    for child in parent[:200]:
        name = tree.name(child)
        if _HEADERS.fullmatch(name) or name in _JATS_HEADERS or name == "authorgroup":
            yield from _header(child)
        else:
            yield _SYNONYMS.get(name, name), " ".join((child.get("term") or tree.text(child))[:5000].split())
