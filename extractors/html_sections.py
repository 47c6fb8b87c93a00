"""Cuts a page's main content into sections, with their text as a browser shows it.

Visiting every node in Python would be slow. So marks are put into the tree, at the edges of blocks, headings and
terms. The parser then gives all text in one call, and the text is split at the marks.
"""

from selectolax.lexbor import LexborNode

from modoai.extractors import html_navigation, sections
from modoai.extractors.document import MAX_TERM_LENGTH, Section

# A mark is NUL and one character. HTML's parser leaves no NUL in a page's own text.
_MARK = "\0"
_BREAK, _SECTION, _HEADING_END, _TERM, _TERM_END, _PRE, _PRE_END = "bsetupq"

_HEADINGS = {f"h{level}": level for level in range(1, 7)}
_BLOCKS = (
    "p, div, li, dd, tr, br, hr, ul, ol, dl, table, caption, section, article, aside, header, footer, blockquote,"
    " figure, figcaption, details, summary, address, form, fieldset, legend, center"
)
_CODE = ("code", "tt", "kbd", "samp")
_WRAPPERS = ("div", "section", "article", "header", "hgroup", "main", "a", "li", "dl")
_MAX_STEPS = 8
"""How far an anchor, or the start of an element, is looked for among neighbours, parents and children."""


def of(content: LexborNode) -> tuple[Section, ...]:
    """Returns the sections of an element, which is changed in the process."""
    html_navigation.remove(content)
    starts = _mark_structure(content)
    return _split(content.text(), starts)


def _mark_structure(content: LexborNode) -> list[tuple[int, str]]:
    """Puts the marks in. Returns the level and the anchor of each section, in the order of their marks."""
    # All decisions come first, since a mark would count as text in them.
    starts: list[tuple[int, str]] = []
    marks: list[tuple[LexborNode, str, str]] = []
    for node in content.css("h1, h2, h3, h4, h5, h6, dt"):
        if level := _HEADINGS.get(node.tag or ""):
            starts.append((level, _anchor(node)))
            marks.append((node, _MARK + _SECTION, _MARK + _HEADING_END))
        elif _is_contents_entry(node):
            marks.append((node, _MARK + _BREAK, _MARK + _BREAK))
        else:
            # Several terms in a row share one description, and so one section.
            previous = _neighbour(node, "prev")
            anchor = "" if previous and previous.tag == "dt" and _anchor(previous) else _anchor(node)
            if anchor:
                starts.append((0, anchor))
            start = _MARK + (_SECTION if anchor else _BREAK)
            marks.append((node, start + _MARK + _TERM, _MARK + _TERM_END + _MARK + _BREAK))
    terms = [*content.css("dfn, .firstterm, .glossterm"), *map(_leading_code, content.css("td:first-child"))]
    marks += [(node, _MARK + _TERM, _MARK + _TERM_END) for node in terms if node and not _is_in_link(node)]
    marks += [(node, _MARK + _PRE, _MARK + _PRE_END) for node in content.css("pre")]
    marks += [(node, "", " ") for node in content.css("td, th, label")]
    marks += [(node, _MARK + _BREAK, _MARK + _BREAK) for node in content.css(_BLOCKS)]
    root = content.mem_id
    for node, before, after in marks:
        if node.mem_id != root:
            node.insert_before(before)
            node.insert_after(after)
    return starts


def _neighbour(node: LexborNode, direction: str) -> LexborNode | None:
    """Returns the `prev` or `next` sibling, skipping white space and comments."""
    sibling: LexborNode | None = getattr(node, direction)
    while sibling and _is_blank(sibling):
        sibling = getattr(sibling, direction)
    return sibling


def _is_blank(node: LexborNode) -> bool:
    return not node.is_element_node and not (node.text_content or "").strip()


def _is_empty(node: LexborNode) -> bool:
    return node.is_element_node and ((child := node.child) is None or (_is_blank(child) and child.next is None))


def _own_anchor(node: LexborNode) -> str:
    return node.id or (node.tag == "a" and node.attrs.get("name")) or ""


def _anchor(node: LexborNode) -> str:
    """Returns the name by which a browser can jump to a heading or a term, or "" if it has none."""
    if anchor := node.id:
        return anchor
    return _anchor_of_wrapper(node) or _anchor_inside(node) or _anchor_before(node)


def _anchor_of_wrapper(node: LexborNode) -> str:
    """Returns the id of the nearest element that begins with this one."""
    for _ in range(_MAX_STEPS):
        previous = _neighbour(node, "prev")
        if previous and _is_empty(previous):
            node = previous
        elif previous or not (parent := node.parent) or parent.tag not in _WRAPPERS:
            break
        elif anchor := _own_anchor(parent):
            return anchor
        elif parent.tag == "dl":
            break
        else:
            node = parent
    return ""


def _anchor_inside(node: LexborNode) -> str:
    for child in node.iter():
        if anchor := child.is_element_node and _own_anchor(child):
            return anchor
    return ""


def _anchor_before(node: LexborNode) -> str:
    previous = _neighbour(node, "prev")
    if previous and previous.tag == "p" and (child := previous.child) and child.next is None:
        previous = child  # Markdown puts an anchor on a line of its own into a paragraph.
    return _own_anchor(previous) if previous and _is_empty(previous) else ""


def _edge(node: LexborNode, direction: str, tags: tuple[str, ...]) -> LexborNode | None:
    """Returns the element of one of these tags with which a node's text begins (`next`) or ends (`prev`)."""
    child = node.child if direction == "next" else node.last_child
    for _ in range(2 * _MAX_STEPS):
        if child is None:
            break
        if _is_blank(child) or _is_empty(child):
            child = getattr(child, direction)
        elif child.tag in tags:
            return child
        else:
            child = child.child if direction == "next" else child.last_child
    return None


def _leading_code(cell: LexborNode) -> LexborNode | None:
    return _edge(cell, "next", _CODE)


def _is_in_link(node: LexborNode) -> bool:
    """A term in a link is defined where the link leads."""
    parent = node.parent
    return any(each is not None and each.tag == "a" and "href" in each.attrs for each in (node, parent))


def _is_contents_entry(term: LexborNode) -> bool:
    """Whether a `dt` belongs to a table of contents or an index. It may head a list of such entries."""
    after = _neighbour(term, "next")
    first_below = _edge(after, "next", ("dt",)) if after and after.tag == "dd" else None
    return _is_only_reference(term) or (first_below is not None and _is_only_reference(first_below))


def _is_only_reference(term: LexborNode) -> bool:
    """Whether a `dt` is only a link, or has a link at one end and no description."""
    links = [link for side in ("next", "prev") if (link := _edge(term, side, ("a",))) and "href" in link.attrs]
    if not links:
        return False
    if len(links) == 2 and links[0].mem_id == links[1].mem_id:
        return not (term.id and links[0].attrs.get("href") == f"#{term.id}")
    after = _neighbour(term, "next")
    return after is None or after.tag != "dd"


def _split(marked: str, starts: list[tuple[int, str]]) -> tuple[Section, ...]:
    made: list[Section] = []
    upcoming = iter(starts)
    level, anchor, heading = 0, "", ""
    parts: list[str] = []
    terms: list[str] = []
    open_terms: list[int] = []
    pre_depth = 0
    for piece in f"{_BREAK}{marked}{_MARK}{_SECTION}".split(_MARK):
        mark, text = piece[0], piece[1:]
        if mark == _BREAK:
            parts.append("\n")
        elif mark == _TERM:
            open_terms.append(len(parts))
        elif mark == _TERM_END:
            # A term inside another one, such as a `dfn` in a `dt`, is not listed again.
            if len(open_terms) == 1:
                terms.append(" ".join("".join(parts[open_terms[0] :]).split()))
            del open_terms[-1:]
        elif mark == _HEADING_END:
            if level and not heading:
                heading, parts, open_terms = " ".join("".join(parts).split()), [], []
        elif mark == _SECTION:
            body = sections.lines("".join(parts))
            if body or heading:
                defined = tuple(dict.fromkeys(term for term in terms if 0 < len(term) <= MAX_TERM_LENGTH))
                made.append(Section(body, heading, level if heading else 0, anchor, terms=defined))
            level, anchor = next(upcoming, (0, ""))
            heading, parts, terms, open_terms = "", [], [], []
        else:
            pre_depth += 1 if mark == _PRE else -1
            parts.append("\n")
        if text:
            parts.append(text if pre_depth else text.replace("\n", " "))
    return tuple(made)
