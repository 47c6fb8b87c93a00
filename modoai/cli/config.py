"""Reads and checks the TOML file that `--config` names."""

import os
from collections.abc import Collection, Mapping
from datetime import date
from pathlib import Path
from typing import Any

from modoai.exceptions import UsageError
from modoai.protocol import datestamps

TEXT, TEXTS, NUMBER, FLAG = "text", "a list of texts", "a number", "true or false"
DATE, TABLE = "a date", "a table"
LIMIT = 'a whole number, or a percentage such as "10%"'


def read(path: Path) -> dict[str, Any]:
    import tomllib  # These are loaded only where they are used, for a quick start.

    from modoai.extractors import encoding

    try:
        return tomllib.loads(encoding.decode(path.read_bytes()))
    except OSError as error:
        raise UsageError(f"{path} cannot be read: {error.strerror}") from None
    except tomllib.TOMLDecodeError as error:
        raise UsageError(f"{path} is not valid TOML: {error}") from None


def refuse_unknown(table: Mapping[str, Any], known: Collection[str], where: object) -> None:
    """Raises UsageError for an unknown setting. A mistyped name might have been a rule that hides something."""
    for name in table:
        if name not in known:
            import difflib

            close = difflib.get_close_matches(name.lower(), known, 1)
            hint = f"did you mean {close[0]}?" if close else f"the names are {', '.join(known)}"
            raise UsageError(f"{where}: {name} is not a setting; {hint}")


def beside(config: Path, name: object) -> object:
    """Resolves a path that the config file gives, relative to that file. Other values are returned unchanged."""
    return str(config.parent / os.path.expanduser(name)) if isinstance(name, str) and name else name


def checked(table: object, kinds: Mapping[str, str], where: str) -> dict[str, Any]:
    """Returns the table's values, converted by `kinds`. `where` names the table in error messages."""
    if not isinstance(table, dict):
        raise UsageError(f"{where} must be a table")
    refuse_unknown(table, kinds, where)
    values = {name: as_kind(value, kinds[name]) for name, value in table.items()}
    for name, value in values.items():
        if value is None:
            raise UsageError(f"{where}: {name} must be {kinds[name]}")
    return values


def as_kind(value: object, kind: str) -> Any:
    """Returns the value converted to `kind`, or None if it is not of that kind."""
    match value:
        case bool():
            return value if kind == FLAG else None
        case int() if kind in (DATE, TEXTS, LIMIT):
            return as_kind(str(value), kind)  # A year, or a number of records.
        case int() | float():
            return value if kind == NUMBER and 0 <= value < 1e15 else None
        case str():
            return {TEXT: value, DATE: value, LIMIT: value, TEXTS: [value]}.get(kind)
        case list() if kind == TEXTS and all(isinstance(each, str) for each in value):
            return value
        case dict() if kind == TABLE:
            return value
        case date() if kind == DATE:
            return datestamps.from_date(value)
    return None


def tables(top: Mapping[str, Any], name: str, path: Path) -> list[tuple[dict[str, Any], str]]:
    """Returns each `[[name]]` table, together with its description for error messages."""
    found = top.get(name, [])
    if not isinstance(found, list) or not all(isinstance(table, dict) for table in found):
        raise UsageError(f"{path}: each of the {name} needs a table that starts with [[{name}]]")
    return [(table, f"{path}, {name.removesuffix('s')} {number}") for number, table in enumerate(found, 1)]
