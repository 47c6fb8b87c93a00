"""Each class name in the source means one thing."""

import ast
from collections import defaultdict

from tests.support.needs import PROJECT


def test_no_class_name_is_defined_twice():
    """A leading underscore does not make a name different."""
    folders = [PROJECT / name for name in ("modoai", "filters", "extractors")]
    # `modoai` has symlinks to the other two folders, so the same file may be found twice.
    files = {file.resolve() for folder in folders for file in folder.rglob("*.py")}
    places = defaultdict(list)
    for file in sorted(files):
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.ClassDef):
                places[node.name.lstrip("_")].append(f"{file.relative_to(PROJECT)}:{node.lineno}")
    assert "ModOAI" in places
    assert {name: found for name, found in places.items() if len(found) > 1} == {}
