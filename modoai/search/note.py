"""A remark about a query, which is shown beside its results."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

Kind = Literal["reading", "literal", "repair", "fallback", "no-results", "spelling", "synonyms"]


class Suggestion(NamedTuple):
    text: str
    query: str
    """The whole query that the user may try instead."""


@dataclass(frozen=True)
class Note:
    kind: Kind
    text: str
    suggestions: tuple[Suggestion, ...] = ()
    """They continue the sentence in `text`."""

    def as_text(self) -> str:
        return f"{self.text}: {self.suggestions[0].query}" if self.suggestions else self.text

    def as_data(self) -> dict[str, object]:
        return {"kind": self.kind, "text": self.text, "suggestions": [each._asdict() for each in self.suggestions]}


def repair(problem: str, repaired_query: str | None = None) -> Note:
    if repaired_query is None:
        return Note("repair", problem)
    return Note("repair", f"{problem} Try", (Suggestion(repaired_query, repaired_query),))
