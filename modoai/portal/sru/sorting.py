"""Sorts hits by CQL's `sortby`, or by the older `sortKeys` parameter."""

import unicodedata
from collections.abc import Sequence
from operator import itemgetter
from typing import NamedTuple

from modoai.portal.sru import indexes
from modoai.portal.sru.cql import Modifier, Prefixes, SortKey
from modoai.portal.sru.diagnostics import Code, Diagnostic
from modoai.search.engine import Hit
from modoai.search.fields import DUBLIN_CORE

MAX_RECORDS = 10_000
MAX_KEYS = 5
_MISSING = {"highValue": "missinghigh", "lowValue": "missinglow", "omit": "missingomit", "abort": "missingfail"}
_FLAGS = ("ascending", "descending", "ignorecase", "respectcase", "missingvalue", *_MISSING.values())


class SortField(NamedTuple):
    field: str
    flags: dict[str, str]

    def value(self, hit: Hit) -> str | None:
        values = [hit.display["date"]] if self.field == "date" else hit.display["fields"].get(self.field, [""])
        text: str | None = values[0] or self.flags.get("missingvalue")
        if text is None:
            return None
        # Decompose the text, so that an accented letter sorts next to the plain letter and not after z.
        return unicodedata.normalize("NFKD", text if "respectcase" in self.flags else text.casefold())


def from_parameter(text: str) -> list[SortKey]:
    keys = []
    for key in text.split():
        path, _, ascending, case, missing = [*key.split(",", 4), "", "", "", ""][:5]
        modifiers = []
        if ascending in ("0", "false"):
            modifiers.append(Modifier("descending"))
        if case in ("1", "true"):
            modifiers.append(Modifier("respectcase"))
        if missing:
            modifiers.append(Modifier(_MISSING.get(missing, "missingvalue"), "=", missing.strip('"')))
        keys.append(SortKey(path.strip('"').rpartition("/")[2].replace(":", "."), tuple(modifiers)))
    return keys


def check(sort_keys: Sequence[SortKey], prefixes: Prefixes) -> list[SortField]:
    if len(sort_keys) > MAX_KEYS:
        raise Diagnostic(Code.TOO_MANY_SORT_KEYS_TO_SORT, MAX_KEYS)
    keys = []
    for index, modifiers in sort_keys:
        key = SortField(
            indexes.resolve(index, prefixes), {each.name.removeprefix("sort."): each.value for each in modifiers}
        )
        if key.field not in DUBLIN_CORE:
            raise Diagnostic(Code.UNSUPPORTED_PATH_FOR_SORT, index)
        if unknown := [flag for flag in key.flags if flag not in _FLAGS]:
            raise Diagnostic(Code.SORT_NOT_SUPPORTED, unknown[0])
        keys.append(key)
    return keys


def sort(hits: list[Hit], keys: Sequence[SortField]) -> list[Hit]:
    """Returns the hits in order. Records that lack a field come last, unless the key's flags say otherwise."""
    for key in reversed(keys):
        is_descending = "descending" in key.flags
        values = [(key.value(hit), hit) for hit in hits]
        missing = [hit for value, hit in values if value is None]
        known = [(value, hit) for value, hit in values if value is not None]
        hits = [hit for _, hit in sorted(known, key=itemgetter(0), reverse=is_descending)]
        if missing and "missingfail" in key.flags:
            raise Diagnostic(Code.SORT_ENDED_DUE_TO_MISSING_VALUE, key.field)
        if "missingomit" not in key.flags:
            hits = missing + hits if ("missinghigh" if is_descending else "missinglow") in key.flags else hits + missing
    return hits
