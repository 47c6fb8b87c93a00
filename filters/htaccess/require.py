"""`Require` and its containers, and the older `Order`, `Allow`, `Deny` and `Satisfy`."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from modoai.filters.audience import DENIED, GRANTED, NEUTRAL, Condition
from modoai.filters.htaccess import expressions, logic, matching
from modoai.filters.htaccess.expressions import Expression
from modoai.filters.htaccess.syntax import Directive, Invalid

CONTAINERS = {"<requireall": "all", "<requireany": "any", "<requirenone": "none"}
OTHER_METHODS: Condition = ("other-methods",)
"""Stands for a requirement inside a `<Limit>` that does not apply to GET."""

_LOOPBACK = ("127.0.0.0/8", "::1/128")
_ADDRESS = re.compile(r"[\d.]+|.*[:/].*", re.ASCII)
_DNS_PROVIDERS = ("host", "forward-dns")


def read_line(directive: Directive) -> Condition:
    words = directive.words
    if words and words[0].lower() == "not":
        return ("not", _read_test(words[1:], directive))
    return _read_test(words, directive)


def _read_test(words: list[str], directive: Directive) -> Condition:
    match words:
        case ["all", answer] if answer.lower() in ("granted", "denied"):
            return (answer.lower(),)
        case ["valid-user", *_]:
            return ("valid-user",)
        case ["user" | "group", *_] if "%{" in directive.text:
            return ("unknown", str(directive))
        case ["user" | "group" as kind, *names]:
            return (kind, names)
        case ["ip", *addresses] if addresses:
            return ("ip", [matching.network(address, directive) for address in addresses])
        case ["local", *_]:
            return ("ip", _LOOPBACK)
        case ["method", *methods] if all(method.isupper() for method in methods):
            return GRANTED if {"GET", "HEAD"} & set(methods) else DENIED
        case ["env", *names] if names:
            return (
                "request",
                Expression(f"{directive} env", lambda request: logic.any_of(*map(request.is_set, names))),
            )
        case ["expr", _, *_]:
            source = re.split(r"expr\s+", directive.text, maxsplit=1)[-1]
            is_quoted = source.startswith('"') and source.endswith('"')
            return ("request", expressions.read(source[1:-1] if is_quoted else source, directive))
        case [provider, *_] if provider in _DNS_PROVIDERS:
            return ("unknown", f"{directive} {provider}")
    raise Invalid(f"{directive} {directive.text} is not understood")


def combine(kind: str, conditions: list[Condition], directive: Directive) -> Condition:
    """Returns the condition for a container such as `<RequireAll>`. Raises Invalid where Apache would reject it."""
    negative = [condition[0] == "not" for condition in conditions]
    if all(negative) or (kind != "all" and any(negative)):
        raise Invalid(f"{directive} is empty, or has a negative requirement where it can have no effect")
    return ("not", ("any", conditions)) if kind == "none" else (kind, conditions)


def resolve(
    condition: Condition,
    groups: Mapping[str, set[str]] | None,
    outcomes: Mapping[Expression, Condition],
    doubts: list[str],
    negated: bool = False,
) -> Condition:
    """Replaces groups by their members, and tests of the request by their `outcomes` for the file.

    A test that we cannot decide gets the answer that admits fewer callers, and the reason is added to `doubts`.
    """
    match condition:
        case ["all" | "any" as kind, conditions]:
            for_get = [each for each in conditions if applies_to_get(each)]
            resolved = [resolve(each, groups, outcomes, doubts, negated) for each in for_get]
            if kind == "all" and len(for_get) < len(conditions):
                resolved.append(GRANTED)
            return (kind, resolved) if resolved else NEUTRAL
        case ["not", inner]:
            return ("not", resolve(inner, groups, outcomes, doubts, not negated))
        case ["group", names]:
            return ("user", sorted({user for name in names for user in (groups or {}).get(name.lower(), ())}))
        case ["request", test]:
            doubts += [f"{test.written_at} cannot be decided here: {why}" for why in logic.unknowns_in(outcomes[test])]
            return logic.possibly(outcomes[test]) if negated else logic.certainly(outcomes[test])
        case ["unknown", what]:
            doubts.append(f"{what} cannot be decided here")
            return GRANTED if negated else DENIED
    return condition


def names_a_group(condition: Condition) -> bool:
    match condition:
        case ["all" | "any", conditions]:
            return any(map(names_a_group, conditions))
        case ["not", inner]:
            return names_a_group(inner)
    return bool(condition[0] == "group")


def applies_to_get(condition: Condition) -> bool:
    match condition:
        case ["all" | "any", conditions]:
            return any(map(applies_to_get, conditions))
        case ["not", inner]:
            return applies_to_get(inner)
    return condition != OTHER_METHODS


@dataclass
class Hosts:
    """One section's `Order`, `Allow`, `Deny` and `Satisfy`. Any of them replaces all the inherited ones."""

    allow_first: bool = False
    satisfy_any: bool = False
    allowed: list[Condition] = field(default_factory=list)
    denied: list[Condition] = field(default_factory=list)

    def read(self, directive: Directive) -> None:
        match directive.name, [word.lower() for word in directive.words]:
            case "order", ["allow,deny" | "mutual-failure" | "deny,allow" as order]:
                self.allow_first = order != "deny,allow"
            case "satisfy", ["any" | "all" as how]:
                self.satisfy_any = how == "any"
            case "allow" | "deny", ["from", *hosts] if hosts:
                listed = self.allowed if directive.name == "allow" else self.denied
                listed.extend(_host(host, directive) for host in hosts)
            case _:
                raise Invalid(f"{directive} {directive.text} is not understood")

    def condition(self) -> Condition:
        allowed: Sequence[Condition] = [DENIED, *self.allowed]
        not_denied = ("not", ("any", [DENIED, *self.denied]))
        if self.allow_first:
            return ("all", [("any", allowed), not_denied])
        return ("any", [*allowed, ("all", [GRANTED, not_denied])])


def _host(host: str, directive: Directive) -> Condition:
    if host == "all":
        return GRANTED
    if host.startswith("env=!"):
        return (
            "request",
            Expression(f"{directive} from {host}", lambda request: logic.negate(request.is_set(host[5:]))),
        )
    if host.startswith("env="):
        return ("request", Expression(f"{directive} from {host}", lambda request: request.is_set(host[4:])))
    if _ADDRESS.fullmatch(host):
        return ("ip", [matching.network(host, directive)])
    return ("unknown", f"{directive} from {host}")
