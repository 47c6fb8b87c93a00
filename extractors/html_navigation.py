"""Removes from a page's main content what only leads elsewhere: menus, tables of contents and permalink marks."""

import re
from collections.abc import Callable, Iterable

from selectolax.lexbor import LexborNode

MAX_CHECKS = 200
"""How many elements each rule measures. Measuring reads all that is inside one, and a page may nest thousands."""

_NOT_TEXT = "button, select, svg, [hidden], a[rel=prev], a[rel=next]"
_NAMES = re.compile(
    r"(?:^|[\s_-])(?:toc|(?:sub|main|top)?(?:menu|nav)|sidebar|pager|pagination|prev|next|skip|related)(?:$|[\s_-])"
)
_PAGE_EDGE = re.compile(r"(?:^|\s)(?:(?:page|site)[_-]?)?(?:header|footer)(?:$|\s)")
_SEPARATORS = re.compile(r"[\s\[\]]*+[|>»›·•/][\s\[\]|>»›·•/]*")
_STEP = re.compile(r"\W*(?:prev|previous|next|up|top|back to top)(?: page| chapter)?\W*", re.IGNORECASE)
_PERMALINK_MARKS = frozenset(("¶", "#", "§", "🔗", "⚓", "⚓︎", "\uf0c1"))
_CONTAINERS = "div, aside, ul, ol, p, table"
_SUBHEADINGS = ("h2", "h3", "h4", "h5", "h6")
_LONGEST_LABEL = 40


def remove(content: LexborNode) -> None:
    _remove(content, (node for node in content.css(_NOT_TEXT) if node.attrs.get("hidden") != "until-found"))
    links = content.css("a[href]")
    for link in links:
        if _is_permalink(link):
            # The link may be the only element with the heading's anchor, so it is only emptied.
            del link.attrs["href"]
            link.child.decompose()  # type: ignore[union-attr]
    if not links:
        return
    _remove_if(content, _is_named_navigation, _named(content))
    _remove_if(content, _is_link_bar, _parents(content.css("a + a")))
    _remove_if(content, _is_language_menu, _parents(content.css("a[hreflang]")))
    items = _parents(content.css("li > a[href^='#']"))
    lists = list(filter(_is_list_of_own_sections, _parents(items)[:MAX_CHECKS]))
    _remove(content, [part for each in lists for part in (_heading_of_list(each), each) if part])


def _remove(content: LexborNode, nodes: Iterable[LexborNode]) -> None:
    for node in reversed(list(nodes)):
        if node.mem_id != content.mem_id:
            node.replace_with(" ")


def _remove_if(content: LexborNode, is_navigation: Callable[[LexborNode], bool], nodes: list[LexborNode]) -> None:
    # The last ones are checked too, since a page's footer is among them.
    checked = nodes if len(nodes) <= MAX_CHECKS else nodes[: MAX_CHECKS // 2] + nodes[-MAX_CHECKS // 2 :]
    _remove(content, filter(is_navigation, checked))


def _parents(nodes: Iterable[LexborNode]) -> list[LexborNode]:
    return list({parent.mem_id: parent for node in nodes if (parent := node.parent)}.values())


def _is_permalink(link: LexborNode) -> bool:
    child = link.child
    return child is not None and child.text_content in _PERMALINK_MARKS and child.next is None


def _names(node: LexborNode) -> str:
    attributes = node.attributes
    return f"{attributes.get('id') or ''} {attributes.get('class') or ''}".lower()


def _named(content: LexborNode) -> list[LexborNode]:
    """Returns the elements whose id or class suggests navigation."""
    nodes = content.css(f":is({_CONTAINERS}):is([id], [class])")
    return [node for node in nodes if _NAMES.search(names := _names(node)) or _PAGE_EDGE.search(names)]


def _is_named_navigation(node: LexborNode) -> bool:
    """A name is not enough: a wrapper of the whole page may have the class `has-sidebar`."""
    if node.css_first("h1"):
        return False
    length, linked = _lengths(node)
    is_edge = _PAGE_EDGE.search(_names(node)) and not node.css_first(", ".join(_SUBHEADINGS))
    return linked > length * (0.25 if is_edge else 0.6)


def _is_link_bar(node: LexborNode) -> bool:
    """Whether it holds only links such as `Home > Guide > Install` or `Previous Next`."""
    if node.tag not in ("div", "p"):
        return False
    links = [child for child in node.iter() if child.tag == "a"]
    is_bar = _SEPARATORS.fullmatch(node.text(deep=False)) or all(_STEP.fullmatch(link.text()) for link in links)
    return bool(is_bar) and sum(_length(link.text()) for link in links) > 0.8 * _length(node.text())


def _is_language_menu(node: LexborNode) -> bool:
    length, linked = _lengths(node)
    is_short = length - linked < _LONGEST_LABEL and all(len(link.text()) < 25 for link in node.css("a"))
    return is_short and (length == linked or node.css_first("a[rel=alternate], a[hreflang] ~ a[hreflang]") is not None)


def _is_list_of_own_sections(node: LexborNode) -> bool:
    length = _length(node.text())
    return sum(_length(link.text()) for link in node.css("a[href^='#']")) >= 0.95 * length


def _heading_of_list(node: LexborNode) -> LexborNode | None:
    """Returns the heading, such as "Contents", under which there is only this list."""
    before, after = node.prev, node.next
    before = before.prev if before and not (before.text_content or "x").strip() else before
    after = after.next if after and not (after.text_content or "x").strip() else after
    is_alone = after is None or after.tag in _SUBHEADINGS
    return before if before and before.tag in _SUBHEADINGS and is_alone else None


def _lengths(node: LexborNode) -> tuple[int, int]:
    """Returns the length of its text, and of the part of it that is in links."""
    return _length(node.text()), sum(_length(link.text()) for link in node.css("a[href]"))


def _length(text: str) -> int:
    return sum(map(len, text.split()))
