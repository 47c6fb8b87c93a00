"""Apache's patterns: regular expressions, wildcards and networks."""

import fnmatch
import re
from collections.abc import Callable
from dataclasses import dataclass
from ipaddress import ip_network

import regex

from modoai.filters import pcre
from modoai.filters.htaccess.syntax import Directive, Invalid

Matcher = Callable[[str], bool]

_PARTIAL_ADDRESS = re.compile(r"\d+(\.\d+){0,2}\.?", re.ASCII)


@dataclass(frozen=True)
class Pattern:
    """A regular expression, with the place where it is written for use in messages."""

    source: str
    ignore_case: bool = False
    written_at: str = "a rule"

    @classmethod
    def read(cls, source: str, directive: Directive, *, ignore_case: bool = False) -> "Pattern":
        if "{," in source:
            raise Invalid(f"{directive} has {{,n}}, which versions of PCRE read differently")
        try:
            pcre.compiled(source, ignore_case)
        except (regex.error, OverflowError, RecursionError) as error:
            raise Invalid(f"{directive} has a regular expression that cannot be read ({error})") from None
        return cls(source, ignore_case, str(directive))

    @classmethod
    def exactly(cls, text: str, *, ignore_case: bool = False) -> "Pattern":
        return cls(rf"\A{re.escape(text)}\Z", ignore_case)

    def groups(self, text: str) -> list[str]:
        """Returns the match and its groups, or [] if there is none. Raises Invalid where Apache's PCRE might differ."""
        if text.endswith("\n"):
            raise Invalid(f"{self.written_at} cannot be tried on a name that ends in a line break")
        try:
            return pcre.search(self.source, self.ignore_case, text)
        except TimeoutError:
            raise Invalid(f"{self.written_at} has a regular expression that takes too long") from None


def expression(source: str, directive: Directive) -> Matcher:
    pattern = Pattern.read(source, directive)
    return lambda text: bool(pattern.groups(text))


def wildcard(pattern: str, *, sets: bool = True) -> Matcher:
    """Returns a matcher for a pattern with `*` and `?`. With `sets`, `[a-z]` and backslash escapes work too."""
    if sets:
        pattern = regex.sub(r"\\(.)", lambda m: f"[{m[1]}]" if m[1] in "*?[" else m[1], pattern)
        pattern = pattern.replace("[^", "[!")
    else:
        pattern = pattern.replace("[", "[[]")
    return lambda name: fnmatch.fnmatchcase(name, pattern)


def network(address: str, directive: Directive) -> str:
    """Returns an address, a network or a partial address such as `10.1` in CIDR notation."""
    if _PARTIAL_ADDRESS.fullmatch(address):
        parts = address.rstrip(".").split(".")
        address = f"{'.'.join(parts + ['0'] * (4 - len(parts)))}/{8 * len(parts)}"
    try:
        found = ip_network(address, strict=False)
    except ValueError:
        found = None
    if found is None or not found.prefixlen:  # Apache refuses a mask of no bits.
        raise Invalid(f"{directive} has the bad address {address}")
    return str(found)
