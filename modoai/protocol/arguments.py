"""Which arguments each verb takes (OAI-PMH 4), and what their values may be."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from modoai.protocol import datestamps, xmltext
from modoai.protocol.errors import BadArgument, BadVerb
from modoai.protocol.repository import Selection

Arguments = Mapping[str, str]


class Signature(NamedTuple):
    required: tuple[str, ...] = ()
    optional: tuple[str, ...] = ()


_LIST = Signature(("metadataPrefix",), ("from", "until", "set", "indexPrefix", "resumptionToken"))
VERBS = {
    "Identify": Signature(),
    "ListMetadataFormats": Signature(optional=("identifier",)),
    "ListIndexFormats": Signature(optional=("identifier",)),
    "ListSets": Signature(optional=("resumptionToken",)),
    "GetRecord": Signature(("identifier", "metadataPrefix"), ("indexPrefix",)),
    "ListIdentifiers": _LIST,
    "ListRecords": _LIST,
}

NAMES = frozenset(["verb", *(name for signature in VERBS.values() for names in signature for name in names)])
_NAME = r"[A-Za-z0-9\-_.!~*'()]+"
_ENDS_OF_A_DAY = {"from": "T00:00:00Z", "until": "T23:59:59Z"}
_SYNTAX = {
    "metadataPrefix": re.compile(_NAME),
    "indexPrefix": re.compile(_NAME),
    "set": re.compile(f"{_NAME}(:{_NAME})*"),
}


def check(pairs: Sequence[tuple[str, str]]) -> Arguments:
    """Returns the request's arguments, including `verb`. Raises BadVerb or BadArgument if they are not valid."""
    verbs = [value for name, value in pairs if name == "verb"]
    if len(verbs) != 1 or verbs[0] not in VERBS:
        raise BadVerb(f"Give one verb, out of {', '.join(VERBS)}.")
    required, optional = VERBS[verbs[0]]

    arguments: dict[str, str] = {}
    for name, value in pairs:
        if name not in ("verb", *required, *optional):
            raise BadArgument(f"{verbs[0]} takes no argument {name[:50]!r}.")
        if name in arguments:
            raise BadArgument(f"The argument {name} is repeated.")
        if not value:
            raise BadArgument(f"The argument {name} is empty.")
        if not xmltext.is_legal(value) or (name in _SYNTAX and not _SYNTAX[name].fullmatch(value)):
            raise BadArgument(f"The argument {name} holds characters that it may not.")
        arguments[name] = value

    if "resumptionToken" in arguments:
        if len(arguments) > 2:
            raise BadArgument("A resumptionToken goes with no argument but the verb.")
    elif missing := [name for name in required if name not in arguments]:
        raise BadArgument(f"{verbs[0]} needs {' and '.join(missing)}.")
    period(arguments.get("from"), arguments.get("until"))
    return arguments


def period(start: str | None, end: str | None) -> tuple[int | None, int | None]:
    """Returns the first and the last second that `from` and `until` include. Raises BadArgument for bad dates."""
    try:
        first = None if start is None else datestamps.first_second(start)
        last = None if end is None else datestamps.last_second(end)
    except ValueError:
        raise BadArgument(f"A date must be a real one, as YYYY-MM-DD or {datestamps.SECONDS}.") from None
    if start and end:
        if datestamps.is_day(start) != datestamps.is_day(end):
            raise BadArgument("from and until must have the same granularity.")
        if start > end:
            raise BadArgument("from is later than until.")
    return first, last


def selection(arguments: Arguments) -> Selection:
    return Selection(
        arguments["metadataPrefix"],
        arguments.get("indexPrefix"),
        arguments.get("set"),
        *period(arguments.get("from"), arguments.get("until")),
        headers_only=arguments["verb"] == "ListIdentifiers",
    )


def of_selection(wanted: Selection) -> Arguments:
    """Returns the arguments, other than the verb, that request a selection. Whole days are written without a time."""
    dates = {"from": wanted.start, "until": wanted.end}
    written = {name: datestamps.write(second) for name, second in dates.items() if second is not None}
    if all(text.endswith(_ENDS_OF_A_DAY[name]) for name, text in written.items()):
        written = {name: text.partition("T")[0] for name, text in written.items()}
    names = {"metadataPrefix": wanted.prefix, "indexPrefix": wanted.index_prefix, "set": wanted.set_spec}
    return {name: value for name, value in names.items() if value} | written
