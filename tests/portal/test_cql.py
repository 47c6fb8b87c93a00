import json

import pytest
from lxml import etree

from modoai.portal.sru import cql
from modoai.portal.sru.diagnostics import Diagnostic
from tests.support import needs

QUERIES = needs.SHARED / "outside/cql/queries.json"


def modifiers(element):
    found = element.iterfind("modifiers/modifier")
    return sorted(tuple(each.findtext(name, "") for name in ("type", "comparison", "value")) for each in found)


def expected(node):
    prefixes = [(each.findtext("name", ""), each.findtext("identifier")) for each in node.iterfind("prefixes/prefix")]
    if node.tag == "triple":
        operands = (expected(node.find(side)[0]) for side in ("leftOperand", "rightOperand"))
        return prefixes, node.findtext("boolean/value"), modifiers(node.find("boolean")), *operands
    relation = node.find("relation")
    return prefixes, node.findtext("index"), relation.findtext("value"), modifiers(relation), node.findtext("term")


def ours(node):
    if isinstance(node, cql.Triple):
        return list(node.prefixes), node.operator, sorted(node.modifiers), ours(node.left), ours(node.right)
    return list(node.prefixes), node.index, node.relation, sorted(node.modifiers), node.term


def without_prefixes(tree):
    """YAZ drops a prefix that no index uses, and moves one that is used from the index to its clause."""
    if len(tree) == 5 and isinstance(tree[3], tuple):
        return *tree[1:3], without_prefixes(tree[3]), without_prefixes(tree[4])
    return tree[1].rpartition(".")[2], *tree[2:]


@pytest.mark.parametrize(
    "case", json.loads(QUERIES.read_text()) if QUERIES.exists() else [None], ids=lambda case: case and case["id"]
)
def test_the_parser_agrees_with_other_parsers(case):
    needs.shared("outside/cql/queries.json")
    if not case["valid"]:
        with pytest.raises(Diagnostic, match="syntax"):
            cql.parse(case["query"])
        return
    tree, keys = cql.parse(case["query"])
    root = etree.fromstring(case["xcql"])
    simplify = without_prefixes if case["id"].startswith("yaz") and case["section"] == "Prefix Maps" else tuple
    assert simplify(ours(tree)) == simplify(expected(root))
    assert [(key.name, sorted(key.modifiers)) for key in keys] == [
        (key.findtext("index"), modifiers(key)) for key in root.iterfind("sortKeys/key")
    ]
