"""Apache's two kinds of pattern."""

import fnmatch
from collections.abc import Callable

import regex

from modoai.filters.htaccess.syntax import Directive, Invalid

Matcher = Callable[[str], bool]

_SECONDS = 0.2


def expression(pattern: str, directive: Directive, *, ignore_case: bool = False) -> Matcher:
    """The matcher raises Invalid where it cannot answer as PCRE would."""
    if "{," in pattern:
        raise Invalid(f"{directive} has {{,n}}, which versions of PCRE read differently")
    try:
        # Bytes, so that case and \w are ASCII's, as they are for Apache.
        compiled = regex.compile(pattern.encode("latin-1"), regex.DOTALL | (regex.I if ignore_case else 0))
    except (regex.error, OverflowError, RecursionError) as error:
        raise Invalid(f"{directive} has a regular expression that cannot be read ({error})") from None

    def matches(text: str) -> bool:
        if text.endswith("\n"):
            raise Invalid(f"{directive} cannot be tried on a name that ends in a line break")
        try:
            return bool(compiled.search(text.encode("latin-1"), timeout=_SECONDS))
        except TimeoutError:
            raise Invalid(f"{directive} has a regular expression that takes too long") from None

    return matches


def wildcard(pattern: str, *, sets: bool = True) -> Matcher:
    """`*` and `?`, and with `sets` also `[a-z]` and backslash escapes."""
    if sets:
        pattern = regex.sub(r"\\(.)", lambda m: f"[{m[1]}]" if m[1] in "*?[" else m[1], pattern)
        pattern = pattern.replace("[^", "[!")
    else:
        pattern = pattern.replace("[", "[[]")
    return lambda name: fnmatch.fnmatchcase(name, pattern)
