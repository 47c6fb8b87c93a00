"""Turns results into the data of `/search.json` and `/suggest.json`. Every text in it is plain text, never markup."""

from collections.abc import Mapping, Sequence
from typing import Any

from modoai.portal import rendering
from modoai.search.engine import Hit
from modoai.search.letters import without_bidi_controls
from modoai.search.snippets import Snippets


def page(found: Mapping[str, Any], text: str, home: str) -> dict[str, Any]:
    """`found` is what `results.search` returned for the query `text`."""
    return {
        "query": text,
        **{name: found[name] for name in ("total", "page", "pages")},
        "notes": found["notes"],
        "hits": [_hit(hit, found["snippets"], home) for hit in found["hits"]],
        "facets": {name: list(map(_choice, choices)) for name, choices in found["facets"].items()},
    }


def suggestions(hits: Sequence[Hit], text: str, home: str) -> list[object]:
    """Returns the format of OpenSearch Suggestions 1.1: the query, the completions, their descriptions and URLs."""
    return [
        text,
        [rendering.one_line(hit.display["title"])[:200] for hit in hits],
        [rendering.address(hit) for hit in hits],
        [rendering.url(hit, home) for hit in hits],
    ]


def _choice(choice: Any) -> dict[str, Any]:
    return {**choice._asdict(), "text": without_bidi_controls(choice.text)}


def _hit(hit: Hit, snippets: Snippets, home: str) -> dict[str, Any]:
    snippet = snippets.of(hit)
    return {
        "title": without_bidi_controls(rendering.heading(hit)),
        "url": rendering.url(hit, home),
        "snippet": snippet.text,
        "snippet_pieces": [{"text": piece.text, "match": piece.is_match} for piece in snippet.pieces],
        "section": snippet.heading or None,
        "section_url": snippet.link,
        "copies": hit.copies,
        "details_url": f"{home}/record/{hit.display['name']}",
        **{name: hit.display[name] or None for name in ("identifier", "source", "date", "language")},
        **{name: without_bidi_controls(hit.display[name] or "") or None for name in ("source_name", "type")},
    }
