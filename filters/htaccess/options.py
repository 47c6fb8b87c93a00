"""The `Options` directive. It matters to us because symlinks and rewrite rules need `FollowSymLinks`."""

import re

from modoai.filters.htaccess.syntax import Directive, Invalid

FOLLOW_SYMLINKS = frozenset(["followsymlinks", "all"])
_OPTION = re.compile(
    r"[+-]?(all|none|indexes|includes|includesnoexec|followsymlinks|symlinksifownermatch|execcgi|multiviews)"
)


def read(directive: Directive) -> list[str]:
    """Returns the directive's words in lower case. Raises Invalid if it mixes words with and without a sign."""
    words = [word.lower() for word in directive.words]
    signed = [word[:1] in "+-" for word in words]
    resets = words[:1] in (["all"], ["none"])
    if not all(map(_OPTION.fullmatch, words)) or len(set(signed[1:] if resets else signed)) > 1:
        raise Invalid(f"{directive} {directive.text} is not understood")
    return words


def merge(lines: list[list[str]]) -> frozenset[str]:
    """Returns the options in force after these `Options` lines. A line without + or - replaces all earlier ones."""
    options = {"followsymlinks"}
    for words in lines:
        if not words or words[0][0] not in "+-":
            options = set()
        for word in words:
            if word.startswith("-"):
                options -= FOLLOW_SYMLINKS if word[1:] in FOLLOW_SYMLINKS else {word[1:]}
            else:
                options.add(word.lstrip("+"))
    return frozenset(options)
