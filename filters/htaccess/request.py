"""Apache's variables during a GET of one file, by a caller who is not known yet.

A file is judged once for all callers. So a header's value is left as a gap in a text, and a test of such a
text becomes a condition, which the file's audience decides later for each caller.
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

MAX_CHOICES = 64


class Gap(NamedTuple):
    kind: str
    """Either "caller", for what `Caller.variable` gives, or "unknown"."""
    name: str


Text = tuple[str | Gap, ...]
Choices = Sequence[tuple[Condition, Text]]
"""The values that a text may have, each with the condition under which it has it."""

_HOST_GAPS = (Gap("caller", "HTTP:host"), Gap("caller", "SERVER_NAME"))
_ORIGIN_NAMES = (*ORIGIN_VARIABLES, "HTTP:host", "HTTP:x-forwarded-proto", "HTTP:x-forwarded-ssl", "HTTP:cf-visitor")
_CONSTANTS = {
    "REQUEST_METHOD": "GET",
    "QUERY_STRING": "",
    "PATH_INFO": "",
    "IS_SUBREQ": "false",
    "SERVER_PROTOCOL": "HTTP/1.1",
    # These choose among forms of one file. A harvester's are meant for the endpoint's response, and not for the file.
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
_OWN_FILE = {"-e": TRUE, "-f": TRUE, "-d": FALSE}


class Setter(Protocol):
    """A directive that sets environment variables before access is checked."""

    def apply(self, request: "Request") -> None: ...


@dataclass(frozen=True)
class ServerConfig:
    """What is the same for all files of a site."""

    origin: Mapping[str, str]
    """The variables that `base_url` settles. Without it, the caller's request settles them."""
    base_path: str
    files: FileTests
    decided: dict[object, Condition] = field(default_factory=dict)
    """The outcome of each rule's tests, if they are the same for all files."""


@dataclass
class Request:
    server: ServerConfig
    path: str
    """The URL's path."""
    filename: str
    folder: str
    """The path in the site of the file's folder."""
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
        """Most rules read no environment variable, so this waits for the first that does."""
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
        """The last assignment that applies to a caller gives the value."""
        values, none_later = [], TRUE
        for value, run in groupby(reversed(self._assignments[name.lower()]), key=lambda assignment: assignment[1]):
            applies = logic.any_of(*(condition for condition, _ in run))
            values.append((logic.all_of(none_later, applies), value))
            none_later = logic.all_of(none_later, logic.negate(applies))
        return [*values, (none_later, None)]

    def variable(self, name: str) -> Choices:
        name = canonical(name)
        if name.startswith("ENV:"):
            if self.may_assign(name[4:]):
                return [(condition, value or ()) for condition, value in self._values(name[4:])]
            if name.startswith("ENV:REDIRECT_"):  # Apache sets these only after it has rewritten a request.
                return [(TRUE, ())]
            name = "HTTPS" if name == "ENV:HTTPS" else name
        return [(TRUE, (self._plain_variable(name),))]

    def _plain_variable(self, name: str) -> str | Gap:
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
        return Gap("caller" if _is_the_callers(name) else "unknown", name)

    def expand(self, template: str, groups: Mapping[str, Sequence[str]] = {}) -> Choices:
        """Fill in each `%{NAME}`. `groups` has what `$1` and `%1` refer to, by their first character."""
        choices: Choices = [(TRUE, ())]
        for piece in _pieces(template):
            values = self._expand_piece(piece, groups)
            choices = [
                (both, text + more)
                for condition, text in choices
                for other, more in values
                if (both := logic.all_of(condition, other)) != FALSE
            ]
            if len(choices) > MAX_CHOICES:
                return [(TRUE, (Gap("unknown", template),))]
        return choices

    def _expand_piece(self, piece: str, groups: Mapping[str, Sequence[str]]) -> Choices:
        value: str | Gap
        if not _REFERENCE.fullmatch(piece):
            value = Gap("unknown", piece) if "%{" in piece else piece
        elif piece.startswith("%{"):
            return self.variable(piece[2:-1])
        elif piece.startswith("\\"):
            value = piece[1]
        elif piece[0] in groups:
            found, number = groups[piece[0]], int(piece[1])
            value = found[number] if number < len(found) else ""
        else:
            value = Gap("unknown", piece)
        return [(TRUE, (value,))]

    def test_file(self, test: str, choices: Choices) -> Condition:
        return for_each(choices, lambda text: self._test_file(test, text))

    def _test_file(self, test: str, text: Text) -> Condition:
        files, path = self.server.files, known_value(text)
        if path is None:
            return self._test_path_with_gaps(test, text)
        if re.sub("//+", "/", path) in (self.filename, files.document_root + self.path):
            if test == "-s":
                return logic.constant(not self.is_empty)
            if test in _OWN_FILE:
                return _OWN_FILE[test]
        return files.test(test, path, self.folder)

    def _test_path_with_gaps(self, test: str, text: Text) -> Condition:
        """A page cache has a folder for each host name, so the test is made for each folder that is there."""
        at = next(at for at, part in enumerate(text) if isinstance(part, Gap))
        start, gap, rest = known_value(text[:at]) or "", text[at], known_value(text[at + 1 :])
        files, parent = self.server.files, start[: start.rfind("/") + 1]
        if parent and files.test("-d", parent, self.folder) == FALSE:
            return FALSE
        if gap in _HOST_GAPS and start == parent and rest and rest.startswith("/"):
            hosts = files.names_in(parent, self.folder)
            if hosts is not None:
                found = ((host, files.test(test, parent + host + rest, self.folder)) for host in hosts)
                return logic.any_of(
                    *(logic.all_of(there, _matches((gap,), Pattern.exactly(host))) for host, there in found)
                )
        return logic.unknown("the name of a tested file is not known")


def for_each(choices: Choices, test: Callable[[Text], Condition]) -> Condition:
    """The outcome of a test of a text, whichever of its values it has."""
    outcomes = [test(text) for _, text in choices]
    if all(outcome == outcomes[0] for outcome in outcomes):
        return outcomes[0]
    return logic.any_of(*(logic.all_of(when, outcome) for (when, _), outcome in zip(choices, outcomes, strict=True)))


def matches(choices: Choices, pattern: Pattern) -> Condition:
    return for_each(choices, lambda text: _matches(text, pattern))


def _matches(text: Text, pattern: Pattern) -> Condition:
    for part in text:
        if isinstance(part, Gap) and part.kind == "unknown":
            return logic.unknown(f"the value of {part.name} is not known")
        if part == filetests.UNKNOWN_ROOT:
            return logic.unknown("the value of DOCUMENT_ROOT is not known")
    value = known_value(text)
    if value is None:
        return ("matches", text, pattern.source, pattern.ignore_case)
    return logic.constant(pattern.groups(value))


def known_value(text: Text) -> str | None:
    """None if the text has a gap."""
    known = [part for part in text if isinstance(part, str)]
    return "".join(known) if len(known) == len(text) else None


def only_value(choices: Choices) -> str | None:
    """None unless the value is known, and the same for all callers."""
    return known_value(choices[0][1]) if len(choices) == 1 else None


@lru_cache(maxsize=4096)
def canonical(name: str) -> str:
    if name.upper().startswith(("HTTP:", "REQ:")):
        return "HTTP:" + name.partition(":")[2].lower().replace("_", "-")
    return _ALIASES.get(name.upper(), name.upper())


def _is_the_callers(name: str) -> bool:
    return name.startswith("HTTP:") or name == "REMOTE_ADDR" or name in ORIGIN_VARIABLES


@lru_cache(maxsize=4096)
def _pieces(template: str) -> tuple[str, ...]:
    return tuple(filter(None, _REFERENCE.split(template)))


def is_same_for_all_files(template: str) -> bool:
    names = [canonical(piece[2:-1]) for piece in _pieces(template) if _REFERENCE.fullmatch(piece)]
    return all(name in _CONSTANTS or _is_the_callers(name) for name in names)


def names_the_origin(template: str) -> bool:
    """Whether a text has a variable for the host, the scheme or the port."""
    return any(canonical(name) in _ORIGIN_NAMES for name in re.findall(r"%\{([^{}]*)\}", template))
