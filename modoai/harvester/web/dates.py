"""Reads the dates of sitemaps and feeds."""

import re
from datetime import UTC, datetime
from functools import lru_cache
from typing import NamedTuple

from modoai.harvester.http.responses import http_time

_DAY = 86_400
_LATEST_ZONE = 12 * 3600
"""A date without a zone may be meant in one that is this far behind UTC."""
_YEAR_OR_MONTH = re.compile(r"[0-9]{4}(-[0-9]{2})?")
_HAS_SECONDS = re.compile(r"[T ][0-9]{2}:[0-9]{2}:[0-9]{2}")


class Period(NamedTuple):
    """The time that a date covers, in seconds since 1970. A page may change within it, and keep its date."""

    start: int
    end: int


@lru_cache(maxsize=1000)
def read(text: str) -> Period | None:
    """Reads a W3C date of any precision, or a date as RSS writes it. Returns None for anything else."""
    if found := _YEAR_OR_MONTH.fullmatch(text):
        text, seconds = (f"{text}-01", 31 * _DAY) if found[1] else (f"{text}-01-01", 366 * _DAY)
    else:
        seconds = _DAY if ":" not in text else 1 if _HAS_SECONDS.search(text) else 60
    try:
        moment = datetime.fromisoformat(text.upper())
        start, has_zone = int(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()), bool(moment.tzinfo)
    except (ValueError, OverflowError):
        start, has_zone = http_time(text) or 0, True
    if start <= 0:
        return None
    if start % 3600 == 0 and "00:00:00" in text:  # Many programs write a day as its midnight.
        seconds = _DAY
    return Period(start, start + seconds + (0 if has_zone else _LATEST_ZONE))
