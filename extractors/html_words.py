"""Makes the words of a web page begin and end where a reader sees them do so.

An inline element may stand inside a word, as in `<b>W</b>ord`. Every other element ends one. Visiting all inline
elements would be slow, so the markup is first searched for the few tags that have letters on both sides.
"""

import re
from collections.abc import Collection

from selectolax.lexbor import LexborNode

_COMMENT = "!--"
INLINE = frozenset(
    """a abbr acronym b bdi bdo big cite code data del dfn em font i ins kbd mark nobr rb rp rt rtc ruby s samp small
    span strike strong sub sup time tt u var wbr""".split()  # noqa: SIM905
)
# `&` and `;` are missing here, since they may be the ends of a letter's entity.
_NO_LETTER = r"\0-%'-/:<-@\\^-`{-\xac\xae-\xbf\u2000-\u200b\u2010-\u205f\u3000-\u3002"
_TAGS_BETWEEN_LETTERS = re.compile(
    rf"""
    < (?<=[^{_NO_LETTER}]<) (?<!&nbsp;<) (?<!&[lg]t;<)
    (?!/?(?:t[dhr]|d[dilt]|h\d|p\b|li|br))  # Ruling out the commonest blocks here saves time.
    (?:
        [^<>]*+> (?:<[^<>]*+>)*+ (?=[^{_NO_LETTER};\]]) (?!&(?:nbsp|lt|gt|quot|amp);)
        # The text of an annotation need not begin with a letter, as in `har<span hidden>-</span>bour`.
        | (?:sup|span\ [^<>]*?(?:hidden|none|sr-only)) [^<>]*+>
    )""",
    re.VERBOSE,
)
_TAG_NAME = re.compile(rf"</?({_COMMENT}|[^\s/>]*)")
_WITH_NEIGHBOUR = ":is(a[href], span[class]) + :is(a[href], span[class], small)"


def tags_inside_words(markup: str) -> set[str]:
    """Returns the names of the inline elements that begin or end inside a word somewhere in a page."""
    found: set[str] = set()
    for tags in set(_TAGS_BETWEEN_LETTERS.findall(markup)):
        names = set(_TAG_NAME.findall(tags.lower()))
        if names - INLINE <= {_COMMENT}:
            found |= names
    return found


def separate_neighbours(content: LexborNode) -> None:
    """Puts a space between elements that touch, but that a style sheet most likely sets apart.

    These are links in a row, and elements of two kinds, as in `<span class=name>Ann</span><span class=job>cook</span>`.
    A single letter in a style of its own is rather an initial, and stays with its word.
    """
    for node in content.css(_WITH_NEIGHBOUR):
        if (previous := node.prev) and previous.is_element_node and _are_two_words(previous, node):
            node.insert_before(" ")


def _are_two_words(previous: LexborNode, node: LexborNode) -> bool:
    if node.tag == previous.tag == "a":
        return node.attrs.get("href") != previous.attrs.get("href")
    before, after = previous.text(), node.text()
    last, first = before[-1:], after[:1]
    if first.isupper() and (last.islower() or last.isdigit()):
        return True
    return last.isalnum() and first.isalnum() and min(len(before), len(after)) > 1 and _kind(previous) != _kind(node)


def _kind(node: LexborNode) -> set[str | None]:
    """Returns the tag and the classes. Word processors number theirs, as in `c1`, and change them inside a word."""
    return {node.tag, *(name for name in (node.attrs.get("class") or "").split() if not name[-1].isdigit())}


def join(content: LexborNode, tags: Collection[str]) -> None:
    """Replaces the elements with these names by their content, so that their text joins the text around them."""
    if _COMMENT in tags:
        for comment in [node for node in content.traverse(include_text=True) if node.is_comment_node]:
            comment.decompose()
    if names := INLINE.intersection(tags):
        for node in content.css(", ".join(names)):
            if node.mem_id != content.mem_id:
                node.unwrap(delete_empty=True)
    content.merge_text_nodes()
