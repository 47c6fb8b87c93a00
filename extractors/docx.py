"""Word documents."""

import re
from collections.abc import Iterator
from dataclasses import replace

from modoai.extractors import office, pieces, sections, titles, tree
from modoai.extractors.document import Document, Unreadable
from modoai.extractors.package import Package


def extract(content: bytes) -> Document:
    package = Package(content)
    main = office.main_part(package)
    body = package.tree(main)
    others = office.optional(package, main, "footnotes", "endnotes", "diagramData", "header", "footer")
    texts = [office.text(body), *(office.text(package.tree(part)) for part in others)]
    document = office.document(package, pieces.join(texts), title=_styled_title(body))
    if not sections.are_wanted() and not titles.is_placeholder(document.title):
        return document
    blocks = [*_blocks(body, _heading_levels(package, main)), *((0, text) for text in texts[1:])]
    return titles.with_first_heading(replace(document, sections=sections.from_blocks(blocks)))


def _blocks(body: tree.Element, levels: dict[str, int]) -> Iterator[tuple[int, str]]:
    for block in body.iterfind("{*}body/*"):
        style = block.find("{*}pPr/{*}pStyle")
        name = "" if style is None else tree.attribute(style, "val")
        yield levels.get(name) or _level(name), office.text(block)


def _heading_levels(package: Package, main: str) -> dict[str, int]:
    """Returns the level of each style, by its id. Word translates the ids, but not the names."""
    try:
        parts = [package.tree(part) for part in office.optional(package, main, "styles")]
    except Unreadable:
        return {}
    return {
        tree.attribute(style, "styleId"): _level(tree.attribute(name, "val"))
        for part in parts
        for style in tree.named(part, "style")
        for name in style.iterfind("{*}name")
    }


def _level(style: str) -> int:
    match = re.fullmatch(r"title|heading ?([1-9])", style.lower())
    return int(match[1] or 1) if match else 0


def _styled_title(body: tree.Element) -> str:
    for paragraph in body.findall("{*}body/{*}p")[:20]:
        style = paragraph.find("{*}pPr/{*}pStyle")
        if style is not None and tree.attribute(style, "val") == "Title":
            return office.text(paragraph).strip()
    return ""
