"""Finds the directives that concern search engines: `ErrorDocument`, and `Header` for `X-Robots-Tag`.

They have no effect on who may see a file. One with a condition that depends on the request is ignored.
"""

from collections.abc import Iterator
from functools import lru_cache

from modoai.filters.htaccess import reader, syntax
from modoai.filters.htaccess.scope import Scope
from modoai.filters.htaccess.syntax import Directive


def is_error_document(scope: Scope, path: str) -> bool:
    """Whether the file at a path in the site is named as an error's page. The home page often is, and is no error."""
    url = scope.server.base_path + syntax.as_bytes(path)
    named = (each.words[-1] for each in _in_force(scope, path) if each.name == "errordocument")
    return not path.startswith("/index.") and url in named


def robots_tags(scope: Scope, path: str) -> list[str]:
    """Returns the values of the `X-Robots-Tag` headers that Apache sends with a file."""
    values: list[str] = []
    for directive in _in_force(scope, path):
        if directive.name == "header":
            match [word.lower() for word in directive.words if word.lower() not in ("always", "onsuccess")]:
                case ["set", "x-robots-tag", value]:
                    values = [value]
                case ["add" | "append" | "merge", "x-robots-tag", value]:
                    values.append(value)
                case ["unset", "x-robots-tag"]:
                    values = []
    return values


def _in_force(scope: Scope, path: str) -> Iterator[Directive]:
    """Yields the directives in Apache's order: those of each folder, and then those of the `<Files>` sections."""
    directives = [directive for _, text in scope.texts for directive in _parse(text)]
    yield from directives
    name = syntax.as_bytes(path.rpartition("/")[2])
    for section in directives:
        if section.name in ("<files", "<filesmatch") and reader.file_matcher(section)(name):
            yield from _without_ifmodule(section.children)


@lru_cache(maxsize=256)
def _parse(text: str) -> list[Directive]:
    is_relevant = "x-robots-tag" in text.lower() or "errordocument" in text.lower()
    return list(_without_ifmodule(syntax.parse(text, ""))) if is_relevant else []


def _without_ifmodule(directives: list[Directive]) -> Iterator[Directive]:
    for directive in directives:
        if directive.name == "<ifmodule" and directive.text in ("mod_headers.c", "headers_module"):
            yield from _without_ifmodule(directive.children)
        else:
            yield directive
