"""Parses dates, names and keywords from the many ways in which files write them."""

import datetime
import re
from collections.abc import Iterable

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_YEAR = r"(?P<year>[12]\d{3})"
_MONTH_NAME = rf"\b(?P<month>{'|'.join(_MONTHS)})[a-z]*\.?"
_DATES = (
    rf"^(?:d:)?{_YEAR}(?P<month>\d\d)(?P<day>\d\d)?",
    rf"^{_YEAR}[-/:.](?P<month>\d\d?)(?!\d)(?:[-/:.](?P<day>\d\d?))?",
    rf"{_MONTH_NAME} (?P<day>\d\d?)(?:st|nd|rd|th)?,? {_YEAR}\b",
    rf"(?:\b(?P<day>\d\d?)(?:st|nd|rd|th|\.)?[ -])?{_MONTH_NAME},?[ -]{_YEAR}\b",
    rf"\b{_YEAR}\b",
)


def date(written: str | None) -> str:
    """Returns as much of `YYYY-MM-DD` as is certain. For example, `01/02/2024` gives only the year."""
    if not written:
        return ""
    written = " ".join(written[:200].lower().split())
    for pattern in _DATES:
        if match := re.search(pattern, written, re.ASCII):
            year, month, day = map(match.groupdict().get, ("year", "month", "day"))
            number = _MONTHS.index(month) + 1 if month in _MONTHS else month
            return _longest_valid_date([int(part) for part in (year, number, day) if part])
    return ""


def _longest_valid_date(parts: list[int]) -> str:
    year, month, day = [*parts, 1, 1][:3]
    try:
        return datetime.date(year, month, day).isoformat()[: 1 + 3 * len(parts)]
    except ValueError:
        return _longest_valid_date(parts[:-1])


def names(*lists: str | None) -> tuple[str, ...]:
    """Splits lists of names at semicolons. Commas do not split, because of names such as `Lovelace, Ada`."""
    return distinct(name for written in lists if written for name in written.split(";"))


def keywords(*lists: str | None) -> tuple[str, ...]:
    """Splits each list of keywords at semicolons, or at commas if it has no semicolon."""
    return distinct(word for each in lists if each for word in re.split(";" if ";" in each else "[,，、]", each))


def distinct(values: Iterable[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(filter(None, map(str.strip, values))))
