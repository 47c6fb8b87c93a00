"""Reads the simple fields of the YAML or TOML block at the top of a page for a static site generator."""

import re
import tomllib
from collections.abc import Iterator

from modoai.extractors.labels import Labels

_BLOCK = re.compile(r"\s*(---|\+\+\+)[ \t]*\n(.*?\n)??(?:\1|\.\.\.)[ \t]*(?:\n|\Z)", re.DOTALL)
_YAML_FIELD = re.compile(r"^([\w-]+):(?=\s)(.*)\n((?:(?:[ \t-].*)?\n)*)", re.MULTILINE)
_YAML_ITEM = re.compile(r"""\s*("(?:[^"\\]|\\.)*"|'(?:[^']|'')*'|[^,]+)""")
_YAML_KEY = re.compile(r"([\w-]+):(?:\s+|$)(.*)")


def split(text: str) -> tuple[Labels, str]:
    """Returns the fields of the front matter, and the text that follows it."""
    block = _BLOCK.match(text)
    if not block:
        return Labels(()), text
    source = block[2] or ""
    # Two `---` lines with no field between them are horizontal rules.
    if block[1] == "---" and source.strip() and not _YAML_FIELD.search(source):
        return Labels(()), text
    return Labels(_yaml(source) if block[1] == "---" else _toml(source)), text[block.end() :]


def _toml(source: str) -> Iterator[tuple[str, str]]:
    try:
        table = tomllib.loads(source)
    except tomllib.TOMLDecodeError:
        return
    for key, values in table.items():
        for value in values if isinstance(values, list) else [values]:
            yield key, str(value.get("name", "") if isinstance(value, dict) else value)


def _yaml(source: str) -> Iterator[tuple[str, str]]:
    for key, first, rest in _YAML_FIELD.findall(source):
        first = first.strip()
        lines = [line.strip() for line in rest.splitlines() if line.strip()]
        if first.startswith(("|", ">")):
            yield key, " ".join(lines)
        elif first.startswith("["):
            items = " ".join([first, *lines])[1:].rpartition("]")[0]
            yield from ((key, _scalar(item)) for item in _YAML_ITEM.findall(items))
        elif not first and lines and (lines[0].startswith("-") or _YAML_KEY.match(lines[0])):
            yield from ((key, _scalar(item)) for item in _items(lines))
        else:
            yield key, _scalar(" ".join([first, *lines]))


def _items(lines: list[str]) -> Iterator[str]:
    """Yields the items of a YAML list. For a mapping, such as an author with an address, only the name counts."""
    for line in lines:
        item = line.removeprefix("-").strip()
        if pair := _YAML_KEY.fullmatch(item):
            yield pair[2] if pair[1] == "name" else ""
        elif line.startswith("-"):
            yield item


def _scalar(written: str) -> str:
    written = written.strip()
    if quoted := re.match(r'"((?:[^"\\]|\\.)*)"', written):
        return re.sub(r'\\(["\\])', r"\1", quoted[1])
    if quoted := re.match(r"'((?:[^']|'')*)'", written):
        return quoted[1].replace("''", "'")
    return "" if written in ("~", "null") or written.startswith("{") else re.split(r"(?:^|\s)#", written)[0]
