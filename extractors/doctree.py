"""Extracts the text and metadata of reStructuredText with docutils. Only rst.py imports this module."""

import re
from collections.abc import Iterator
from dataclasses import replace

from docutils import frontend, nodes, utils
from docutils.parsers.rst import Parser

from modoai.extractors import sections
from modoai.extractors.document import Document
from modoai.extractors.labels import Labels

# These defaults come from no configuration file, so none can turn file insertion back on.
_SETTINGS = frontend.get_default_settings(Parser)
vars(_SETTINGS).update(
    file_insertion_enabled=False,
    raw_enabled=False,
    report_level=5,
    halt_level=5,
    warning_stream=False,
    syntax_highlight="none",
    line_length_limit=1_000_000,
)
_DIRECTIVE = re.compile(r"\s*\.\. +([\w:.+-]+?) ?::(.*\n?)(?:[ \t]+:[\w-]+:(?: .*)?(?:\n|$))*")
_WITHOUT_PROSE = ("include", "literalinclude", "raw", "toctree", "highlight", "index", "kernel-doc", "tabularcolumns")
_ROLE = re.compile(r":[\w:.+-]+:`([^`<]*)(?:<[^`]*>)?`")
_INVISIBLE = (nodes.comment, nodes.substitution_definition, nodes.raw, nodes.pending, nodes.image)


def from_text(source: str) -> Document:
    root = utils.new_document("", _SETTINGS)
    Parser().parse(source, root)
    title = next(root.findall(nodes.title), None)
    is_heading = title is not None and isinstance(title.parent, nodes.section)
    document = Labels(_fields(root)).document(
        _text(root, root), _text(title, root).strip() if title and is_heading else ""
    )
    return (
        replace(document, sections=sections.from_blocks(_blocks(root, root, 0))) if sections.are_wanted() else document
    )


def _blocks(node: nodes.Node, root: nodes.document, level: int) -> Iterator[tuple[int, str]]:
    """Yields the headings and paragraphs in a node, as `sections.from_blocks` takes them."""
    for child in node.children:
        if isinstance(child, nodes.section):
            yield from _blocks(child, root, level + 1)
        elif isinstance(child, nodes.title) and isinstance(node, nodes.section):
            yield level, _text(child, root)
        elif isinstance(child, nodes.paragraph):
            yield 0, _text(child, root).replace("\n", " ")
        elif isinstance(child, (nodes.TextElement, nodes.Text, nodes.system_message, *_INVISIBLE)):
            yield 0, _text(child, root)
        else:
            yield from _blocks(child, root, level)


def _fields(root: nodes.document) -> Iterator[tuple[str, str]]:
    """Yields the metadata as labels and values. A field list counts only if no paragraph comes before it."""
    for node in root.findall(nodes.Element):
        if isinstance(node, nodes.field_list):
            for field in node.findall(nodes.field):
                items: list[nodes.Node] = [*field.findall(nodes.list_item)] or [field[1]]
                # An address in angle brackets is no part of a name.
                yield from ((field[0].astext(), re.sub(r"<\S+@\S+>", "", _text(item, root))) for item in items)
            return
        if isinstance(node, nodes.meta):
            yield node.get("name", ""), node.get("content", "")
        elif isinstance(node, nodes.paragraph) and not isinstance(node.parent, nodes.system_message):
            return


def _text(node: nodes.Node, root: nodes.document) -> str:
    if isinstance(node, nodes.Text):
        return node.astext()
    if isinstance(node, _INVISIBLE):
        return ""
    if isinstance(node, nodes.system_message):
        return "".join(_unknown_directive_text(block.astext()) for block in node.findall(nodes.literal_block))
    if isinstance(node, nodes.problematic):
        return _ROLE.sub(r"\1", node.astext())
    if isinstance(node, nodes.substitution_reference) and node["refname"] in root.substitution_defs:
        return root.substitution_defs[node["refname"]].astext()
    text = "".join(_text(child, root) for child in node.children)
    return text if isinstance(node, nodes.Inline) else f"{text}\n"


def _unknown_directive_text(source: str) -> str:
    """Returns the prose in a directive that docutils does not know, such as Sphinx's. Its error message quotes it."""
    directive = _DIRECTIVE.match(source)
    if not directive or directive[1] in _WITHOUT_PROSE:
        return ""
    argument = "" if directive[1] in ("code-block", "sourcecode") else directive[2]
    return _ROLE.sub(r"\1", f"{argument}\n{source[directive.end() :]}\n")
