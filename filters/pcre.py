"""Regular expressions as Apache runs them. All text is Latin-1, one character to a byte."""

from functools import lru_cache

import regex

_SECONDS = 0.2


@lru_cache(maxsize=8192)
def compiled(source: str, ignore_case: bool) -> "regex.Pattern[bytes]":
    # Bytes, so that case and \w are ASCII's, as they are for Apache.
    return regex.compile(source.encode("latin-1"), regex.DOTALL | (regex.IGNORECASE if ignore_case else 0))


def search(source: str, ignore_case: bool, text: str) -> list[str]:
    """Returns the match and its groups, or [] if there is none. Raises TimeoutError if it takes too long."""
    found = compiled(source, ignore_case).search(text.encode("latin-1", "replace"), timeout=_SECONDS)
    return [group.decode("latin-1") for group in (found[0], *found.groups(b""))] if found else []
