"""Whether mod_rewrite or mod_alias takes a file's URL away from the file."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from urllib.parse import quote

from modoai.filters.hidden import Hidden
from modoai.filters.htaccess import matching
from modoai.filters.htaccess.matching import Matcher
from modoai.filters.htaccess.syntax import Directive, Invalid

REDIRECTS = ("redirect", "redirectmatch", "redirectpermanent", "redirecttemp")

# mod_rewrite splits its own arguments, and keeps their backslashes.
_WORD = re.compile(r""""([^"]*)"|'([^']*)'|((?:\\\s|\S)+)""", re.ASCII)
_VARIABLE = re.compile(r"%\{([^{}]*)\}|[%$]\d")
_STATUS = re.compile(r"\d+|permanent|temp|seeother|gone", re.IGNORECASE)
_STOPS = frozenset(["l", "last", "end"])
_JUMPS = frozenset(["c", "chain", "s", "skip"])
_INERT = _STOPS | _JUMPS | {"nc", "nocase", "e", "env", "co", "cookie", "ns", "nosubreq", "qsa", "ne", "dpi"}
_OTHER_FLAGS = """b backrefnoplus bctls bne bnp discardpath f forbidden g gone h handler n next noescape nv novary or
    ornext p passthrough proxy pt qsappend qsd qsdiscard qsl qslast r redirect t type unsafeallow3f
    unsafeprefixstat"""
_FLAGS = _INERT | frozenset(_OTHER_FLAGS.split())
_FILE_TESTS = {"-f": True, "-F": True, "-d": False, "-s": True}
"""`-s` fails for an empty file, which has nothing to give away."""
_ITS_FILE = ("%{REQUEST_FILENAME}", "%{SCRIPT_FILENAME}", "%{DOCUMENT_ROOT}%{REQUEST_URI}")


def redirect(directive: Directive) -> Matcher:
    """Tells which URL paths a directive of the `Redirect` family covers."""
    words = directive.words
    if words and _STATUS.fullmatch(words[0]):
        status, *words = words
        needs_target = status.lower() != "gone" and not (status.isdigit() and not status.startswith("3"))
    else:
        needs_target = True
    if len(words) == needs_target and directive.name == "redirect":
        return lambda path: True
    if len(words) != 1 + needs_target:
        raise Invalid(f"{directive} has the wrong number of arguments")
    if directive.name != "redirectmatch" and needs_target and not re.match(r"/|[\w+.-]+:", words[1]):
        raise Invalid(f"{directive} leads to {words[1]}, which is neither a URL nor a path from the root")
    if directive.name == "redirectmatch":
        return matching.expression(words[0], directive)
    prefix = re.sub("/+", "/", words[0])
    return lambda path: path == prefix or path.startswith(prefix.removesuffix("/") + "/")


@dataclass(frozen=True)
class Test:
    """A `RewriteCond`."""

    subject: str
    pattern: str
    negated: bool
    or_next: bool
    matches: Matcher | None

    @classmethod
    def read(cls, directive: Directive) -> "Test":
        subject, pattern, flags = _arguments(directive)
        negated, pattern = pattern.startswith("!"), pattern.removeprefix("!")
        ignore_case = bool(flags & {"nc", "nocase"})
        matches = None
        if pattern.startswith("=") and len(pattern) > 1:
            exact = "" if pattern == '=""' else re.escape(pattern[1:])
            matches = matching.expression(rf"\A{exact}\Z", directive, ignore_case=ignore_case)
        elif subject.lower() != "expr" and not pattern.startswith(("-", "<", ">")):
            matches = matching.expression(pattern, directive, ignore_case=ignore_case)
        return cls(subject, pattern, negated, bool(flags & {"or", "ornext"}), matches)

    def holds(self, variables: Mapping[str, str]) -> bool | None:
        """None where that depends on something that we do not know."""
        if self.subject in _ITS_FILE and self.pattern in _FILE_TESTS:
            return _FILE_TESTS[self.pattern] != self.negated
        names = [(match[1] or "").upper() for match in _VARIABLE.finditer(self.subject)]
        if self.matches is None or "\\" in self.subject or not all(name in variables for name in names):
            return None
        return self.matches(_VARIABLE.sub(lambda match: variables[match[1].upper()], self.subject)) != self.negated


@dataclass(frozen=True)
class Rewrite:
    """A `RewriteRule` with its conditions."""

    directive: Directive
    tests: Sequence[Test]
    matches: Matcher
    negated: bool
    substitution: str
    flags: frozenset[str]

    @classmethod
    def read(cls, directive: Directive, tests: Sequence[Test]) -> "Rewrite":
        pattern, substitution, flags = _arguments(directive)
        ignore_case = bool(flags & {"nc", "nocase"})
        matches = matching.expression(pattern.removeprefix("!"), directive, ignore_case=ignore_case)
        return cls(directive, tests, matches, pattern.startswith("!"), substitution, flags)

    def applies(self, relative_path: str, variables: Mapping[str, str]) -> bool | None:
        if self.matches(relative_path) == self.negated:
            return False
        certain = True
        alternatives: list[bool | None] = []
        for test in self.tests:
            alternatives.append(test.holds(variables))
            if not test.or_next:
                if all(result is False for result in alternatives):
                    return False
                certain = certain and any(alternatives)
                alternatives = []
        return certain or None


def diverts(rules: Sequence[Rewrite], relative_path: str, path: str, server: Mapping[str, str]) -> Hidden | None:
    variables = {
        **server,
        "REQUEST_URI": path,
        "REQUEST_METHOD": "GET",
        "THE_REQUEST": f"GET {quote(path, encoding='latin-1')} HTTP/1.1",
        # Anybody can ask for a file by its URL alone, with none of these.
        **dict.fromkeys(
            ["QUERY_STRING", "HTTP_REFERER", "HTTP_COOKIE", "HTTP:ACCEPT-ENCODING", "ENV:REDIRECT_STATUS"], ""
        ),
    }
    verdicts = (_run(rules, relative_path, {**variables, "HTTP_USER_AGENT": agent}) for agent in ("", "modoai"))
    return next(filter(None, verdicts), None)


def _run(rules: Sequence[Rewrite], relative_path: str, variables: Mapping[str, str]) -> Hidden | None:
    jumped = False
    for rule in rules:
        applies = rule.applies(relative_path, variables)
        jumped = jumped or bool(rule.flags & _JUMPS)
        if applies is False:
            continue
        if rule.substitution != "-" or not rule.flags <= _INERT:
            if applies and not jumped:
                return Hidden(f"{rule.directive} refuses or redirects it")
            hint = "" if "HTTPS" in variables else "; base_url would settle a test of the host or the scheme"
            return Hidden(f"{rule.directive} may refuse or redirect it{hint}", in_doubt=True)
        if applies and not jumped and rule.flags & _STOPS:
            break
    return None


def _arguments(directive: Directive) -> tuple[str, str, frozenset[str]]:
    match [match[match.lastindex or 0] for match in _WORD.finditer(directive.text)]:
        case [first, second]:
            return first, second, frozenset()
        case [first, second, flags, *_] if flags.startswith("[") and flags.endswith("]"):
            names = frozenset(flag.partition("=")[0].strip().lower() for flag in flags[1:-1].split(","))
            if names <= _FLAGS:
                return first, second, names
    raise Invalid(f"{directive} has bad arguments")
