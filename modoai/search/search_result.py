"""A hit as programs get it. This module loads no search engine."""

from typing import NamedTuple


class SearchResult(NamedTuple):
    """One hit. The fields are those of `modoai search --json`."""

    identifier: str
    title: str
    source: str
    language: str | None
    url: str | None
    """The record's public address, or None if it has none."""
    score: float
    snippet: str | None
    """The passage that fits the query best."""
    section_url: str | None
    """The address of the section that has the snippet."""
