"""The source keeps to the SQL of SQLite 3.34, which RHEL 9 and Debian 11 have."""

import ast
import re

import pytest

from tests.support.needs import PROJECT

# Each pattern with an example. Keywords are written in capitals throughout the source.
TOO_NEW = {
    r"\bRETURNING\b": "UPDATE t SET a = 1 RETURNING a",
    r"\bON CONFLICT\s+DO UPDATE\b": "INSERT INTO t VALUES (1) ON CONFLICT DO UPDATE SET a = 2",
    r"(?s)\bON CONFLICT\b[^;]*\bDO\b[^;]*\bON CONFLICT\b": "ON CONFLICT (a) DO NOTHING ON CONFLICT (b) DO NOTHING",
    r"\bALTER TABLE\s+\S+\s+DROP\b": "ALTER TABLE t DROP COLUMN a",
    r"\bMATERIALIZED\b": "WITH u AS MATERIALIZED (SELECT 1) SELECT * FROM u",
    r"[),]\s*STRICT\b": "CREATE TABLE t (a TEXT) STRICT",
    r"\b(RIGHT|FULL)(\s+OUTER)?\s+JOIN\b": "SELECT * FROM t FULL JOIN u",
    r"\bIS\s+(NOT\s+)?DISTINCT FROM\b": "SELECT a IS DISTINCT FROM b",
    r"->>?\s*('|\?|\d)": "SELECT a ->> '$.b' FROM t",
    r"(?i)\b(unixepoch|timediff|unhex|octet_length|concat|concat_ws|string_agg|format|if|jsonb\w*)\(": "unixepoch()",
    r"(?i)\b(ceil|ceiling|floor|trunc|ln|log|log2|log10|exp|pow|power|sqrt|mod|sign)\(": "SELECT floor(a)",
    r"(?i)\b(group_concat|json_group_array)\([^()]*\bORDER BY\b": "SELECT group_concat(a ORDER BY a) FROM t",
}
ONLY_FOR_POSTGRESQL = ("postgres.sql", "postgres.py", "servers.py")
LOOKS_LIKE_SQL = re.compile(
    r"\b(SELECT|INSERT|UPDATE|DELETE|CREATE|ALTER|WHERE|FROM|JOIN|SET|VALUES|AND|ORDER BY|CONFLICT|RETURNING)\b"
)


def pieces_of_sql():
    """Each schema file without its comments, and each string in the source that has an SQL keyword."""
    for folder in ("modoai", "filters", "extractors"):
        for file in (PROJECT / folder).rglob("*.sql"):
            if file.name in ONLY_FOR_POSTGRESQL:
                continue
            yield file.name, re.sub(r"--.*", "", file.read_text())
        for file in (PROJECT / folder).rglob("*.py"):
            if file.name in ONLY_FOR_POSTGRESQL:
                continue
            nodes = list(ast.walk(ast.parse(file.read_text())))
            docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
            for node in nodes:
                is_string = isinstance(node, ast.Constant) and isinstance(node.value, str)
                if is_string and node not in docstrings and LOOKS_LIKE_SQL.search(node.value):
                    yield f"{file.name}:{node.lineno}", node.value


@pytest.mark.parametrize(("pattern", "example"), TOO_NEW.items(), ids=range(len(TOO_NEW)))
def test_each_pattern_finds_its_example(pattern, example):
    assert re.search(pattern, example)


def test_no_statement_needs_a_newer_sqlite():
    pieces = list(pieces_of_sql())
    assert len(pieces) > 100
    assert [(place, found[0]) for place, sql in pieces for each in TOO_NEW if (found := re.search(each, sql))] == []
