"""Builds every XML parser in the project, so that none reads a DTD, expands an entity or opens a URL.

Each call makes a new parser, which takes a few microseconds. Threads that shared one would wait for its lock,
and a child process that was forked while the lock was held would wait for ever.
"""

from collections.abc import Iterator
from io import BytesIO
from typing import Any

from lxml import etree
from lxml.etree import _Element as Element

_SAFE_OPTIONS: dict[str, Any] = {"resolve_entities": False, "load_dtd": False, "no_network": True}


def parse(
    xml: bytes | str,
    *,
    huge_tree: bool = False,
    recover: bool = False,
    remove_comments: bool = False,
    encoding: str | None = None,
) -> Element:
    """Returns the root element, or raises `etree.XMLSyntaxError`.

    `huge_tree` lifts libxml2's limits on depth and on the length of a text (10 MB).
    `recover` reads as much as it can of damaged XML. lxml then returns None if it finds no element at all.
    `remove_comments` removes processing instructions too. `encoding` overrides the one that the XML declares.
    """
    parser = etree.XMLParser(
        huge_tree=huge_tree,
        recover=recover,
        remove_comments=remove_comments,
        remove_pis=remove_comments,
        encoding=encoding,
        **_SAFE_OPTIONS,
    )
    root: Element = etree.fromstring(xml, parser)
    return root


def pull_parser(name: str) -> "etree.XMLPullParser[Element]":
    """Returns a parser that is fed in pieces, and reports the start of each element called `name` in any namespace.

    libxml2's size limits are lifted, so the caller must limit what it feeds.
    """
    return etree.XMLPullParser(events=("start",), tag=f"{{*}}{name}", huge_tree=True, **_SAFE_OPTIONS)


def iter_elements(xml: bytes, name: str) -> Iterator[Element]:
    """Yields each element called `name` in any namespace, and empties it afterwards to save memory."""
    for _, element in etree.iterparse(BytesIO(xml), tag=f"{{*}}{name}", **_SAFE_OPTIONS):
        yield element
        element.clear()
