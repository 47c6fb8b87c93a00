"""A web page's own content: no scripts, styles or navigation."""

import re

from selectolax.lexbor import LexborHTMLParser, LexborNode

from modoai.extractors import plain
from modoai.extractors.document import Document, one_line

_DECLARES_CHARSET = re.compile(rb"<meta[^>]+charset", re.IGNORECASE)
_NOT_CONTENT = (
    "script, style, noscript, template, iframe, nav, body > header, body > footer, "
    "[role=navigation], [role=banner], [role=contentinfo], [role=search], "
    "div.navheader, div.navfooter, #nav, #navbar, #navigation, .navbar, .breadcrumb, .breadcrumbs"
)
# These may stand inside a word, as in <b>W</b>ord. Every other element ends one.
_INLINE = "b, i, u, em, strong, mark, small, big, font, wbr, span:not([class]), span.dropcap"


def extract(content: bytes) -> Document:
    declared = _DECLARES_CHARSET.search(content, 0, 1024)
    page = LexborHTMLParser(content if declared else plain.decode(content), encoding=True)
    title = page.css_first("title:not(svg title)")
    meta = [((tag.attrs.get("name") or "").lower(), one_line(tag.attrs.get("content"))) for tag in page.tags("meta")]
    heading = one_line(title.text()) if title else ""
    root = page.root.attributes if page.root else {}
    content_node = _own_content(page)
    if not heading and content_node and (h1 := content_node.css_first("h1")):
        heading = one_line(h1.text())
    return Document(
        text=_text(content_node) if content_node else "",
        title=heading,
        creators=tuple(value for name, value in meta if name == "author" and value),
        description=next((value for name, value in meta if name == "description"), ""),
        language=one_line(root.get("lang") or root.get("xml:lang")),
    )


def _own_content(page: LexborHTMLParser) -> LexborNode | None:
    content = page.css_first("main, [role=main]") or page.body
    if content is None:
        return None
    for node in reversed(content.css(_NOT_CONTENT)):
        if node.mem_id != content.mem_id:
            node.replace_with(" ")
    return content


def _text(content: LexborNode) -> str:
    for node in content.css(_INLINE):
        node.unwrap(delete_empty=True)
    content.merge_text_nodes()
    return content.text(separator=" ")
