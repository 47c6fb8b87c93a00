"""The filters that can be typed as fields, such as `type:pdf` or `source:example.org`."""

import mimetypes
import re
import time
from collections.abc import Sequence

from modoai.extractors import words
from modoai.search import dates, languages
from modoai.search.corpus import Corpus
from modoai.search.note import Note, repair
from modoai.search.query import Facet, Query, Range, any_of, as_filter
from modoai.search.query_builder import QueryBuilder

MAX_DAYS = 36_500
LISTED = ("source", "type", "label", "language")
"""The filters whose values a note can list."""
_MAX_LISTED = 8
_SCHEME = re.compile(r"\Ahttps?://")


def unreadable(field: str, value: str) -> Note | None:
    """Returns a note if the value does not have the form that the filter needs."""
    if field == "written" and not dates.is_valid(value):
        form = "a date as YYYY, YYYY-MM or YYYY-MM-DD, such as 2024-05-17"
    elif field == "year" and not re.fullmatch("[0-9]{4}", value):
        form = "a year with four digits, such as 2024"
    elif field == "days" and not re.fullmatch("(?!0+$)[0-9]{1,12}", value):
        form = "a whole number of days, such as 30"
    else:
        return None
    return repair(f"“{value[:50]}” cannot be read, so the filter “{field}” was ignored. Write {form}.")


def unknown(field: str, value: str, builder: QueryBuilder) -> Note | None:
    """Returns a note if no record has this source, type, label or language."""
    if field not in LISTED or builder.corpus.count(to_query(field, value, builder)):
        return None
    return with_known_values(field, value, builder.corpus)


def fits(field: str, value: str, builder: QueryBuilder) -> bool:
    """Whether the filter can read the value and, if its values can be listed, some record has it."""
    return not unreadable(field, value) and not unknown(field, value, builder)


def with_known_values(field: str, value: str, corpus: Corpus) -> Note:
    """Returns a note which says that no record has the value, and lists the most frequent ones."""
    counts = corpus.values[field]
    known = sorted(counts, key=lambda each: (-counts[each], each))
    listed = [name_of(field, each, corpus) for each in known[:_MAX_LISTED]]
    listed += ["…"] if len(known) > _MAX_LISTED else []
    advice = f"Use one of these: {', '.join(listed)}" if listed else "Remove this filter."
    return repair(f"No record has the {field} “{value}”. {advice}")


def name_of(field: str, value: str, corpus: Corpus) -> str:
    """Returns what a reader sees for a facet's value."""
    if field == "source":
        return corpus.source_names.get(value, value)
    return languages.name_of(value) if field == "language" and value in corpus.values[field] else value


def to_query(field: str, value: str, builder: QueryBuilder) -> Query:
    """Returns the query for a filter whose value is readable."""
    corpus, typed = builder.corpus, value.strip().casefold()
    match field:
        case "written":
            return written_since(value)
        case "days":
            return added_within(int(value))
        case "source":
            return _any_value(field, _sources(typed, corpus))
        case "label":
            return _any_value(field, [label for label in corpus.values[field] if label.casefold() == typed])
        case "type":
            # A record with a MIME type has that as its facet, and may have a Dublin Core type as well.
            return any_of(_any_value(field, _types(typed, corpus)), *_in_dublin_core(field, value, builder))
        case "language":
            return any_of(Facet(field, languages.code_of(value) or typed), *_in_dublin_core(field, value, builder))
    return Facet(field, value)


def written_since(date: str) -> Query:
    return Range("date", dates.start(date))


def added_within(days: int) -> Query:
    return Range("seen", max(0, int(time.time()) - min(days, MAX_DAYS) * 86_400))


def _in_dublin_core(field: str, value: str, builder: QueryBuilder) -> list[Query]:
    phrase = builder.phrase(value, field)
    return [as_filter(phrase)] if phrase else []


def _any_value(facet: str, values: Sequence[str]) -> Query:
    return any_of(*(Facet(facet, value) for value in values))


def _sources(typed: str, corpus: Corpus) -> list[str]:
    """Returns the sources with this URL or host. Failing that, those with this name, or with these words in it."""
    address = _SCHEME.sub("", typed).rstrip("/")
    start = re.compile(rf"(?:[^/]*\.)?{re.escape(address)}(?:[:/?]|\Z)")
    if by_address := [url for url in corpus.values["source"] if start.match(_SCHEME.sub("", url.casefold()))]:
        return by_address
    names, wanted = corpus.source_names, set(words.split(typed))
    by_name = [url for url, name in names.items() if name.casefold() == typed]
    return by_name or [url for url, name in names.items() if wanted and wanted <= set(words.split(name))]


def _types(typed: str, corpus: Corpus) -> list[str]:
    """Returns the types that `typed` stands for. It may be a whole type, either half of one, or a file's extension."""
    wanted = {typed, mimetypes.guess_type(f"file.{typed.lstrip('.')}")[0] if "/" not in typed else None}
    if "text/html" in wanted and "/" not in typed:
        wanted.add("application/xhtml+xml")
    return [kind for kind in corpus.values["type"] if wanted & {kind.casefold(), *kind.casefold().split("/")}]
