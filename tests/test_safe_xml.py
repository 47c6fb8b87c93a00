"""All XML is read through `modoai.safe_xml`, whose parsers expand no entity."""

import ast
from pathlib import Path

import pytest
from lxml import etree

from modoai import safe_xml

ROOT = Path(__file__).parent.parent
PARSER_NAMES = {"XMLParser", "XMLPullParser", "ETCompatXMLParser", "iterparse", "XML", "XMLID", "fromstringlist"}


def xml_parsers_in(source):
    """Yields the numbers of the lines that build an XML parser, or use lxml's default one."""
    for node in ast.walk(ast.parse(source)):
        match node:
            case ast.Call(func=ast.Attribute(attr=name) | ast.Name(id=name)) if name in PARSER_NAMES:
                yield node.lineno
            case ast.Call(func=ast.Attribute(value=ast.Name(id="etree"), attr="fromstring" | "parse")):
                if "HTMLParser" not in ast.unparse(node):
                    yield node.lineno
            case ast.ImportFrom(module=name, level=0) | ast.Import(names=[ast.alias(name=name)]):
                if name.partition(".")[0] == "xml":
                    yield node.lineno


def test_no_other_module_builds_an_xml_parser():
    paths = [path for folder in ("modoai", "filters", "extractors") for path in (ROOT / folder).rglob("*.py")]
    assert {path.name for path in paths if any(xml_parsers_in(path.read_text()))} == {"safe_xml.py"}


@pytest.mark.parametrize("source", ["etree.XMLParser()", "iterparse(f)", "etree.fromstring(x)", "import xml.sax"])
def test_the_search_finds_each_way_to_build_a_parser(source):
    assert any(xml_parsers_in(source))


def parse_in_pieces(xml):
    parser = safe_xml.pull_parser("a")
    parser.feed(xml)
    return parser.close()


@pytest.mark.parametrize("parse", [safe_xml.parse, parse_in_pieces, lambda xml: next(safe_xml.iter_elements(xml, "a"))])
def test_no_entity_is_expanded(parse, tmp_path):
    (tmp_path / "other.txt").write_text("from a file")
    declarations = f'<!ENTITY inner "declared"><!ENTITY outer SYSTEM "{(tmp_path / "other.txt").as_uri()}">'
    root = parse(f"<!DOCTYPE a [{declarations}]><a>&inner;&outer;</a>".encode())
    assert etree.tostring(root) == b"<a>&inner;&outer;</a>"
