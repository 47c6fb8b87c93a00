"""Says in words how a query was read."""

from collections.abc import Iterable

from modoai.search.query_tree import FILTER_FIELDS, Either, Group, Node, Term

_FILTERS = {
    "type": "the type “{}”",
    "source": "the source “{}”",
    "label": "the label “{}”",
    "language": "the language “{}”",
    "year": "the year {}",
    "written": "a date of {} or later",
    "days": "a first harvest in the last {} days",
}
_KINDS = {"word": "“{}”", "phrase": "the phrase “{}”", "prefix": "a word that starts with “{}”"}


def sentence(tree: Group) -> str:
    return f"Searched for records {'with ' if tree.wanted else ''}{_group(tree)}."


def describe(node: Node) -> str:
    """Returns words that can follow "with". A node of several parts is put in brackets."""
    if isinstance(node, Either):
        return f"({_joined(node.options, 'or')})"
    if isinstance(node, Group):
        return f"({'' if node.wanted else 'anything '}{_group(node)})"
    return _term(node)


def _term(term: Term) -> str:
    if (term.field, term.text) == ("days", "1"):
        return "a first harvest in the last day"
    if term.field in FILTER_FIELDS:
        return _FILTERS[term.field].format(term.text)
    return _KINDS[term.kind].format(term.text) + (f" in the {term.field}" if term.field else "")


def _joined(nodes: Iterable[Node], conjunction: str) -> str:
    return f" {conjunction} ".join(map(describe, nodes))


def _choices(nodes: Iterable[Node]) -> list[Node]:
    return [each for node in nodes for each in (node.options if isinstance(node, Either) else [node])]


def _group(group: Group) -> str:
    needed = group.required or (group.optional if len(group.optional) < 2 else (Either((*_choices(group.optional),)),))
    needed += group.filters
    parts = [_joined(_choices(needed), "or") if len(needed) == 1 else _joined(needed, "and")] if needed else []
    if group.excluded:
        parts.append(("but " if needed else "") + "without " + " and without ".join(map(describe, group.excluded)))
    if group.required and group.optional:
        parts.append(f"preferring those with {_joined(_choices(group.optional), 'or')}")
    return ", ".join(parts)
