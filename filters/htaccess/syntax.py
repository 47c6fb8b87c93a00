"""Parses the text of an `.htaccess` file into a tree of directives."""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

_WORD = re.compile(r"""\s*(?:"((?:\\.|[^"])*)"?|'((?:\\.|[^'])*)'?|(\S+))""", re.ASCII)
_SPACE = " \t\r\f\v"
_UTF8_BOM = "\xef\xbb\xbf"
_MAX_DEPTH = 30


@dataclass(frozen=True)
class Directive:
    name: str
    """The name in lower case. For a container such as `<Files>`, it starts with `<`."""
    text: str
    """The rest of the line after the name."""
    where: str
    children: list["Directive"] = field(default_factory=list)

    @property
    def words(self) -> list[str]:
        return split(self.text)

    def __str__(self) -> str:
        return f"{self.where}: {self.name.lstrip('<')}"


class Invalid(Exception):
    """Apache would answer 500 for the whole folder, or we cannot tell what it would do."""


def as_bytes(name: str) -> str:
    """Returns a file name as Apache sees it: a string with one Latin-1 character for each byte."""
    return name if name.isascii() else os.fsencode(name).decode("latin-1")


def as_name(text: str) -> str:
    """Reverses `as_bytes`."""
    return os.fsdecode(text.encode("latin-1"))


def split(text: str) -> list[str]:
    words = []
    for match in _WORD.finditer(text):
        quote = {1: '"', 2: "'", 3: ""}[match.lastindex or 3]
        words.append(re.sub(rf"\\([\\{quote}])", r"\1", match[match.lastindex or 3]))
    return words


def parse(text: str, file: str) -> list[Directive]:
    if re.search(r"\r[ \t]*\S", text):
        raise Invalid(f"{file} ends its lines with a bare CR, so Apache would not see its rules")
    top = Directive("", "", file)
    open_containers = [top]
    for number, line in lines(text):
        where = f"{file}:{number}"
        if "${" in line:
            raise Invalid(f"{where}: a ${{variable}} has a value that only Apache knows")
        if line.startswith("<"):
            if ">" not in line:
                raise Invalid(f"{where}: no closing >")
            line = line[: line.rindex(">")]
        name, *rest = re.split(r"\s+", line, maxsplit=1, flags=re.ASCII)
        directive = Directive(name.lower(), "".join(rest), where)
        if name.startswith("</"):
            if rest or open_containers.pop().name != "<" + directive.name[2:]:
                raise Invalid(f"{where}: {name}> closes nothing")
            continue
        open_containers[-1].children.append(directive)
        if name.startswith("<"):
            open_containers.append(directive)
        if len(open_containers) > _MAX_DEPTH:
            raise Invalid(f"{where}: containers are nested too deeply")
    if len(open_containers) > 1:
        raise Invalid(f"{open_containers[-1]} is never closed")
    return top.children


def lines(text: str) -> Iterator[tuple[int, str]]:
    """Yields the number and text of each line that is not blank or a comment. Continued lines are joined."""
    pending = ""
    start = 1
    for number, raw in enumerate([*text.removeprefix(_UTF8_BOM).split("\n"), ""], 1):
        line = raw.removesuffix("\r")
        if line.endswith("\\"):
            pending += line[:-1]
            continue
        whole = (pending + line).strip(_SPACE)
        if whole and not whole.startswith("#"):
            yield start, whole
        pending = ""
        start = number + 1
