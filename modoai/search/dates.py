"""Dates as numbers that sort: 20240517, or 20240500 and 20240000 where the day or the month is not known."""

import re
from datetime import date

_IN_TEXT = re.compile(r"(?<![0-9])([12][0-9]{3})(?![0-9])(?:-(0[1-9]|1[0-2])(?:-(0[1-9]|[12][0-9]|3[01]))?(?![0-9]))?")
_TYPED = re.compile(r"([0-9]{4})(?:-([0-9]{2})(?:-([0-9]{2}))?)?")


def find(text: str) -> str:
    """Returns the first date in the text as `YYYY`, `YYYY-MM` or `YYYY-MM-DD`, or "" if there is none."""
    match = _IN_TEXT.search(text)
    return match[0] if match else ""


def number(found: str) -> int:
    return int(found.replace("-", "").ljust(8, "0"))


def span(typed: str) -> tuple[int, int]:
    """Returns the first and the last number of a year, a month or a day. Raises ValueError for any other text."""
    if not (match := _TYPED.fullmatch(typed)):
        raise ValueError(typed)
    date(*(int(part or 1) for part in match.groups()))
    return number(typed), int(typed.replace("-", "").ljust(8, "9"))


def is_valid(typed: str) -> bool:
    try:
        span(typed)
    except ValueError:
        return False
    return True


def start(typed: str) -> int:
    """Returns the number to use when a date is a lower bound.

    A bound of 2024-01-01 gives 20240000, so that it includes records that are dated only "2024".
    """
    span(typed)
    return number(typed.removesuffix("-01").removesuffix("-01") if typed.endswith("-01") else typed)
