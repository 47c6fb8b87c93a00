"""Metadata that a file gives as labelled values, such as `author: Ada`."""

from collections.abc import Iterable

from modoai.extractors import fields
from modoai.extractors.document import Document


class Labels:
    """Looks up values by their labels, given in lower case. Of several labels, the first that has a value is used."""

    def __init__(self, pairs: Iterable[tuple[str, str | None]]) -> None:
        self._values: dict[str, list[str]] = {}
        for label, value in pairs:
            if value and (value := value.strip()):
                self._values.setdefault(label.strip().lower(), []).append(value)

    def every(self, *labels: str) -> list[str]:
        for label in labels:
            if label in self._values:
                return self._values[label]
        return []

    def first(self, *labels: str) -> str:
        return next(iter(self.every(*labels)), "")

    def document(self, text: str = "", title: str = "") -> Document:
        """Builds a Document from the labels that most formats use. `title` is used if there is no title label."""
        return Document(
            text=text,
            title=self.first("title") or title,
            creators=fields.names(*self.every("creator", "authors", "author")),
            description=self.first("description", "abstract", "summary", "subtitle"),
            subjects=fields.keywords(*self.every("keywords", "keyword", "tags", "subject", "categories", "category")),
            language=self.first("language", "lang"),
            date=fields.date(self.first("date", "issued", "created", "published", "pubdate", "updated")),
        )
