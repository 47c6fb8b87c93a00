"""XML to a tree, and a tree to text. No DTD, external entity or URL is ever read."""

from collections.abc import Iterable, Iterator
from typing import TypeAlias

from lxml import etree

from modoai import safe_xml
from modoai.extractors.document import Unreadable

Element: TypeAlias = etree._Element
_LONGEST_ENTITY = 200


def parse(content: bytes, *, encoding: str | None = None, cut: bool = False) -> Element:
    """`cut` says that the end is missing because we left it off."""
    try:
        root: Element | None = safe_xml.parse(content, recover=cut, remove_comments=True, encoding=encoding)
    except etree.XMLSyntaxError as error:
        raise _damaged(error) from error
    if root is None:
        raise Unreadable("damaged: it is not XML")
    _replace_entities(root)
    return root


def stream(content: bytes, name: str) -> Iterator[Element]:
    """The elements of this name, each dropped after its turn, for XML too large to hold as a tree."""
    try:
        yield from safe_xml.iter_elements(content, name)
    except etree.XMLSyntaxError as error:
        raise _damaged(error) from error


def _damaged(error: etree.XMLSyntaxError) -> Unreadable:
    return Unreadable(f"damaged XML: {error.msg.splitlines()[0]}")


def _replace_entities(root: Element) -> None:
    """Short, plain text that the file itself declares is put in. Any other entity becomes a space."""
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
    """Without the namespace, which differs between versions of most formats."""
    return str(element.tag).rpartition("}")[2]


def attribute(element: Element, local_name: str) -> str:
    return next((value for key, value in element.items() if key.rpartition("}")[2] == local_name), "")


def named(root: Element, *names: str) -> Iterator[Element]:
    return root.iter(*(f"{{*}}{each}" for each in names))


def remove(root: Element, *names: str) -> None:
    etree.strip_elements(root, *(f"{{*}}{each}" for each in names), with_tail=False)


def set_apart(elements: Iterable[Element]) -> None:
    """Have each of these end a word where it opens and where it closes."""
    for element in elements:
        element.text = " " + (element.text or "")
        element.tail = "\n" + (element.tail or "")


def text(element: Element) -> str:
    return etree.tostring(element, method="text", encoding="unicode", with_tail=False)


def children(parent: Element) -> list[tuple[str, str]]:
    """The name and the text of each."""
    return [(name(child), text(child)) for child in parent]
