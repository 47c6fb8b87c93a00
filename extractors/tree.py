"""Parses XML, and gets text out of the tree. No DTD, external entity or URL is ever read."""

from collections.abc import Iterable, Iterator
from typing import TypeAlias

from lxml import etree

from modoai import safe_xml
from modoai.extractors.document import Unreadable

Element: TypeAlias = etree._Element
_LONGEST_ENTITY = 200


def parse(content: bytes, *, encoding: str | None = None, is_truncated: bool = False) -> Element:
    """Returns the root element, or raises Unreadable. `is_truncated` tolerates errors, as we cut off the end."""
    try:
        root: Element | None = safe_xml.parse(content, recover=is_truncated, remove_comments=True, encoding=encoding)
    except etree.XMLSyntaxError as error:
        raise _damaged(error) from error
    if root is None:
        raise Unreadable("damaged: it is not XML")
    _replace_entities(root)
    return root


def stream(content: bytes, name: str) -> Iterator[Element]:
    """Yields the elements of this name and empties each afterwards. Use it for XML too large to hold as a tree."""
    try:
        yield from safe_xml.iter_elements(content, name)
    except etree.XMLSyntaxError as error:
        raise _damaged(error) from error


def _damaged(error: etree.XMLSyntaxError) -> Unreadable:
    return Unreadable(f"damaged XML: {error.msg.splitlines()[0]}")


def _replace_entities(root: Element) -> None:
    """Replaces each entity by its value if the file declares it as short, plain text, and otherwise by a space."""
    dtd = root.getroottree().docinfo.internalDTD
    if dtd is None:
        return
    declared = {entity.name: entity.content or "" for entity in dtd.iterentities()}
    for reference in root.iter(etree.Entity):
        value = declared.get((reference.text or "").strip("&;"), "")
        is_plain = 0 < len(value) <= _LONGEST_ENTITY and "&" not in value and "<" not in value
        reference.tail = (value if is_plain else " ") + (reference.tail or "")
    etree.strip_elements(root, etree.Entity, with_tail=False)


def name(element: Element) -> str:
    """Returns the element's name without its namespace, which differs between versions of most formats."""
    return str(element.tag).rpartition("}")[2]


def attribute(element: Element, local_name: str) -> str:
    return next((value for key, value in element.items() if key.rpartition("}")[2] == local_name), "")


def named(root: Element, *names: str) -> Iterator[Element]:
    return root.iter(*(f"{{*}}{each}" for each in names))


def remove(root: Element, *names: str) -> None:
    etree.strip_elements(root, *(f"{{*}}{each}" for each in names), with_tail=False)


def add_word_breaks(elements: Iterable[Element]) -> None:
    """Adds white space at the start and the end of each element, so that its text does not join its neighbours'."""
    for element in elements:
        element.text = " " + (element.text or "")
        element.tail = "\n" + (element.tail or "")


def text(element: Element) -> str:
    return etree.tostring(element, method="text", encoding="unicode", with_tail=False)


def children(parent: Element) -> list[tuple[str, str]]:
    """Returns the name and the text of each child."""
    return [(name(child), text(child)) for child in parent]
