"""Extracts an SVG drawing's title, description, text and size. xml.py calls this module."""

import re
from dataclasses import replace

from modoai.extractors import tree
from modoai.extractors.document import Document
from modoai.extractors.labels import Labels

_LENGTH = re.compile(r"\s*(\d+(?:\.\d+)?)(px|mm|cm|in|pt|pc|)\s*")
_VIEW_BOX = re.compile(r"\s*(?:[^\s,]+[\s,]+){2}(\d+(?:\.\d+)?)[\s,]+(\d+(?:\.\d+)?)\s*")


def from_tree(root: tree.Element) -> Document:
    tree.remove(root, "script", "style")
    # A <switch> shows one of its children, and the rest repeat it.
    for switch in list(tree.named(root, "switch")):
        del switch[1:]
    # A <tspan> with its own coordinates starts a new line. Any other only changes the style.
    tree.add_word_breaks(span for span in tree.named(root, "tspan") if {"x", "y", "dy"} & set(span.keys()))
    tree.add_word_breaks(tree.named(root, "div", "p", "br", "flowPara"))
    own = [("title", root.findtext("{*}title")), ("description", root.findtext("{*}desc"))]
    work = root.find("{*}metadata//{*}Work")
    if work is not None:
        for keyword in tree.named(work, "li"):
            keyword.tail = ";"
    labels = Labels([*own, ("lang", tree.attribute(root, "lang")), *(() if work is None else tree.children(work))])
    # RDF has a dc:title of its own for the work, and one for each person.
    tree.remove(root, "metadata")
    text = "\n".join(map(tree.text, tree.named(root, "title", "desc", "text", "flowRoot", "foreignObject")))
    return replace(labels.document(text), extent=_extent(root))


def _extent(root: tree.Element) -> str:
    width, height = (_LENGTH.fullmatch(root.get(side, "")) for side in ("width", "height"))
    if width and height and (unit := width[2] or "px") == (height[2] or "px"):
        return f"{float(width[1]):g} x {float(height[1]):g} {'pixels' if unit == 'px' else unit}"
    box = _VIEW_BOX.fullmatch(root.get("viewBox", ""))
    return f"{float(box[1]):g} x {float(box[2]):g} pixels" if box else ""
