"""Types for command-line arguments."""

import re
from argparse import ArgumentTypeError
from collections.abc import Callable
from pathlib import Path

_UNITS = {"s": 1, "m": 60, "h": 3600, "d": 86_400}


def whole_number(minimum: int, maximum: int) -> Callable[[str], int]:
    def convert(text: str) -> int:
        if not (text.isascii() and text.isdigit() and len(text) < 20 and minimum <= int(text) <= maximum):
            raise ArgumentTypeError(f"{text} is not a whole number from {minimum} to {maximum}")
        return int(text)

    return convert


def duration(text: str) -> float:
    """Converts a time such as `90s`, `15m` or `1h30m` to seconds."""
    compact = text.lower().replace(" ", "")
    parts = re.findall(r"([0-9]{1,9}(?:\.[0-9]{1,9})?)([smhd])", compact)
    seconds = sum(float(number) * _UNITS[unit] for number, unit in parts)
    if "".join(map("".join, parts)) != compact or not 0 < seconds <= 366 * _UNITS["d"]:
        raise ArgumentTypeError(f"{text} is not a time such as 90s, 15m, 1h or 7d")
    return seconds


def path(text: str) -> Path:
    """Refuses an empty path. It usually comes from an unset shell variable, and would mean the current folder."""
    if not text:
        raise ArgumentTypeError("the path is empty")
    return Path(text)
