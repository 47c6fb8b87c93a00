"""The binary formats of Word, Excel and PowerPoint before 2007, through the library office-oxide."""

import shutil
from collections.abc import Iterator
from dataclasses import replace
from importlib import import_module
from typing import Any, Literal

import office_oxide

from modoai.extractors import encoding, ole_properties, pieces, sections, sniffing, titles
from modoai.extractors.document import Document, Unreadable
from modoai.extractors.program import Program

Kind = Literal["doc", "xls", "ppt"]
_Block = tuple[int, str]
"""The level of a heading, or 0 for other text, and the text."""
_EXPORT_PREFIXES = {"{\\rtf": "rtf", "mime-version:": "mail", "<table": "html"}
_OLE_SIGNATURE = bytes.fromhex("d0cf11e0a1b11ae1")


def extract(content: bytes, kind: Kind) -> Document:
    if not content.startswith(_OLE_SIGNATURE):
        return _extract_other_format(content, kind)
    properties = ole_properties.read(content)
    try:
        blocks = list(_blocks(office_oxide.Document.from_bytes(content, kind).to_ir()["sections"]))
    except office_oxide.OfficeOxideError as error:
        blocks = [(0, _read_refused_file(content, kind, str(error), properties))]
    text = pieces.join(text for _, text in blocks)
    document = titles.with_first_heading(replace(properties, text=text, sections=sections.from_blocks(blocks)))
    if not text.strip():
        raise Unreadable("scanned or blank: it holds no text", document)
    return document


def _extract_other_format(content: bytes, kind: Kind) -> Document:
    """Reads a file that only has the name of an old Office file. Many programs export RTF or HTML under such names."""
    module: str | None
    if content.startswith(b"PK"):
        module = f"{kind}x"
    else:
        start = encoding.decode(content[: sniffing.START_BYTES]).lstrip()
        known = (name for prefix, name in _EXPORT_PREFIXES.items() if start.lower().startswith(prefix))
        module = next(known, None) or sniffing.module_for(start)
    if module is None:
        raise Unreadable(f"damaged: it does not begin as a .{kind} file does")
    document: Document = import_module(f"modoai.extractors.{module}").extract(content)
    return document


def _read_refused_file(content: bytes, kind: Kind, error: str, properties: Document) -> str:
    """Tries antiword, which also knows the formats of Word 6 and Word 95."""
    if "encrypt" in error.lower() or "password" in error.lower():
        raise Unreadable("encrypted", properties)
    problem = f"damaged, or older than Office 97 ({error:.200})"
    if kind != "doc":
        raise Unreadable(problem, properties)
    if not shutil.which("antiword"):
        raise Unreadable(f"{problem}; for Word 6 and 95, install the program antiword", properties)
    try:
        return Program(["antiword", "-m", "UTF-8.txt", "-w", "0", "{}"])(content).decode(errors="replace")
    except Unreadable:
        raise Unreadable(problem, properties) from None


def _blocks(node: Any) -> Iterator[_Block]:
    """Yields the headings, paragraphs and table rows in a part of the library's tree of lists and dictionaries."""
    match node:
        case list():
            for child in node:
                yield from _blocks(child)
        case {"marker": "comment"}:
            return
        case {"type": "heading" | "paragraph", "content": runs}:
            yield node.get("level", 0), "".join(map(_text_of_run, runs))
        case {"cells": cells}:
            yield 0, "\t".join(text for _, text in _blocks(cells) if text)
        case dict():
            yield from _blocks(list(node.values()))


def _text_of_run(run: dict[str, Any]) -> str:
    return "\n" if run.get("type") == "line_break" else str(run.get("text", ""))
