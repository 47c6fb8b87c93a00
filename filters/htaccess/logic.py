"""Conditions that are true, false, dependent on the caller, or unknown.

They have the form of an audience's conditions, with GRANTED for true and DENIED for false. One more kind exists
only while a file is judged: ("unknown", reason). `possibly` and `certainly` remove it.
"""

from collections.abc import Iterable

from modoai.filters.audience import DENIED, GRANTED, Condition, tests_in

TRUE, FALSE = GRANTED, DENIED


def constant(value: object) -> Condition:
    return TRUE if value else FALSE


def unknown(reason: str) -> Condition:
    return ("unknown", reason)


def all_of(*conditions: Condition) -> Condition:
    return _join("all", conditions, decisive=FALSE, empty=TRUE)


def any_of(*conditions: Condition) -> Condition:
    return _join("any", conditions, decisive=TRUE, empty=FALSE)


def _join(kind: str, conditions: Iterable[Condition], *, decisive: Condition, empty: Condition) -> Condition:
    """Joins and simplifies conditions. One `decisive` condition settles the result. An empty list gives `empty`."""
    kept: list[Condition] = []
    for condition in conditions:
        if condition == decisive:
            return decisive
        if condition[0] == kind:
            kept += condition[1]
        elif condition != empty:
            kept.append(condition)
    if len(kept) > 1:
        return (kind, tuple(kept))
    return kept[0] if kept else empty


def negate(condition: Condition) -> Condition:
    if condition in (TRUE, FALSE):
        return constant(condition == FALSE)
    return condition[1] if condition[0] == "unless" else ("unless", condition)


def possibly(condition: Condition) -> Condition:
    """Returns the condition under which this one may hold: each unknown test is assumed to favour it."""
    return _assume(condition, True)


def certainly(condition: Condition) -> Condition:
    """Returns the condition under which this one surely holds: each unknown test is assumed to go against it."""
    return _assume(condition, False)


def _assume(condition: Condition, answer: bool) -> Condition:
    match condition:
        case ["all", conditions]:
            return all_of(*(_assume(each, answer) for each in conditions))
        case ["any", conditions]:
            return any_of(*(_assume(each, answer) for each in conditions))
        case ["unless", inner]:
            return negate(_assume(inner, not answer))
        case ["unknown", _]:
            return constant(answer)
    return condition


def unknowns_in(condition: Condition) -> list[str]:
    """Returns the reason for each unknown test in the condition."""
    return list(dict.fromkeys(test[1] for test in tests_in(condition) if test[0] == "unknown"))
