"""Finds the site's name that a source repeats in its titles, as in "Tides | Lighthouse Trust"."""

from collections import defaultdict
from collections.abc import Collection, Iterable

from modoai.harvester.index import dublin_core
from modoai.harvester.store.stored_record import StoredRecord
from modoai.search.signals import TITLE_SEPARATOR

SAMPLE_RECORDS = 3000
"""The names are learnt from this many of a source's first records."""
_LEAST_TITLES = 3
_SHARE_AT_THE_END, _SHARE_ELSEWHERE = 0.02, 0.5
"""A site may have a name for each language or manual. But many titles start alike without that being its name."""


def find(records: Iterable[StoredRecord]) -> list[str]:
    """Private titles count only in a source with no public ones, or else a search could show something of them."""
    listed = [
        (bool(each.public_variants), dublin_core.title_of(each.public_variants or each.variants)) for each in records
    ]
    has_public = any(is_public for is_public, _ in listed)
    titles = {title for is_public, title in listed if title and is_public == has_public}
    split = [parts for parts in map(TITLE_SEPARATOR.split, titles) if len(parts) > 1]
    elsewhere, at_end = defaultdict[str, int](int), defaultdict[str, int](int)
    for parts in split:
        elsewhere[parts[0]] += 1
        at_end[parts[-1]] += 1
        if len(parts) > 2:  # The name may have two parts, as in "Tides - Manual - Lighthouse Trust".
            elsewhere[parts[-2]] += 1
    least = min(_LEAST_TITLES, max(2, len(titles)))
    found = {name for name, count in at_end.items() if count >= max(least, _SHARE_AT_THE_END * len(titles))}
    found |= {name for name, count in elsewhere.items() if count >= max(least, _SHARE_ELSEWHERE * len(titles))}
    return sorted(filter(None, found))


def remove(title: str, names: Collection[str]) -> str:
    """Returns the title without the site's names. A title that is nothing else stays as it is."""
    parts = TITLE_SEPARATOR.split(title)
    kept = [part for part in parts if part not in names] or parts[:1]
    return " - ".join(kept) if len(kept) < len(parts) else title
