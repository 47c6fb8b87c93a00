"""Takes out of a web page's words what is no part of them: footnote marks, page numbers, hidden text and labels."""

import re

from selectolax.lexbor import LexborNode

_MARKS = (
    "[role=doc-noteref], [role=doc-pagebreak], [epub\\:type~=noteref], [epub\\:type~=pagebreak], .noteref,"
    " .footnote-ref, .footnote-reference, .fnref, .fnanchor, .pagenum"
)
_MAYBE_HIDDEN = "[hidden], [style*=none i], [style*=hidden i]"
_FOR_SCREEN_READERS = ".sr-only, .visually-hidden, .screen-reader-text"
_LABELS = ".label, .badge, .tag, .btn, .linenos, .classifier"
TAGS = ("span", "a", "b", "i", "font", "small", "sup")
"""The elements that may be annotations."""
_INLINE = f":is({', '.join(TAGS)})"
_CANDIDATES = f"sup, a[href^='#fn'], {_INLINE}:is({_MARKS}, {_MAYBE_HIDDEN}, {_FOR_SCREEN_READERS}, {_LABELS})"
_LABEL_CLASSES = frozenset(_LABELS.replace(".", "").split(", "))
_SCREEN_READER_CLASSES = frozenset(_FOR_SCREEN_READERS.replace(".", "").split(", "))
_HIDING_STYLE = re.compile(r"display\s*:\s*none|visibility\s*:\s*hidden", re.IGNORECASE)
_NOTE_NUMBER = re.compile(r"[\[(]?[\d*†‡][\d*†‡,– ]*[\])]?|\[\w{1,2}\]")
_UNIT_OR_VARIABLE = re.compile(r"(?<!\w)[A-Za-zµ]{1,2}\Z")
_LONGEST_MARK = 12


def remove(content: LexborNode) -> None:
    """Removes the annotations. One that is worth reading and splits no word stays, with a space on each side."""
    # A node that several selectors match is listed several times.
    nodes = {node.mem_id: node for node in content.css(_CANDIDATES) if node.mem_id != content.mem_id}
    for node in reversed(nodes.values()):
        attributes = node.attributes
        classes = (attributes.get("class") or "").split()
        text = node.text().strip()
        if "hidden" in attributes or _HIDING_STYLE.search(attributes.get("style") or ""):
            if attributes.get("hidden") != "until-found":
                node.decompose()
        elif not _LABEL_CLASSES.isdisjoint(classes):
            _set_apart(node)
        elif not _SCREEN_READER_CLASSES.isdisjoint(classes):
            _take_out_of_word(node)
        elif len(text) <= _LONGEST_MARK and _is_note_mark(node, text):
            node.decompose()
        elif node.tag == "sup" and _NOTE_NUMBER.fullmatch(text) and not _UNIT_OR_VARIABLE.search(_before(node)):
            _take_out_of_word(node)


def _is_note_mark(node: LexborNode, text: str) -> bool:
    """Whether it is a page number, or leads to a note. An empty one stays, since a link may lead to it."""
    if not text:
        return False
    if node.css_matches(_MARKS):
        return True
    if node.tag != "sup":
        return node.tag == "a" and _NOTE_NUMBER.fullmatch(text) is not None
    is_linked = node.css_first("a[href]") is not None or (node.parent is not None and node.parent.tag == "a")
    return is_linked and (len(text) == 1 or _NOTE_NUMBER.fullmatch(text) is not None)


def _take_out_of_word(node: LexborNode) -> None:
    after = node.next.text()[:1] if node.next else ""
    if _before(node)[-1:].isalpha() and after.isalpha() and not after.isupper():
        node.decompose()
    elif _before(node)[-1:].isalnum() or node.tag != "sup":
        _set_apart(node)


def _set_apart(node: LexborNode) -> None:
    node.insert_before(" ")
    node.insert_after(" ")


def _before(node: LexborNode) -> str:
    """Returns the last few characters before a node."""
    return node.prev.text()[-3:] if node.prev else ""
