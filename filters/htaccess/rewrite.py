"""For which callers mod_rewrite takes a file's URL away from the file."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from modoai.filters.audience import Condition
from modoai.filters.htaccess import expressions, filetests, handlers, logic
from modoai.filters.htaccess.diversions import Diversion, Effect
from modoai.filters.htaccess.expressions import Expression
from modoai.filters.htaccess.logic import FALSE, TRUE
from modoai.filters.htaccess.matching import Pattern
from modoai.filters.htaccess.request import Request, is_same_for_all_files, matches, names_the_origin, only_value
from modoai.filters.htaccess.syntax import Directive, Invalid

Groups = dict[str, Sequence[str]]
"""What `$1` and `%1` refer to, by their first character. One that is not known is left out."""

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
class Test:
    """A `RewriteCond`."""

    subject: str
    check: Pattern | Expression | str
    """A string is a test of a file, such as `-f`, or a comparison that we do not make."""
    negated: bool
    or_next: bool
    captures: bool
    """Whether a match gives `%1` a new value."""

    @classmethod
    def read(cls, directive: Directive) -> "Test":
        subject, source, flags = _arguments(directive)
        negated, source = source.startswith("!"), source.removeprefix("!")
        ignore_case, captures = "nc" in flags, False
        check: Pattern | Expression | str
        if subject.lower() == "expr":
            subject, check, captures = source, expressions.read(source, directive), True
        elif source.startswith("=") and len(source) > 1:
            check = Pattern.exactly("" if source == '=""' else source[1:], ignore_case=ignore_case)
        elif _NOT_A_REGULAR_EXPRESSION.match(source):
            check = source
        else:
            check, captures = Pattern.read(source, directive, ignore_case=ignore_case), not negated
        return cls(subject, check, negated, "or" in flags, captures)

    @property
    def fits_maintenance(self) -> bool:
        """Whether it spares some addresses or paths, or looks for a file that acts as a switch."""
        if self.check in filetests.TESTS:
            return "%{REQUEST_" not in self.subject
        return self.negated and bool(re.search(r"REMOTE_|FORWARDED-FOR|_URI|_FILENAME", self.subject, re.IGNORECASE))

    def evaluate(self, request: Request, groups: Groups) -> Condition:
        """Also updates `groups`."""
        found: Sequence[str] = ()
        if isinstance(self.check, Expression):
            outcome = self.check.evaluate(request)
        elif isinstance(self.check, Pattern):
            subject = request.expand(self.subject, groups)
            outcome, value = matches(subject, self.check), only_value(subject)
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
class Rewrite:
    """A `RewriteRule` with its conditions."""

    directive: Directive
    tests: Sequence[Test]
    pattern: Pattern
    negated: bool
    substitution: str
    flags: dict[str, list[str]]
    in_force: Condition

    @classmethod
    def read(cls, directive: Directive, tests: Sequence[Test], in_force: Condition) -> "Rewrite":
        source, substitution, flags = _arguments(directive)
        pattern = Pattern.read(source.removeprefix("!"), directive, ignore_case="nc" in flags)
        if not all(re.fullmatch(r"[0-9]{1,9}", count) for count in flags.get("s", ())):
            raise Invalid(f"{directive} has bad arguments")
        return cls(directive, tests, pattern, source.startswith("!"), substitution, flags, in_force)

    def applies(self, request: Request, relative_path: str) -> tuple[Condition, Groups]:
        found = self.pattern.groups(relative_path)
        if bool(found) == self.negated:
            return FALSE, {}
        groups: Groups = {"$": found, "%": ()}
        if not self._has_same_tests_for_all_files:
            return self._tests_hold(request, groups), groups
        # A block of robots may have hundreds of conditions, so they are not gone through for each file.
        decided = request.server.decided
        if self not in decided:
            decided[self] = self._tests_hold(request, groups)
        return decided[self], {"$": found}

    @cached_property
    def _has_same_tests_for_all_files(self) -> bool:
        return all(isinstance(test.check, Pattern) and is_same_for_all_files(test.subject) for test in self.tests)

    def _tests_hold(self, request: Request, groups: Groups) -> Condition:
        holds, alternatives = TRUE, FALSE
        for test in self.tests:
            if alternatives != TRUE:
                may_be_skipped = alternatives != FALSE
                alternatives = logic.any_of(alternatives, test.evaluate(request, groups))
                if may_be_skipped and test.captures:
                    groups.pop("%", None)
            if not test.or_next:
                holds, alternatives = logic.all_of(holds, alternatives), FALSE
                if holds == FALSE:
                    break
        return holds

    def effect(self, request: Request, relative_path: str, groups: Groups) -> Effect | None:
        """What becomes of a request to which the rule applies. None if it still leads to the file."""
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
        # A path from the root starts the rules afresh, and so for ever, unless the END flag prevents it.
        is_same_file = target == relative_path or (target == request.path and "end" in flags)
        return None if is_same_file else Effect.REFUSAL

    @cached_property
    def _runs_a_script(self) -> bool:
        settings = [
            (kind, value) for flag, kind in (("h", "handler"), ("t", "type")) for value in self.flags.get(flag, ())
        ]
        return any(re.search(r"[$%]", value) or handlers.is_active(kind, value.lower()) for kind, value in settings)

    @cached_property
    def _is_maintenance_switch(self) -> bool:
        """Whether it sends every URL to one page for the time being, sparing at most some addresses and files."""
        if "r" in self.flags or _ABSOLUTE_URL.match(self.substitution):
            is_temporary = self.flags.get("r", [""])[-1].lower() not in ("301", "308", "permanent")
        else:
            is_temporary = self.substitution.endswith((".html", ".htm"))  # A script would be a front controller.
        covers_all = self.negated or all(self.pattern.groups(path) for path in ("a", "b/c.d"))
        has_one_target = not re.search(r"[$%]\d|_URI\}", self.substitution)
        return is_temporary and covers_all and has_one_target and all(test.fits_maintenance for test in self.tests)

    @cached_property
    def _changes_the_origin(self) -> bool:
        return bool(_ABSOLUTE_URL.match(self.substitution)) and any(
            names_the_origin(each.subject) for each in self.tests
        )

    def set_variables(self, request: Request, condition: Condition, groups: Groups) -> None:
        for assignment in self.flags.get("e", ()):
            name, _, template = assignment.partition(":")
            if name.startswith("!"):
                request.assign(name[1:], condition, None)
            elif condition == FALSE:
                request.assign(name, FALSE, None)  # This makes it known as a variable of the site's own.
            else:
                for when, value in request.expand(template, groups):
                    request.assign(name, logic.all_of(condition, when), value)


def diversions(
    rules: Sequence[Rewrite], engine: Condition, request: Request, relative_path: str
) -> Iterator[Diversion]:
    """Go through the rules as Apache does, for all callers at once.

    A rule that answers 5xx does not end the run, so the later rules tell who gets the file when the outage is over.
    """
    running = engine
    skipped: dict[int, Condition] = {}
    for at, rule in enumerate(rules):
        reached = logic.all_of(running, logic.negate(skipped[at])) if at in skipped else running
        holds, groups = rule.applies(request, relative_path) if reached != FALSE else (FALSE, {})
        if holds == FALSE and "c" not in rule.flags and "e" not in rule.flags:
            continue
        applies = logic.all_of(reached, rule.in_force, holds)
        rule.set_variables(request, applies, groups)
        if "c" in rule.flags and at + 1 < len(rules):
            broken = logic.all_of(reached, rule.in_force, logic.negate(holds))
            end = next((later for later in range(at, len(rules)) if "c" not in rules[later].flags), len(rules))
            _skip(skipped, range(at + 1, end + 1), broken)
        if applies == FALSE:
            continue
        if effect := rule.effect(request, relative_path, groups):
            yield Diversion(applies, effect, str(rule.directive))
            if applies == TRUE and effect is Effect.REFUSAL:
                return
        elif rule.flags.keys() & {"l", "end", "pt"}:
            stops = logic.all_of(logic.negate(skipped.get(at, FALSE)), rule.in_force, holds)
            running = logic.all_of(running, logic.negate(stops))
        elif "s" in rule.flags:
            _skip(skipped, range(at + 1, min(at + 1 + int(rule.flags["s"][-1]), len(rules))), applies)


def _skip(skipped: dict[int, Condition], positions: range, condition: Condition) -> None:
    if condition != FALSE:
        for at in positions:
            skipped[at] = logic.any_of(skipped.get(at, FALSE), condition)


def _arguments(directive: Directive) -> tuple[str, str, dict[str, list[str]]]:
    """The third is the flags, by their short names, each with the values that it was given."""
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
