"""Converts datestamps (OAI-PMH 3.3) to and from whole seconds since 1970."""

import re
from datetime import UTC, date, datetime
from functools import lru_cache
from time import gmtime, strftime

SECONDS = "YYYY-MM-DDThh:mm:ssZ"

_DATESTAMP = re.compile(r"\d{4}-\d\d-\d\d(T([01]\d|2[0-3]):\d\d:\d\dZ)?", re.ASCII)


@lru_cache(maxsize=1024)
def write(seconds: int) -> str:
    return strftime("%Y-%m-%dT%H:%M:%SZ", gmtime(seconds))


def from_date(moment: date) -> str:
    """Returns the datestamp for a date or a time. A time without a zone is taken to be in UTC."""
    if isinstance(moment, datetime):
        return write(int(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()))
    return moment.isoformat()


def is_day(text: str) -> bool:
    return "T" not in text


def is_valid(text: str) -> bool:
    try:
        first_second(text)
    except ValueError:
        return False
    return True


def first_second(text: str) -> int:
    """Returns the first second that a datestamp covers. Raises ValueError unless it is a valid day or second."""
    if not _DATESTAMP.fullmatch(text):
        raise ValueError(text)
    return int(datetime.fromisoformat(text).replace(tzinfo=UTC).timestamp())


def last_second(text: str) -> int:
    return first_second(text) + (86_399 if is_day(text) else 0)
