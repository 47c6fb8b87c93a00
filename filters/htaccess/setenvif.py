"""`SetEnvIf` and its relatives, which set the variables that `Require env` and `Deny from env=` test."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from modoai.filters.audience import Condition
from modoai.filters.htaccess import expressions, logic
from modoai.filters.htaccess.matching import Pattern
from modoai.filters.htaccess.request import Placeholder, Request, Text, matches
from modoai.filters.htaccess.syntax import Directive, Invalid

NAMES = ("setenvif", "setenvifnocase", "setenvifexpr", "browsermatch", "browsermatchnocase")

_ATTRIBUTES = {
    **{name.lower(): name for name in ("REMOTE_ADDR", "REMOTE_HOST", "SERVER_ADDR", "REQUEST_METHOD", "REQUEST_URI")},
    "request_protocol": "SERVER_PROTOCOL",
}

_CALLER_ATTRIBUTES = ("user-agent", "referer", "remote_addr", "remote_host")


@dataclass(frozen=True, eq=False)
class SetEnvIf:
    """One directive, or several in a row that set the same variables."""

    tests: Sequence[expressions.Test]
    in_force: Condition
    assignments: Sequence[tuple[str, Text | None]]
    is_same_for_all_files: bool

    def apply(self, request: Request) -> None:
        condition = request.server.cached_outcomes.get(self)
        if condition is None:
            condition = logic.all_of(self.in_force, logic.any_of(*(test(request) for test in self.tests)))
            if self.is_same_for_all_files:
                request.server.cached_outcomes[self] = condition
        for name, value in self.assignments:
            request.assign(name, condition, value)


def append(setters: list[SetEnvIf], new: SetEnvIf) -> None:
    """Adds a directive to the list, and merges it with the previous one if both set the same variables.

    A list of blocked robots may have hundreds of lines. Once merged, they cost each file no more than one line does.
    """
    if setters and setters[-1].is_same_for_all_files and new.is_same_for_all_files:
        last = setters[-1]
        if (last.in_force, last.assignments) == (new.in_force, new.assignments):
            setters[-1] = replace(last, tests=[*last.tests, *new.tests])
            return
    setters.append(new)


def read(directive: Directive, in_force: Condition) -> SetEnvIf:
    words = directive.words
    if directive.name.startswith("browsermatch"):
        words = ["User-Agent", *words]
    match directive.name, words:
        case "setenvifexpr", [source, *assignments] if assignments:
            test = expressions.read(source, directive).evaluate
        case _, [attribute, source, *assignments] if assignments and source:
            test = _test(attribute, Pattern.read(source, directive, ignore_case=directive.name.endswith("nocase")))
        case _:
            raise Invalid(f"{directive} has the wrong number of arguments")
    return SetEnvIf(
        [test], in_force, [_assignment(word) for word in assignments], words[0].lower() in _CALLER_ATTRIBUTES
    )


def _test(attribute: str, pattern: Pattern) -> expressions.Test:
    if attribute.lower() in _ATTRIBUTES:
        return lambda request: matches(request.variable(_ATTRIBUTES[attribute.lower()]), pattern)
    name = attribute[1:-1] if attribute.startswith("^") and attribute.endswith("$") else attribute
    if not re.fullmatch(r"[\w-]+", name):
        return lambda request: logic.unknown(f"the headers that {attribute} names are not known")

    def test(request: Request) -> Condition:
        header = request.variable(f"HTTP:{name}")
        # Headers have no underscores. Such a name is a variable's, which a module may have set.
        if "_" not in name and not request.may_assign(name):
            return matches(header, pattern)
        # Where the request has no such header, Apache tries the environment variable of that name.
        is_sent = logic.FALSE if "_" in name else matches(header, Pattern("."))
        return logic.any_of(
            logic.all_of(is_sent, matches(header, pattern)),
            logic.all_of(logic.negate(is_sent), matches(request.variable(f"ENV:{name}"), pattern)),
        )

    return test


def _assignment(word: str) -> tuple[str, Text | None]:
    name, _, value = word.partition("=")
    if name.startswith("!") or value.startswith("!"):
        return name.removeprefix("!"), None
    return name, (Placeholder("unknown", name) if re.search(r"\$\d", value) else value or "1",)
