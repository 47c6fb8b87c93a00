"""Who may fetch a file, as plain data that the catalog can store.

An audience holds its own copy of the accounts and networks. So it changes exactly when the set of admitted callers
does, and an old audience can still say who could see a file at the time.
"""

import hashlib
import json
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field, replace
from enum import Enum, auto
from functools import cached_property, lru_cache
from ipaddress import ip_network
from typing import Any

from modoai.filters import pcre
from modoai.filters.caller import NOWHERE, Address, Caller

Condition = Sequence[Any]
"""A tree of `Require` lines: ("all" | "any", conditions), ("not", condition), ("ip", networks),
("user", names), ("valid-user",), ("granted",), ("denied",) or ("neutral",).

Tests of the request add two kinds. ("matches", parts, regular expression, ignore case) searches a text, whose parts
are strings and ("caller", name of a variable). ("unless", condition) is a plain negation, whereas Apache's "not"
can only deny."""

GRANTED: Condition = ("granted",)
DENIED: Condition = ("denied",)
NEUTRAL: Condition = ("neutral",)
_ROOT_IS_LOST: Condition = ("granted", "the root is lost")
"""An outage that every caller meets. The second item only tells it from other such outages."""


class Result(Enum):
    """The four values of Apache's authorization logic."""

    GRANTED = auto()
    DENIED = auto()
    NEEDS_USER = auto()
    NEUTRAL = auto()


_PRECEDENCE = {
    "all": (Result.DENIED, Result.NEEDS_USER, Result.GRANTED),
    "any": (Result.GRANTED, Result.NEEDS_USER, Result.DENIED),
}


@dataclass(frozen=True)
class Rule:
    """The access rules of one place, with the accounts that they need. The field names are stored in catalogs."""

    hosts: Condition = GRANTED
    """The condition that `Order`, `Allow` and `Deny` set."""
    satisfy_any: bool = False
    require: Condition = GRANTED
    realm: str | None = None
    """The realm for HTTP Basic authentication, or None if no login is possible."""
    user_file: str = ""
    accounts: dict[str, str] = field(default_factory=dict)

    def decide(self, caller: Caller, address: Address, is_verified: bool) -> Result:
        """Applies the rule to a caller at one address. With `is_verified`, their password is not checked again."""
        try:
            return self._decide(caller, address, is_verified)
        except TimeoutError:  # A caller must not get in by a header that makes a regular expression slow.
            return Result.DENIED

    def _decide(self, caller: Caller, address: Address, is_verified: bool) -> Result:
        from_allowed_host = _evaluate(self.hosts, caller, address, None) is Result.GRANTED
        if from_allowed_host and self.satisfy_any:
            return Result.GRANTED
        if not from_allowed_host and not self.satisfy_any:
            return Result.DENIED
        # Like Apache, look at credentials only if the answer depends on them.
        result = _evaluate(self.require, caller, address, None)
        if result is not Result.NEEDS_USER:
            return Result.GRANTED if result is Result.GRANTED else Result.DENIED
        if self.realm is None:
            return Result.DENIED
        known = caller.user in self.accounts and (is_verified or self.authenticates(caller))
        granted = known and _evaluate(self.require, caller, address, caller.user) is Result.GRANTED
        return Result.GRANTED if granted else Result.NEEDS_USER

    def authenticates(self, caller: Caller) -> bool:
        return caller.user in self.accounts and caller.knows(self.accounts[caller.user])

    @property
    def asks_for_a_user(self) -> bool:
        return any(test[0] in ("user", "valid-user") for test in tests_in(self.require))

    def with_login(self, realm: str, user_file: str, accounts: dict[str, str]) -> "Rule":
        """Returns the rule with a login. It keeps only the accounts that could pass, so others may change freely."""
        tests = list(tests_in(self.require))
        if ("valid-user",) not in tests:
            named = {name for test in tests if test[0] == "user" for name in test[1]}
            accounts = {name: accounts[name] for name in named if name in accounts}
        return replace(self, realm=realm, user_file=user_file, accounts=dict(sorted(accounts.items())))

    @property
    def admits_everyone(self) -> bool:
        same_everywhere = all(
            test[0] not in ("ip", "matches") for test in tests_in(("all", [self.hosts, self.require]))
        )
        return same_everywhere and self.decide(Caller(), NOWHERE, False) is Result.GRANTED


@dataclass(frozen=True)
class Audience:
    rules: tuple[Rule, ...] = ()
    """Every rule must admit the caller. A symlink has its own rule and its target's."""
    index_only: bool = False
    """Whether callers who are not admitted may still have the title and the word counts."""
    origin: str = field(default="", compare=False)
    """Where the rules are written."""
    doubts: tuple[str, ...] = field(default=(), compare=False)
    """The reasons why these rules may admit fewer callers than Apache would."""
    lacks_accounts: bool = field(default=False, compare=False)
    """A password or group file cannot be read, so it is not known which users are admitted."""
    outages: tuple[Condition, ...] = ()
    """The server answers 5xx to a caller who meets one of these, for example during maintenance.

    That is neither a yes nor a no, so `admits` ignores them. Ask `is_unavailable` as well.
    """
    outage_reason: str = field(default="", compare=False)
    front_served: bool = False
    """A server in front of the wrapped app sends the file. The rules alone decide, and the app is not asked."""

    def admits(self, caller: Caller, verified_files: frozenset[str] = frozenset()) -> bool:
        """Whether the caller may fetch the file.

        `verified_files` are password files that are known to accept the caller today. For those, the password is not
        compared with the hash stored here, which may be older.
        """
        return all(
            rule.decide(caller, address, rule.user_file in verified_files) is Result.GRANTED
            for rule in self.rules
            for address in caller.addresses
        )

    def is_unavailable(self, caller: Caller) -> bool:
        """Whether the server would answer this caller with 5xx just now."""
        results = (_evaluate(each, caller, address, None) for each in self.outages for address in caller.addresses)
        try:
            return Result.GRANTED in results
        except TimeoutError:
            return True

    def challenge(self, caller: Caller) -> str | None:
        """Returns the realm in which another login might admit a refused caller, or None if no login would help."""
        results = [(rule.decide(caller, address, False), rule) for rule in self.rules for address in caller.addresses]
        if any(result is Result.DENIED for result, _ in results):
            return None
        return next((rule.realm for result, rule in results if result is Result.NEEDS_USER), None)

    def includes(self, other: "Audience") -> bool:
        """Whether this audience certainly admits everyone whom `other` admits. It may say False in complex cases."""
        if self.front_served != other.front_served:
            return False
        admits_everyone = not (self.rules or self.index_only or self.outages)
        return (admits_everyone and not other.index_only) or _only_adds_accounts(other.text, self.text)

    def __and__(self, other: "Audience") -> "Audience":
        if not self.key:
            return other
        added = tuple(rule for rule in other.rules if rule not in self.rules)
        outages = tuple(outage for outage in other.outages if outage not in self.outages)
        if not added and not outages:
            return self
        return replace(
            self,
            rules=self.rules + added,
            outages=self.outages + outages,
            origin=" and ".join(filter(None, (self.origin, other.origin))),
            doubts=self.doubts + other.doubts,
            lacks_accounts=self.lacks_accounts or other.lacks_accounts,
            outage_reason=self.outage_reason or other.outage_reason,
        )

    @cached_property
    def without_outages(self) -> "Audience":
        return replace(self, outages=())

    @cached_property
    def unavailable_to_all(self) -> "Audience":
        return replace(self, outages=(GRANTED,))

    @cached_property
    def in_lost_root(self) -> "Audience":
        """The same audience, for a file whose root is missing, empty or down just now."""
        return replace(self, outages=(_ROOT_IS_LOST,))

    @cached_property
    def is_in_lost_root(self) -> bool:
        return any(tuple(outage) == _ROOT_IS_LOST for outage in self.outages)

    @cached_property
    def with_front_served(self) -> "Audience":
        return replace(self, front_served=True)

    @cached_property
    def with_index_only(self) -> "Audience":
        return replace(self, index_only=True)

    @cached_property
    def text(self) -> str:
        """The audience as JSON, for the catalog. `from_text` reads it back."""
        stored = {"rules": [asdict(rule) for rule in self.rules], "index_only": self.index_only}
        # These are left out if they are not set, so that the keys in older catalogs stay valid.
        optional = {"outages": self.outages, "front_served": self.front_served}
        return json.dumps(stored | {name: value for name, value in optional.items() if value})

    @cached_property
    def key(self) -> str:
        """A short hash that identifies the audience. It is "" for an audience that admits everyone."""
        is_everyone = not (self.rules or self.index_only or self.outages or self.front_served)
        return "" if is_everyone else hashlib.sha256(self.text.encode()).hexdigest()[:20]

    @classmethod
    def from_text(cls, text: str) -> "Audience":
        stored = json.loads(text)
        rules = tuple(Rule(**rule) for rule in stored["rules"])
        outages = tuple(stored.get("outages", ()))
        return cls(rules, stored["index_only"], outages=outages, front_served=stored.get("front_served", False))


EVERYONE = Audience()
NOBODY = Audience((Rule(require=DENIED),))
_network = lru_cache(maxsize=4096)(ip_network)


@lru_cache(maxsize=16)
def _only_adds_accounts(before: str, after: str) -> bool:
    old, new = json.loads(before), json.loads(after)
    for old_rule, new_rule in zip(old["rules"], new["rules"], strict=False):
        if old_rule["accounts"].items() <= new_rule["accounts"].items():
            old_rule["accounts"] = new_rule["accounts"]
    return bool(old == new)


def _evaluate(condition: Condition, caller: Caller, address: Address, user: str | None) -> Result:
    match condition:
        case ["all" | "any" as kind, conditions]:
            results = {_evaluate(each, caller, address, user) for each in conditions}
            return next((result for result in _PRECEDENCE[kind] if result in results), Result.NEUTRAL)
        case ["not", negated]:
            return Result.DENIED if _evaluate(negated, caller, address, user) is Result.GRANTED else Result.NEUTRAL
        case ["ip", networks]:
            met = any(address in _network(network) for network in networks)
        case ["unless", negated]:
            met = _evaluate(negated, caller, address, user) is not Result.GRANTED
        case ["matches", parts, source, ignore_case]:
            text = "".join(part if isinstance(part, str) else caller.variable(part[1], address) for part in parts)
            met = bool(pcre.search(source, ignore_case, text))
        case ["neutral"]:
            return Result.NEUTRAL
        case ["user", _] | ["valid-user"] if user is None:
            return Result.NEEDS_USER
        case ["user", names]:
            met = user in names
        case _:
            met = condition[0] in ("valid-user", "granted")
    return Result.GRANTED if met else Result.DENIED


def tests_in(condition: Condition) -> Iterator[Condition]:
    """Yields the single tests that a condition is built from."""
    match condition:
        case ["all" | "any", conditions]:
            for each in conditions:
                yield from tests_in(each)
        case ["not" | "unless", negated]:
            yield from tests_in(negated)
        case _:
            yield condition
