"""Parses the commonly used part of Apache's expression language, as in `<If>` and `Require expr`."""

import fnmatch
import re
from collections.abc import Callable
from dataclasses import dataclass

from modoai.filters.audience import Condition
from modoai.filters.htaccess import filetests, logic, matching
from modoai.filters.htaccess.matching import Pattern
from modoai.filters.htaccess.request import Request, matches
from modoai.filters.htaccess.syntax import Directive, Invalid

Test = Callable[[Request], Condition]

_TOKEN = re.compile(
    r"""'(?:\\.|[^'\\])*' | "(?:\\.|[^"\\])*" | %\{[^{}]*\} | /(?:\\.|[^/\\])*/i? | m([#!|,;:^%]).*?\1i?
    | && | \|\| | [=!][=~] | [<>]= | -?\w+ | \S""",
    re.VERBOSE,
)
_FUNCTIONS = {"req": "HTTP", "http": "HTTP", "req_novary": "HTTP", "reqenv": "ENV", "env": "ENV"}


@dataclass(frozen=True, eq=False)
class Expression:
    written_at: str
    evaluate: Test


class _Unsupported(Exception):
    """The expression has a mistake, or uses a part of the language that we do not read."""


def read(source: str, directive: Directive) -> Expression:
    """Parses an expression. One that we cannot parse evaluates to an unknown condition."""
    try:
        return Expression(str(directive), _ExpressionParser(source, directive).parse())
    except (_Unsupported, Invalid, RecursionError):
        return Expression(str(directive), lambda request: logic.unknown(f"the expression {source} is not understood"))


class _ExpressionParser:
    def __init__(self, source: str, directive: Directive) -> None:
        self._tokens = [token[0] for token in _TOKEN.finditer(source)]
        self._directive = directive

    def parse(self) -> Test:
        test = self._disjunction()
        if self._tokens:
            raise _Unsupported
        return test

    def _next(self) -> str:
        if not self._tokens:
            raise _Unsupported
        return self._tokens.pop(0)

    def _accept(self, *expected: str) -> bool:
        """Consumes the next token if it is one of those expected, and returns whether it was."""
        found = bool(self._tokens) and self._tokens[0] in expected
        if found:
            self._next()
        return found

    def _expect(self, expected: str) -> None:
        if not self._accept(expected):
            raise _Unsupported

    def _disjunction(self) -> Test:
        tests = [self._conjunction()]
        while self._accept("||", "or"):
            tests.append(self._conjunction())
        return lambda request: logic.any_of(*(test(request) for test in tests))

    def _conjunction(self) -> Test:
        tests = [self._term()]
        while self._accept("&&", "and"):
            tests.append(self._term())
        return lambda request: logic.all_of(*(test(request) for test in tests))

    def _term(self) -> Test:
        if self._accept("!", "not"):
            return _negated(self._term())
        if self._accept("("):
            inner = self._disjunction()
            self._expect(")")
            return inner
        if self._accept("true"):
            return lambda request: logic.TRUE
        if self._accept("false"):
            return lambda request: logic.FALSE
        if self._tokens and self._tokens[0].startswith("-"):
            return self._unary(self._next())
        return self._comparison(self._word(), self._next())

    def _unary(self, operator: str) -> Test:
        if operator == "-R":
            return self._in_network()
        subject = self._word()
        if operator in ("-n", "-z"):
            return _matching(subject, Pattern("." if operator == "-n" else r"\A\Z"))
        if operator in filetests.TESTS:
            return lambda request: request.test_file(operator, request.expand(subject))
        raise _Unsupported

    def _comparison(self, subject: str, operator: str) -> Test:
        match operator:
            case "==" | "=" | "!=":
                test = _matching(subject, Pattern.exactly(self._literal()))
            case "=~" | "!~":
                test = _matching(subject, self._regular_expression())
            case "-strmatch" | "-strcmatch":
                wildcard = self._literal()
                if "[" in wildcard:
                    raise _Unsupported
                test = _matching(subject, Pattern(r"\A" + fnmatch.translate(wildcard), operator == "-strcmatch"))
            case "in" | "-in":
                test = _matching(subject, Pattern("|".join(Pattern.exactly(each).source for each in self._list())))
            case "-ipmatch" if subject == "%{REMOTE_ADDR}":
                test = self._in_network()
            case _ if re.fullmatch(r"[<>]=?|-?(eq|ne|lt|le|gt|ge)", operator):
                reason = f"the comparison {subject} {operator} {self._word()} is not understood"
                return lambda request: logic.unknown(reason)
            case _:
                raise _Unsupported
        return _negated(test) if operator.startswith("!") else test

    def _in_network(self) -> Test:
        condition = ("ip", (matching.network(self._literal(), self._directive),))
        return lambda request: condition

    def _word(self) -> str:
        """Reads a string, a variable or a function call, and returns it as a template for `Request.expand`."""
        token = self._next()
        if token.lower() in _FUNCTIONS:
            self._expect("(")
            name = self._literal()
            self._expect(")")
            return f"%{{{_FUNCTIONS[token.lower()]}:{name}}}"
        if token.startswith("%{") or token.isdigit():
            return token
        if len(token) > 1 and token[0] in "'\"" and "\\" not in token:
            return token[1:-1]
        raise _Unsupported

    def _literal(self) -> str:
        word = self._word()
        if re.search(r"%\{|\$\d", word):
            raise _Unsupported
        return word

    def _list(self) -> list[str]:
        self._expect("{")
        words = [self._literal()]
        while self._accept(","):
            words.append(self._literal())
        self._expect("}")
        return words

    def _regular_expression(self) -> Pattern:
        found = re.fullmatch(r"(?:m|(?=/))(\W)(.*)\1(i?)", self._next())
        # Apache ends the expression at the first delimiter, even at one that follows a backslash.
        if not found or found[1] in found[2]:
            raise _Unsupported
        return Pattern.read(found[2], self._directive, ignore_case=bool(found[3]))


def _matching(subject: str, pattern: Pattern) -> Test:
    return lambda request: matches(request.expand(subject), pattern)


def _negated(test: Test) -> Test:
    return lambda request: logic.negate(test(request))
