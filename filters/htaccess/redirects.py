"""The `Redirect` family of mod_alias."""

import re
from typing import NamedTuple

from modoai.filters.audience import Condition
from modoai.filters.htaccess import matching
from modoai.filters.htaccess.interceptions import Effect
from modoai.filters.htaccess.matching import Matcher
from modoai.filters.htaccess.syntax import Directive, Invalid

NAMES = ("redirect", "redirectmatch", "redirectpermanent", "redirecttemp")

_STATUS = re.compile(r"\d+|permanent|temp|seeother|gone", re.IGNORECASE)


class Redirect(NamedTuple):
    directive: Directive
    covers: Matcher
    in_force: Condition

    def effect(self, depends_on_origin: bool) -> Effect:
        """Returns what it does. `depends_on_origin` is True inside an `<If>` that tests the host or the scheme."""
        words = self.directive.words
        if re.fullmatch(r"5\d\d", words[0]):
            return Effect.OUTAGE
        return Effect.OTHER_ORIGIN if depends_on_origin and "://" in words[-1] else Effect.REFUSAL


def read(directive: Directive, in_force: Condition) -> Redirect:
    return Redirect(directive, _url_paths(directive), in_force)


def _url_paths(directive: Directive) -> Matcher:
    """Returns a matcher for the URL paths that the directive covers."""
    words = directive.words
    if words and _STATUS.fullmatch(words[0]):
        status, *words = words
        needs_target = status.lower() != "gone" and not (status.isdigit() and not status.startswith("3"))
    else:
        needs_target = True
    targets = 1 if needs_target else 0
    if len(words) == targets and directive.name == "redirect":
        return lambda path: True
    if len(words) != 1 + targets:
        raise Invalid(f"{directive} has the wrong number of arguments")
    if directive.name != "redirectmatch" and needs_target and not re.match(r"/|[\w+.-]+:", words[1]):
        raise Invalid(f"{directive} leads to {words[1]}, which is neither a URL nor a path from the root")
    if directive.name == "redirectmatch":
        return matching.expression(words[0], directive)
    prefix = re.sub("/+", "/", words[0])
    return lambda path: path == prefix or path.startswith(prefix.removesuffix("/") + "/")
