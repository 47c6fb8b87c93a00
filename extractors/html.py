"""Extracts a web page's `<meta>` tags and its main content, without scripts, styles or navigation."""

import re

from selectolax.lexbor import LexborHTMLParser, LexborNode

from modoai.extractors import encoding, fields, html_annotations, html_sections, html_words, sections
from modoai.extractors.document import Document, Section, one_line
from modoai.extractors.labels import Labels
from modoai.extractors.page_head import says_noindex

_MAIN = "main, [role=main]"
_NEVER_CONTENT = ("script", "style", "noscript", "template", "iframe", "nav")
# These hold reading aids over a word, and deleted text. The text around them may be one word.
_NOT_READ = ("rt", "rp", "rtc", "del")
_ROLES = ("navigation", "banner", "contentinfo", "search")
_IDS = ("nav", "navbar", "navigation")
_CLASSES = frozenset(("navheader", "navfooter", "navbar", "breadcrumb", "breadcrumbs"))
# Lexbor tries every selector on every element. A few broad ones, checked by `_is_content`, are faster than exact ones.
_BOILERPLATE_CANDIDATES = (
    f"{', '.join(_NEVER_CONTENT + _NOT_READ)}, header, footer, [role], [id^=nav], [class*=nav], [class*=breadcrumb]"
)
# HTML's parser would take the rest of an XHTML page for the content of such an element.
_SELF_CLOSED = re.compile(r"<(title|script|style|textarea|iframe)(?:\s[^<>]*)?/>")
_DUBLIN_CORE = re.compile(r"^(?:dc|dcterms)[.:]")


def extract(content: bytes) -> Document:
    markup = encoding.markup_of(content)
    return from_xhtml(markup) if markup.startswith("<?xml") or "1999/xhtml" in markup[:500] else from_text(markup)


def from_xhtml(markup: str) -> Document:
    return from_text(_SELF_CLOSED.sub(r"<\1></\1>", markup))


def from_text(markup: str) -> Document:
    page = LexborHTMLParser(markup)
    meta = Labels(_label(tag.attributes) for tag in page.tags("meta"))
    root = page.root.attributes if page.root else {}
    title = meta.first("citation_title", "dc.title") or _text_in(page.css_first("title:not(svg title)"))
    text, title, parts = _read_content(page, markup, title)
    return Document(
        text=text,
        title=title,
        creators=fields.names(*meta.every("citation_author", "citation_authors", "dc.creator", "author")),
        description=meta.first("dc.description", "dc.abstract", "citation_abstract", "description"),
        subjects=fields.names(*meta.every("dc.subject"))
        or fields.keywords(*meta.every("citation_keywords", "citation_keyword", "keywords")),
        language=meta.first("dc.language", "citation_language")
        or one_line(root.get("lang") or root.get("xml:lang"))
        or meta.first("content-language"),
        date=fields.date(
            meta.first("citation_publication_date", "citation_date", "dc.date.issued", "dc.issued", "dc.date")
            or meta.first("dc.date.created", "dc.created", "citation_online_date", "citation_year", "date")
        ),
        noindex=any(map(says_noindex, meta.every("robots"))),
        sections=parts,
    )


def text_of(markup: str) -> str:
    """Returns only the words of a piece of HTML, such as an entry of a feed."""
    content, _ = _main_content(LexborHTMLParser(markup), markup)
    if content is None:
        return ""
    html_words.join(content, html_words.INLINE)
    return content.text(separator=" ")


def links(content: bytes) -> list[str]:
    """Returns the targets of the links, pictures and frames in the main content, as they are written."""
    markup = _SELF_CLOSED.sub(r"<\1></\1>", encoding.markup_of(content))
    page = LexborHTMLParser(markup)
    frames = [
        node.attributes for node in (page.css_first(_MAIN) or page).css("iframe[src]")
    ]  # The next step drops them.
    main, _ = _main_content(page, markup)
    others = [node.attributes for node in main.css("a[href], [src]")] if main else []
    return [each.get("href") or each.get("src") or "" for each in (*frames, *others)]


def _read_content(page: LexborHTMLParser, markup: str, title: str) -> tuple[str, str, tuple[Section, ...]]:
    """Returns the main content's text, the title and the sections. Without a `title`, the first heading is one."""
    content, tags_to_join = _main_content(page, markup)
    if content is None:
        return "", title, ()
    parts = html_sections.of(content.clone()) if sections.are_wanted() else ()
    # The title is counted once more unless the text has it, with the same spaces.
    for heading in page.tags("h1"):
        html_words.join(heading, {node.tag or "" for node in heading.traverse()})
    title = title or _text_in(content.css_first("h1"))
    if tags_to_join:
        html_words.join(content, tags_to_join)
    return content.text(separator=" "), title, parts


def _label(attributes: dict[str, str | None]) -> tuple[str, str | None]:
    name = attributes.get("name") or attributes.get("property") or attributes.get("http-equiv") or ""
    return _DUBLIN_CORE.sub("dc.", name.lower()), attributes.get("content")


def _text_in(node: LexborNode | None) -> str:
    return one_line(node.text()) if node else ""


def _main_content(page: LexborHTMLParser, markup: str) -> tuple[LexborNode | None, set[str]]:
    """Returns the content without boilerplate and annotations, and the names of the elements inside its words."""
    content = page.css_first(_MAIN) or page.body
    if content is None:
        return None, set()
    tags_to_join = html_words.tags_inside_words(markup)
    for node in reversed(content.css(_BOILERPLATE_CANDIDATES)):
        if node.mem_id == content.mem_id:
            continue
        if node.tag in _NOT_READ:
            node.replace_with("")
            tags_to_join |= html_words.INLINE
        elif not _is_content(node):
            node.replace_with(" ")
    if not tags_to_join.isdisjoint(html_annotations.TAGS):
        html_annotations.remove(content)
        html_words.separate_neighbours(content)
    return content, tags_to_join


def _is_content(node: LexborNode) -> bool:
    if node.tag in _NEVER_CONTENT or (node.tag in ("header", "footer") and node.parent and node.parent.tag == "body"):
        return False
    attributes = node.attributes
    classes = (attributes.get("class") or "").split()
    return attributes.get("role") not in _ROLES and attributes.get("id") not in _IDS and _CLASSES.isdisjoint(classes)
