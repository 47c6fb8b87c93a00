"""`Require` and its containers, and the older `Order`, `Allow`, `Deny` and `Satisfy`."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from ipaddress import ip_network

from modoai.filters.audience import DENIED, GRANTED, NEUTRAL, Condition
from modoai.filters.htaccess.syntax import Directive, Invalid

CONTAINERS = {"<requireall": "all", "<requireany": "any", "<requirenone": "none"}
OTHER_METHODS: Condition = ("other-methods",)
"""A requirement inside a `<Limit>` that leaves GET out."""

_LOOPBACK = ("127.0.0.0/8", "::1/128")
_PARTIAL_ADDRESS = re.compile(r"\d+(\.\d+){0,2}\.?", re.ASCII)
_ADDRESS = re.compile(r"[\d.]+|.*[:/].*", re.ASCII)
_KNOWN_TO_APACHE = ("env", "expr", "host", "forward-dns")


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
            return ("ip", [_network(address, directive) for address in addresses])
        case ["local", *_]:
            return ("ip", _LOOPBACK)
        case ["method", *methods] if all(method.isupper() for method in methods):
            return GRANTED if {"GET", "HEAD"} & set(methods) else DENIED
        case [provider, *_] if provider in _KNOWN_TO_APACHE:
            return ("unknown", f"{directive} {provider}")
    raise Invalid(f"{directive} {directive.text} is not understood")


def combine(kind: str, conditions: list[Condition], directive: Directive) -> Condition:
    """A container, refused in the cases in which Apache refuses it."""
    negative = [condition[0] == "not" for condition in conditions]
    if all(negative) or (kind != "all" and any(negative)):
        raise Invalid(f"{directive} is empty, or has a negative requirement where it can have no effect")
    return ("not", ("any", conditions)) if kind == "none" else (kind, conditions)


def resolve(
    condition: Condition, groups: Mapping[str, set[str]] | None, doubts: list[str], negated: bool = False
) -> Condition:
    """Replace groups by their members, and what we cannot decide by the answer that admits fewer."""
    match condition:
        case ["all" | "any" as kind, conditions]:
            for_get = [each for each in conditions if applies_to_get(each)]
            resolved = [resolve(each, groups, doubts, negated) for each in for_get]
            if kind == "all" and len(for_get) < len(conditions):
                resolved.append(GRANTED)
            return (kind, resolved) if resolved else NEUTRAL
        case ["not", inner]:
            return ("not", resolve(inner, groups, doubts, not negated))
        case ["group", names]:
            return ("user", sorted({user for name in names for user in (groups or {}).get(name.lower(), ())}))
        case ["unknown", what]:
            doubts.append(f"{what} cannot be decided here")
            return GRANTED if negated else DENIED
    return condition


def applies_to_get(condition: Condition) -> bool:
    match condition:
        case ["all" | "any", conditions]:
            return any(map(applies_to_get, conditions))
        case ["not", inner]:
            return applies_to_get(inner)
    return condition != OTHER_METHODS


@dataclass
class Hosts:
    """One section's host rules. They replace those inherited as a whole."""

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
    if _ADDRESS.fullmatch(host):
        return ("ip", [_network(host, directive)])
    return ("unknown", f"{directive} from {host}")


def _network(address: str, directive: Directive) -> str:
    if _PARTIAL_ADDRESS.fullmatch(address):
        parts = address.rstrip(".").split(".")
        address = f"{'.'.join(parts + ['0'] * (4 - len(parts)))}/{8 * len(parts)}"
    try:
        network = ip_network(address, strict=False)
    except ValueError:
        network = None
    if network is None or not network.prefixlen:  # Apache refuses a mask of no bits.
        raise Invalid(f"{directive} has the bad address {address}")
    return str(network)
