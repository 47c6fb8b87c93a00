"""Evaluates `RewriteRule` and `RewriteCond`, to find the callers whom mod_rewrite keeps from a file."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from modoai.filters.audience import Condition
from modoai.filters.htaccess import expressions, filetests, handlers, logic
from modoai.filters.htaccess.expressions import Expression
from modoai.filters.htaccess.interceptions import Effect, Interception
from modoai.filters.htaccess.logic import FALSE, TRUE
from modoai.filters.htaccess.matching import Pattern
from modoai.filters.htaccess.request import Request, is_same_for_all_files, matches, mentions_origin, only_value
from modoai.filters.htaccess.syntax import Directive, Invalid

Groups = dict[str, Sequence[str]]
"""The regex groups that `$1` and `%1` refer to, under "$" and "%". A key is absent if its groups are not known."""

# mod_rewrite splits its own arguments, and keeps their backslashes.
_WORD = re.compile(r""""([^"]*)"|'([^']*)'|((?:\\\s|\S)+)""", re.ASCII)
_SHORT_FLAGS = {
    "chain": "c",
    "env": "e",
    "forbidden": "f",
    "gone": "g",
    "handler": "h",
    "last": "l",
    "next": "n",
    "nocase": "nc",
    "ornext": "or",
    "passthrough": "pt",
    "proxy": "p",
    "redirect": "r",
    "skip": "s",
    "type": "t",
}
_OTHER_FLAGS = """b backrefnoplus bctls bne bnp co cookie discardpath dpi end ne noescape nosubreq novary ns nv qsa
    qsappend qsd qsdiscard qsl qslast unsafeallow3f unsafeprefixstat"""
_FLAGS = frozenset([*_SHORT_FLAGS.values(), *_OTHER_FLAGS.split()])
_NOT_A_REGULAR_EXPRESSION = re.compile(r"[<>].|-(eq|ne|gt|ge|lt|le).|-[a-zA-Z]\Z")
_ABSOLUTE_URL = re.compile(r"[^/]*://")


@dataclass(frozen=True)
class RewriteCond:
    subject: str
    check: Pattern | Expression | str
    """A string is a test of a file, such as `-f`, or a comparison that we do not make."""
    negated: bool
    or_next: bool
    captures: bool
    """Whether a match gives `%1` a new value."""

    @classmethod
    def read(cls, directive: Directive) -> "RewriteCond":
        subject, source, flags = _arguments(directive)
        negated = source.startswith("!")
        source = source.removeprefix("!")
        ignore_case = "nc" in flags
        captures = False
        check: Pattern | Expression | str
        if subject.lower() == "expr":
            subject = source
            check = expressions.read(source, directive)
            captures = True
        elif source.startswith("=") and len(source) > 1:
            check = Pattern.exactly("" if source == '=""' else source[1:], ignore_case=ignore_case)
        elif _NOT_A_REGULAR_EXPRESSION.match(source):
            check = source
        else:
            check = Pattern.read(source, directive, ignore_case=ignore_case)
            captures = not negated
        return cls(subject, check, negated, "or" in flags, captures)

    @property
    def is_typical_of_maintenance(self) -> bool:
        """Whether the condition exempts some addresses or paths, or looks for a file that turns maintenance on."""
        if self.check in filetests.TESTS:
            return "%{REQUEST_" not in self.subject
        return self.negated and bool(re.search(r"REMOTE_|FORWARDED-FOR|_URI|_FILENAME", self.subject, re.IGNORECASE))

    def evaluate(self, request: Request, groups: Groups) -> Condition:
        """Returns the condition under which this test passes, and updates `groups` for later uses of `%1`."""
        found: Sequence[str] = ()
        if isinstance(self.check, Expression):
            outcome = self.check.evaluate(request)
        elif isinstance(self.check, Pattern):
            subject = request.expand(self.subject, groups)
            outcome = matches(subject, self.check)
            value = only_value(subject)
            if outcome == TRUE and value is not None:
                found = self.check.groups(value)
        elif self.check in filetests.TESTS:
            outcome = request.test_file(self.check, request.expand(self.subject, groups))
        elif self.check == "-F" and self.subject == "%{REQUEST_FILENAME}":
            outcome = TRUE
        else:
            outcome = logic.unknown(f"the test {self.check} is not understood")
        if self.captures and found:
            groups["%"] = found
        elif self.captures and outcome != FALSE:
            groups.pop("%", None)
        return logic.negate(outcome) if self.negated else outcome


@dataclass(frozen=True, eq=False)
class RewriteRule:
    """A `RewriteRule` with its conditions."""

    directive: Directive
    tests: Sequence[RewriteCond]
    pattern: Pattern
    negated: bool
    substitution: str
    flags: dict[str, list[str]]
    in_force: Condition

    @classmethod
    def read(cls, directive: Directive, tests: Sequence[RewriteCond], in_force: Condition) -> "RewriteRule":
        source, substitution, flags = _arguments(directive)
        pattern = Pattern.read(source.removeprefix("!"), directive, ignore_case="nc" in flags)
        if not all(re.fullmatch(r"[0-9]{1,9}", count) for count in flags.get("s", ())):
            raise Invalid(f"{directive} has bad arguments")
        return cls(directive, tests, pattern, source.startswith("!"), substitution, flags, in_force)

    def applies(self, request: Request, relative_path: str) -> tuple[Condition, Groups]:
        """Returns the condition under which the rule applies to the request, and the regex groups that it captured."""
        found = self.pattern.groups(relative_path)
        if bool(found) == self.negated:
            return FALSE, {}
        groups: Groups = {"$": found, "%": ()}
        if not self._has_same_tests_for_all_files:
            return self._tests_hold(request, groups), groups
        # A rule that blocks robots may have hundreds of conditions, so their outcome is cached.
        cached = request.server.cached_outcomes
        if self not in cached:
            cached[self] = self._tests_hold(request, groups)
        return cached[self], {"$": found}

    @cached_property
    def _has_same_tests_for_all_files(self) -> bool:
        return all(isinstance(test.check, Pattern) and is_same_for_all_files(test.subject) for test in self.tests)

    def _tests_hold(self, request: Request, groups: Groups) -> Condition:
        holds = TRUE
        alternatives = FALSE
        for test in self.tests:
            if alternatives != TRUE:
                may_be_skipped = alternatives != FALSE
                alternatives = logic.any_of(alternatives, test.evaluate(request, groups))
                if may_be_skipped and test.captures:
                    groups.pop("%", None)
            if not test.or_next:
                holds = logic.all_of(holds, alternatives)
                alternatives = FALSE
                if holds == FALSE:
                    break
        return holds

    def effect(self, request: Request, relative_path: str, groups: Groups) -> Effect | None:
        """Returns what the rule does to a request that it applies to, or None if the caller still gets the file."""
        flags = self.flags
        status = flags.get("r", [""])[-1]
        if re.fullmatch(r"5\d\d", status):
            return Effect.OUTAGE
        if flags.keys() & {"f", "g", "p", "n"} or re.fullmatch(r"[124]\d\d", status) or self._runs_a_script:
            return Effect.REFUSAL
        if self.substitution == "-":
            return None
        is_top_folder = request.path == f"{request.server.base_path}/{relative_path}"
        if is_top_folder and self._is_maintenance_switch and relative_path != self.substitution.lstrip("/"):
            return Effect.MAINTENANCE
        if "r" in flags or _ABSOLUTE_URL.match(self.substitution):
            return Effect.OTHER_ORIGIN if self._changes_the_origin else Effect.REFUSAL
        target = (only_value(request.expand(self.substitution, groups)) or "").partition("?")[0]
        # Rewriting to the file's own absolute path restarts the rules in an endless loop, unless END is set.
        is_same_file = target == relative_path or (target == request.path and "end" in flags)
        return None if is_same_file else Effect.REFUSAL

    @cached_property
    def _runs_a_script(self) -> bool:
        settings = [
            (kind, value) for flag, kind in (("h", "handler"), ("t", "type")) for value in self.flags.get(flag, ())
        ]
        return any(re.search(r"[$%]", value) or handlers.makes_script(kind, value.lower()) for kind, value in settings)

    @cached_property
    def _is_maintenance_switch(self) -> bool:
        """Whether the rule temporarily sends every URL to one page, except perhaps for some addresses and files."""
        if "r" in self.flags or _ABSOLUTE_URL.match(self.substitution):
            is_temporary = self.flags.get("r", [""])[-1].lower() not in ("301", "308", "permanent")
        else:
            is_temporary = self.substitution.endswith((".html", ".htm"))  # A script would be a front controller.
        covers_all = self.negated or all(self.pattern.groups(path) for path in ("a", "b/c.d"))
        has_one_target = not re.search(r"[$%]\d|_URI\}", self.substitution)
        return (
            is_temporary
            and covers_all
            and has_one_target
            and all(test.is_typical_of_maintenance for test in self.tests)
        )

    @cached_property
    def _changes_the_origin(self) -> bool:
        return bool(_ABSOLUTE_URL.match(self.substitution)) and any(
            mentions_origin(each.subject) for each in self.tests
        )

    def set_variables(self, request: Request, condition: Condition, groups: Groups) -> None:
        for assignment in self.flags.get("e", ()):
            name, _, template = assignment.partition(":")
            if name.startswith("!"):
                request.assign(name[1:], condition, None)
            elif condition == FALSE:
                request.assign(name, FALSE, None)  # Records that an .htaccess file controls this variable.
            else:
                for when, value in request.expand(template, groups):
                    request.assign(name, logic.all_of(condition, when), value)


def interceptions(
    rules: Sequence[RewriteRule], engine: Condition, request: Request, relative_path: str
) -> Iterator[Interception]:
    """Runs the rules as Apache does, for all callers at once, and yields each one that may intercept the request.

    A rule that answers 5xx does not end the run, so the later rules tell who gets the file when the outage is over.
    """
    running = engine
    skipped: dict[int, Condition] = {}
    for index, rule in enumerate(rules):
        reached = logic.all_of(running, logic.negate(skipped[index])) if index in skipped else running
        holds, groups = rule.applies(request, relative_path) if reached != FALSE else (FALSE, {})
        if holds == FALSE and "c" not in rule.flags and "e" not in rule.flags:
            continue
        applies = logic.all_of(reached, rule.in_force, holds)
        rule.set_variables(request, applies, groups)
        if "c" in rule.flags and index + 1 < len(rules):
            chain_fails = logic.all_of(reached, rule.in_force, logic.negate(holds))
            end = next((later for later in range(index, len(rules)) if "c" not in rules[later].flags), len(rules))
            _skip(skipped, range(index + 1, end + 1), chain_fails)
        if applies == FALSE:
            continue
        if effect := rule.effect(request, relative_path, groups):
            yield Interception(applies, effect, str(rule.directive))
            if applies == TRUE and effect is Effect.REFUSAL:
                return
        elif rule.flags.keys() & {"l", "end", "pt"}:
            stops = logic.all_of(logic.negate(skipped.get(index, FALSE)), rule.in_force, holds)
            running = logic.all_of(running, logic.negate(stops))
        elif "s" in rule.flags:
            _skip(skipped, range(index + 1, min(index + 1 + int(rule.flags["s"][-1]), len(rules))), applies)


def _skip(skipped: dict[int, Condition], positions: range, condition: Condition) -> None:
    if condition != FALSE:
        for index in positions:
            skipped[index] = logic.any_of(skipped.get(index, FALSE), condition)


def _arguments(directive: Directive) -> tuple[str, str, dict[str, list[str]]]:
    """Returns a directive's two arguments, and the values of each of its flags under the flag's short name."""
    match [match[match.lastindex or 0] for match in _WORD.finditer(directive.text)]:
        case [first, second]:
            return first, second, {}
        case [first, second, written, *_] if written.startswith("[") and written.endswith("]"):
            flags: dict[str, list[str]] = {}
            for flag in written[1:-1].split(","):
                name, _, value = flag.strip().partition("=")
                flags.setdefault(_SHORT_FLAGS.get(name.lower(), name.lower()), []).append(value)
            if flags.keys() <= _FLAGS:
                return first, second, flags
    raise Invalid(f"{directive} has bad arguments")
