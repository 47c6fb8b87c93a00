"""Apache's variables during a GET of one file, by a caller who is not known yet.

A file's rules are evaluated once for all callers. So a text that uses a header gets a Placeholder for its value.
A test of such a text becomes a condition, which the file's audience evaluates later for each caller.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import groupby
from typing import NamedTuple, Protocol
from urllib.parse import quote

from modoai.filters.audience import Condition
from modoai.filters.caller import ORIGIN_VARIABLES
from modoai.filters.htaccess import filetests, logic
from modoai.filters.htaccess.filetests import FileTests
from modoai.filters.htaccess.logic import FALSE, TRUE
from modoai.filters.htaccess.matching import Pattern

MAX_POSSIBLE_VALUES = 64


class Placeholder(NamedTuple):
    """A part of a text whose value is not known while the file's rules are evaluated."""

    kind: str
    """Either "caller", if `Caller.variable` will supply the value, or "unknown"."""
    name: str


Text = tuple[str | Placeholder, ...]
PossibleValues = Sequence[tuple[Condition, Text]]
"""The values that a text may have, each with the condition under which it has it."""

_HOST_PLACEHOLDERS = (Placeholder("caller", "HTTP:host"), Placeholder("caller", "SERVER_NAME"))
_ORIGIN_NAMES = (*ORIGIN_VARIABLES, "HTTP:host", "HTTP:x-forwarded-proto", "HTTP:x-forwarded-ssl", "HTTP:cf-visitor")
_CONSTANTS = {
    "REQUEST_METHOD": "GET",
    "QUERY_STRING": "",
    "PATH_INFO": "",
    "IS_SUBREQ": "false",
    "SERVER_PROTOCOL": "HTTP/1.1",
    # These headers choose among forms of a file. A harvester sends them for the OAI-PMH response, so we ignore them.
    "HTTP:accept": "",
    "HTTP:accept-encoding": "",
}
_NAMED_HEADERS = ("ACCEPT", "COOKIE", "FORWARDED", "HOST", "PROXY_CONNECTION", "REFERER", "USER_AGENT")
_ALIASES = {
    **{f"HTTP_{name}": "HTTP:" + name.lower().replace("_", "-") for name in _NAMED_HEADERS},
    "CONN_REMOTE_ADDR": "REMOTE_ADDR",
    "REMOTE_HOST": "REMOTE_ADDR",  # Apache looks up no names here, unless HostnameLookups is on.
    "DOCUMENT_URI": "REQUEST_URI",
    "SCRIPT_FILENAME": "REQUEST_FILENAME",
    "CONTEXT_DOCUMENT_ROOT": "DOCUMENT_ROOT",
}
_REFERENCE = re.compile(r"(\\.|%\{[^{}]*\}|[%$]\d)", re.DOTALL)
_REQUESTED_FILE_OUTCOMES = {"-e": TRUE, "-f": TRUE, "-d": FALSE}


class Setter(Protocol):
    """A directive that sets environment variables before access is checked."""

    def apply(self, request: "Request") -> None: ...


@dataclass(frozen=True)
class ServerConfig:
    """The part of a request that is the same for all files of a site."""

    origin: Mapping[str, str]
    """The variables for the scheme, host and port in `base_url`. If it is not set, they come from each caller."""
    base_path: str
    files: FileTests
    cached_outcomes: dict[object, Condition] = field(default_factory=dict)
    """The outcome of the tests of each rule whose tests do not depend on the file."""


@dataclass
class Request:
    server: ServerConfig
    path: str
    """The URL's path."""
    filename: str
    folder: str
    """The file's folder, as a path in the site."""
    is_empty: bool
    setters: Sequence[Setter] = ()
    _assignments: dict[str, list[tuple[Condition, Text | None]]] = field(default_factory=dict)

    def assign(self, name: str, condition: Condition, value: Text | None) -> None:
        """Set an environment variable for the callers who meet `condition`. None removes it."""
        self._run_setters()
        assignments = self._assignments.setdefault(name.lower(), [])
        if condition != FALSE:
            assignments.append((condition, value))

    def _run_setters(self) -> None:
        """Runs the setters once. This is put off until a rule needs an environment variable, which most never do."""
        setters, self.setters = self.setters, ()
        for setter in setters:
            setter.apply(self)

    def may_assign(self, name: str) -> bool:
        self._run_setters()
        return name.lower() in self._assignments

    def is_set(self, name: str) -> Condition:
        if not self.may_assign(name):
            return logic.unknown(f"no .htaccess sets the variable {name}")
        return logic.any_of(*(condition for condition, value in self._values(name) if value is not None))

    def _values(self, name: str) -> list[tuple[Condition, Text | None]]:
        """Returns a variable's possible values, with None for unset. A caller's last assignment wins."""
        values = []
        none_later = TRUE
        for value, run in groupby(reversed(self._assignments[name.lower()]), key=lambda assignment: assignment[1]):
            applies = logic.any_of(*(condition for condition, _ in run))
            values.append((logic.all_of(none_later, applies), value))
            none_later = logic.all_of(none_later, logic.negate(applies))
        return [*values, (none_later, None)]

    def variable(self, name: str) -> PossibleValues:
        name = canonical(name)
        if name.startswith("ENV:"):
            if self.may_assign(name[4:]):
                return [(condition, value or ()) for condition, value in self._values(name[4:])]
            if name.startswith("ENV:REDIRECT_"):  # Apache sets these only after it has rewritten a request.
                return [(TRUE, ())]
            name = "HTTPS" if name == "ENV:HTTPS" else name
        return [(TRUE, (self._plain_variable(name),))]

    def _plain_variable(self, name: str) -> str | Placeholder:
        match name:
            case "REQUEST_URI":
                return self.path
            case "REQUEST_FILENAME":
                return self.filename
            case "DOCUMENT_ROOT":
                return self.server.files.document_root
            case "THE_REQUEST":
                return f"GET {quote(self.path, encoding='latin-1')} HTTP/1.1"
        if name.startswith("HTTP_"):  # Apache has no such variable. Those that it has are among the aliases.
            return ""
        known = _CONSTANTS.get(name, self.server.origin.get(name))
        if known is not None:
            return known
        return Placeholder("caller" if _comes_from_caller(name) else "unknown", name)

    def expand(self, template: str, groups: Mapping[str, Sequence[str]] = {}) -> PossibleValues:
        """Replaces each `%{NAME}`, `$1` and `%1`. `groups` has the regex groups for the last two, under "$" and "%"."""
        possible: PossibleValues = [(TRUE, ())]
        for piece in _pieces(template):
            values = self._expand_piece(piece, groups)
            possible = [
                (both, text + more)
                for condition, text in possible
                for other, more in values
                if (both := logic.all_of(condition, other)) != FALSE
            ]
            if len(possible) > MAX_POSSIBLE_VALUES:
                return [(TRUE, (Placeholder("unknown", template),))]
        return possible

    def _expand_piece(self, piece: str, groups: Mapping[str, Sequence[str]]) -> PossibleValues:
        value: str | Placeholder
        if not _REFERENCE.fullmatch(piece):
            value = Placeholder("unknown", piece) if "%{" in piece else piece
        elif piece.startswith("%{"):
            return self.variable(piece[2:-1])
        elif piece.startswith("\\"):
            value = piece[1]
        elif piece[0] in groups:
            found = groups[piece[0]]
            number = int(piece[1])
            value = found[number] if number < len(found) else ""
        else:
            value = Placeholder("unknown", piece)
        return [(TRUE, (value,))]

    def test_file(self, test: str, possible: PossibleValues) -> Condition:
        return for_each(possible, lambda text: self._test_file(test, text))

    def _test_file(self, test: str, text: Text) -> Condition:
        files = self.server.files
        path = known_value(text)
        if path is None:
            return self._test_path_with_placeholders(test, text)
        if re.sub("//+", "/", path) in (self.filename, files.document_root + self.path):
            if test == "-s":
                return logic.constant(not self.is_empty)
            if test in _REQUESTED_FILE_OUTCOMES:
                return _REQUESTED_FILE_OUTCOMES[test]
        return files.test(test, path, self.folder)

    def _test_path_with_placeholders(self, test: str, text: Text) -> Condition:
        """Tests a path that depends on the caller.

        Only one form is understood: a page cache with a folder for each host name. Each of those folders is tested.
        """
        index = next(index for index, part in enumerate(text) if isinstance(part, Placeholder))
        start = known_value(text[:index]) or ""
        placeholder = text[index]
        rest = known_value(text[index + 1 :])
        files = self.server.files
        parent = start[: start.rfind("/") + 1]
        if parent and files.test("-d", parent, self.folder) == FALSE:
            return FALSE
        if placeholder in _HOST_PLACEHOLDERS and start == parent and rest and rest.startswith("/"):
            hosts = files.names_in(parent, self.folder)
            if hosts is not None:
                found = ((host, files.test(test, parent + host + rest, self.folder)) for host in hosts)
                return logic.any_of(
                    *(logic.all_of(exists, _matches((placeholder,), Pattern.exactly(host))) for host, exists in found)
                )
        return logic.unknown("the name of a tested file is not known")


def for_each(possible: PossibleValues, test: Callable[[Text], Condition]) -> Condition:
    """Applies a test to each possible value of a text, and combines the outcomes into one condition."""
    outcomes = [test(text) for _, text in possible]
    if all(outcome == outcomes[0] for outcome in outcomes):
        return outcomes[0]
    return logic.any_of(*(logic.all_of(when, outcome) for (when, _), outcome in zip(possible, outcomes, strict=True)))


def matches(possible: PossibleValues, pattern: Pattern) -> Condition:
    return for_each(possible, lambda text: _matches(text, pattern))


def _matches(text: Text, pattern: Pattern) -> Condition:
    for part in text:
        if isinstance(part, Placeholder) and part.kind == "unknown":
            return logic.unknown(f"the value of {part.name} is not known")
        if part == filetests.UNKNOWN_ROOT:
            return logic.unknown("the value of DOCUMENT_ROOT is not known")
    value = known_value(text)
    if value is None:
        return ("matches", text, pattern.source, pattern.ignore_case)
    return logic.constant(pattern.groups(value))


def known_value(text: Text) -> str | None:
    """Returns the text as a string, or None if it has a placeholder."""
    known = [part for part in text if isinstance(part, str)]
    return "".join(known) if len(known) == len(text) else None


def only_value(possible: PossibleValues) -> str | None:
    """Returns the value if it is known and the same for all callers, and otherwise None."""
    return known_value(possible[0][1]) if len(possible) == 1 else None


@lru_cache(maxsize=4096)
def canonical(name: str) -> str:
    """Returns the one spelling that we use for a variable, such as `HTTP:user-agent` for `HTTP_USER_AGENT`."""
    if name.upper().startswith(("HTTP:", "REQ:")):
        return "HTTP:" + name.partition(":")[2].lower().replace("_", "-")
    return _ALIASES.get(name.upper(), name.upper())


def _comes_from_caller(name: str) -> bool:
    return name.startswith("HTTP:") or name == "REMOTE_ADDR" or name in ORIGIN_VARIABLES


@lru_cache(maxsize=4096)
def _pieces(template: str) -> tuple[str, ...]:
    return tuple(filter(None, _REFERENCE.split(template)))


def is_same_for_all_files(template: str) -> bool:
    names = [canonical(piece[2:-1]) for piece in _pieces(template) if _REFERENCE.fullmatch(piece)]
    return all(name in _CONSTANTS or _comes_from_caller(name) for name in names)


def mentions_origin(template: str) -> bool:
    """Whether a text uses a variable for the host, the scheme or the port."""
    return any(canonical(name) in _ORIGIN_NAMES for name in re.findall(r"%\{([^{}]*)\}", template))
