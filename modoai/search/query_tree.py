"""The structure of a query as somebody typed it, before any word is looked up in an index."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

TEXT_FIELDS = ("title", "creator", "subject", "description", "publisher", "contributor")
FILTER_FIELDS = ("type", "source", "year", "label", "language", "written", "days")


@dataclass(frozen=True)
class Term:
    """A word, a phrase, a prefix or the value of a filter."""

    text: str
    start: int
    """The position of `text` in the query."""
    field: str | None = None
    kind: Literal["word", "phrase", "prefix"] = "word"

    @property
    def end(self) -> int:
        return self.start + len(self.text)


@dataclass(frozen=True)
class Either:
    """Parts that are joined by `OR`."""

    options: tuple["Node", ...]


@dataclass(frozen=True)
class Group:
    """Parts that stand side by side, or are joined by `AND`.

    If nothing is `required`, one of `optional` has to match. Otherwise those only affect the order. `filters` and
    `excluded` only take matches away.
    """

    required: tuple["Node", ...] = ()
    optional: tuple["Node", ...] = ()
    filters: tuple["Node", ...] = ()
    excluded: tuple["Node", ...] = ()

    @property
    def wanted(self) -> tuple["Node", ...]:
        return self.required + self.optional + self.filters

    def __add__(self, other: "Group") -> "Group":
        return Group(
            self.required + other.required,
            self.optional + other.optional,
            self.filters + other.filters,
            self.excluded + other.excluded,
        )


Node = Term | Either | Group


def is_plain_word(node: Node) -> bool:
    return isinstance(node, Term) and node.kind == "word" and not node.field


def terms(node: Node, *, with_excluded: bool = False) -> Iterator[Term]:
    if isinstance(node, Term):
        yield node
        return
    parts = node.options if isinstance(node, Either) else node.wanted + (node.excluded if with_excluded else ())
    for part in parts:
        yield from terms(part, with_excluded=with_excluded)


def searched_terms(node: Node) -> list[Term]:
    """Returns the terms that are neither excluded nor filters, in the order in which they were typed."""
    return sorted((term for term in terms(node) if term.field not in FILTER_FIELDS), key=lambda term: term.start)
