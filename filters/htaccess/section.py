"""What one `.htaccess` file, or one `<Files>` or `<If>` section of it, says."""

import operator
import re
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import NamedTuple

from modoai.filters.audience import Condition
from modoai.filters.hidden import Hidden
from modoai.filters.htaccess import (
    expressions,
    handlers,
    harmless,
    logic,
    matching,
    redirects,
    require,
    rewrite,
    setenvif,
    syntax,
)
from modoai.filters.htaccess.expressions import Expression
from modoai.filters.htaccess.logic import FALSE, TRUE
from modoai.filters.htaccess.matching import Matcher
from modoai.filters.htaccess.redirects import Redirect
from modoai.filters.htaccess.syntax import Directive, Invalid

_SETTINGS = {
    "authtype": ".+",
    "authname": ".*",
    "authuserfile": ".+",
    "authgroupfile": ".+",
    "authbasicprovider": "file",
    "authmerging": "off|and|or",
    "indexignorereset": "on|off",
    "xbithack": "off",
}
_OPTION = re.compile(
    r"[+-]?(all|none|indexes|includes|includesnoexec|followsymlinks|symlinksifownermatch|execcgi|multiviews)"
)
_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_TESTS_OF_THE_SERVER = ("<ifmodule", "<ifversion", "<ifdefine", "<iffile", "<ifdirective", "<ifsection")
_ACCESS = ("require", "order", "allow", "deny", "satisfy", "authmerging", *require.CONTAINERS)
_OPENS_TO_ALL = ("require all granted", "allow from all", "satisfy any", "order deny,allow")
_IDLE_REWRITE_OPTIONS = re.compile(r"allownoslash|allowanyuri|mergebase|ignorecontextinfo|maxredirects=\d+")


@dataclass
class Rewriting:
    """Any directive of mod_rewrite starts a new list of rules, in place of the inherited one."""

    engine: Condition | None = None
    is_certain: bool = False
    """False if all its directives are in blocks that Apache may skip. The inherited rules may then hold too."""
    options: set[str] | None = None
    rules: list[rewrite.Rewrite] = field(default_factory=list)
    pending: list[rewrite.Test] = field(default_factory=list)


class Branch(NamedTuple):
    """An `<If>`, `<ElseIf>` or `<Else>` section."""

    directive: Directive
    test: Expression
    section: "Section"


@dataclass(eq=False)
class Section:
    settings: dict[str, str] = field(default_factory=dict)
    requirements: list[Condition] = field(default_factory=list)
    hosts: require.Hosts | None = None
    origin: str = ""
    """Where the first access rule stands."""
    options: list[list[str]] = field(default_factory=list)
    handlers: dict[tuple[str, str], Hidden | None] = field(default_factory=dict)
    redirects: list[Redirect] = field(default_factory=list)
    setters: list[setenvif.SetEnvIf] = field(default_factory=list)
    choices: list[list[Branch]] = field(default_factory=list)
    """Each `<If>` with its `<ElseIf>` and `<Else>` sections."""
    ignored: list[tuple[Matcher, Hidden]] = field(default_factory=list)
    rewriting: Rewriting | None = None
    files: list[tuple[Matcher, "Section"]] = field(default_factory=list)
    doubt: Hidden | None = None
    """Set by a directive that is valid and may restrict, but that we cannot decide."""

    @property
    def is_empty(self) -> bool:
        """Whether it says nothing that bears on who gets a file."""
        return not any(vars(self).values())


@lru_cache(maxsize=4096)
def read(text: str, file: str) -> Section | Hidden:
    try:
        return _section(syntax.parse(text, file), in_files=False)
    except Invalid as error:
        return Hidden(str(error), in_doubt=True)


def _section(directives: list[Directive], *, in_files: bool, in_force: Condition = TRUE) -> Section:
    reader = _Reader(Section(), in_files, in_force)
    reader.section.requirements = reader.read_all(directives, for_get=True)
    if reader.section.requirements:
        require.combine("any", reader.section.requirements, Directive("require", "", reader.section.origin))
    return reader.section


@dataclass
class _Reader:
    section: Section
    in_files: bool
    """Whether this is the inside of a `<Files>` or an `<If>` section."""
    in_force: Condition
    """True, or unknown inside a block that Apache may skip, such as `<IfModule>` for an optional module."""

    def read_all(self, directives: list[Directive], *, for_get: bool) -> list[Condition]:
        """Returns the requirements, which nest. All else goes straight into the section."""
        if self.in_force == TRUE:
            return [condition for directive in directives for condition in self._read(directive, for_get)]
        for directive in directives:
            try:
                self._read_uncertain(directive, for_get)
            except Invalid as error:
                self._doubt(str(error))
        return []

    def _read_uncertain(self, directive: Directive, for_get: bool) -> None:
        """Take from a directive that Apache may skip all that could restrict, and nothing that could admit."""
        section, name = self.section, directive.name
        if name in _ACCESS or name in _SETTINGS:
            if for_get and " ".join([name, *directive.words]).lower() not in _OPENS_TO_ALL:
                self._doubt(f"{directive} may restrict access")
        elif name == "options":
            words = _options(directive)
            replaces_all = not any(word.startswith(("+", "-")) for word in words)
            if {"-all", "-followsymlinks"} & set(words) or (
                replaces_all and not {"all", "followsymlinks"} & set(words)
            ):
                section.options.append(["-followsymlinks"])
        elif name in handlers.NAMES:
            for key, verdict in handlers.read(directive).items():
                if verdict and not section.handlers.get(key):
                    section.handlers[key] = self._in_doubt(verdict.reason)
        elif not harmless.is_harmless_if_loaded(directive):
            self._read(directive, for_get)

    def _in_doubt(self, reason: str) -> Hidden:
        return Hidden(", and ".join([reason, *logic.unknowns_in(self.in_force)]), in_doubt=True)

    def _doubt(self, reason: str) -> None:
        self.section.doubt = self.section.doubt or self._in_doubt(reason)

    def _read(self, directive: Directive, for_get: bool) -> list[Condition]:
        section, name = self.section, directive.name
        if name in _ACCESS:
            section.origin = section.origin or directive.where
        match name:
            case "require":
                condition = require.read_line(directive)
                if for_get:
                    return [condition]
                return [("not", require.OTHER_METHODS) if condition[0] == "not" else require.OTHER_METHODS]
            case "<requireall" | "<requireany" | "<requirenone":
                if any(each.name in _TESTS_OF_THE_SERVER and _holds(each) is None for each in directive.children):
                    self._doubt(f"{directive} has a block that Apache may skip")
                inner = self.read_all(directive.children, for_get=for_get)
                return [require.combine(require.CONTAINERS[name], inner, directive)]
            case "order" | "allow" | "deny" | "satisfy":
                section.hosts = section.hosts or require.Hosts()
                (section.hosts if for_get else require.Hosts()).read(directive)
            case "<limit" | "<limitexcept" if directive.text.isupper() and (
                name == "<limitexcept" or "TRACE" not in directive.words
            ):
                names_get = bool({"GET", "HEAD"} & set(directive.words))
                return self.read_all(directive.children, for_get=for_get and names_get == (name == "<limit"))
            case _ if name in _TESTS_OF_THE_SERVER:
                holds = _holds(directive)
                if holds is None:
                    self._read_uncertain_block(directive, for_get)
                elif holds:
                    return self.read_all(directive.children, for_get=for_get)
            case "<if" | "<elseif" | "<else" if for_get:
                self._read_branch(directive)
            case "<files" | "<filesmatch" if for_get and not self.in_files:
                inside = _section(directive.children, in_files=True, in_force=self.in_force)
                section.files.append((_file_matcher(directive), inside))
            case "<files" | "<filesmatch" if for_get:
                if not _section(directive.children, in_files=True, in_force=self.in_force).is_empty:
                    self._doubt(f"{directive} lies inside another section")
            case _:
                self._read_setting(directive)
        return []

    def _read_uncertain_block(self, block: Directive, for_get: bool) -> None:
        in_force = logic.unknown(f"{block} {block.text} cannot be decided here")
        # A module's own directives give 500 in a block for the case that it is missing.
        if block.name == "<ifmodule" and block.text.startswith("!"):
            for each in block.children:
                if harmless.is_harmless_if_loaded(each) and not harmless.is_harmless(each):
                    self._doubt(f"{each} needs a module that may be missing")
        waiting = self._waiting_conditions()
        replace(self, in_force=in_force).read_all(block.children, for_get=for_get)
        if self._waiting_conditions() != waiting:
            self._doubt(f"{block} separates a RewriteCond from its rule")

    def _waiting_conditions(self) -> list[rewrite.Test]:
        return list(self.section.rewriting.pending) if self.section.rewriting else []

    def _read_branch(self, directive: Directive) -> None:
        choices, words = self.section.choices, directive.words
        if directive.name == "<if":
            choices.append([])
        if not choices or bool(words) == (directive.name == "<else"):
            raise Invalid(f"{directive} lacks its expression, or the <If> before it")
        source = words[0] if len(words) == 1 else directive.text or "true"
        inside = _section(directive.children, in_files=True, in_force=self.in_force)
        choices[-1].append(Branch(directive, expressions.read(source, directive), inside))

    def _read_setting(self, directive: Directive) -> None:
        section, name, words = self.section, directive.name, directive.words
        if name in _SETTINGS and len(words) == 1 and re.fullmatch(_SETTINGS[name], words[0], re.IGNORECASE):
            section.settings[name] = words[0]
        elif name == "options":
            section.options.append(_options(directive))
        elif name in handlers.NAMES:
            section.handlers.update(handlers.read(directive))
        elif name in redirects.NAMES:
            section.redirects.append(redirects.read(directive, self.in_force))
        elif name in setenvif.NAMES:
            setenvif.append(section.setters, setenvif.read(directive, self.in_force))
        elif name == "indexignore" and words and not self.in_files:
            for word in words:
                matcher = matching.wildcard(word.rpartition("/")[2], sets=False)
                section.ignored.append((matcher, Hidden(f"{directive} {word}")))
        elif name.startswith("rewrite") and not self.in_files:
            self._read_rewrite(directive)
        elif name in ("rewriteengine", "rewritebase", "rewritecond", "rewriterule"):
            self._doubt(f"{directive} lies inside <Files> or <If>, where we do not follow it")
        elif not harmless.is_harmless(directive):
            raise Invalid(f"{directive} is not understood")

    def _read_rewrite(self, directive: Directive) -> None:
        rewriting = self.section.rewriting = self.section.rewriting or Rewriting()
        is_certain = self.in_force == TRUE
        rewriting.is_certain |= is_certain
        match directive.name, [word.lower() for word in directive.words]:
            case "rewriteengine", ["on"]:
                rewriting.engine = logic.any_of(rewriting.engine or FALSE, self.in_force)
            case "rewriteengine", ["off"]:
                if is_certain:
                    rewriting.engine = FALSE
            case "rewriteoptions", [option] if _IDLE_REWRITE_OPTIONS.fullmatch(option):
                pass
            case "rewritebase", [base] if base.startswith("/"):
                pass
            case "rewriteoptions", ["inherit" | "inheritbefore" as option]:
                rewriting.options = {option}
            case "rewritecond", _:
                rewriting.pending.append(rewrite.Test.read(directive))
            case "rewriterule", _:
                rewriting.rules.append(rewrite.Rewrite.read(directive, rewriting.pending, self.in_force))
                rewriting.pending = []
            case _:
                raise Invalid(f"{directive} is not understood")


def _holds(container: Directive) -> bool | None:
    """Whether a test of Apache's modules or version is true, or None if that depends on the server."""
    negated, words = container.text.startswith("!"), syntax.split(container.text.removeprefix("!"))
    match container.name, words:
        case "<ifmodule", [module] if module in harmless.LOADED | harmless.RETIRED:
            return (module in harmless.LOADED) != negated
        case "<ifversion", [comparison, version] if comparison in _COMPARISONS:
            if re.fullmatch(r"\d+(\.\d+){0,2}", version, re.ASCII):
                wanted = tuple(map(int, version.split(".")))
                answers = {_COMPARISONS[comparison](ours, wanted) for ours in ((2, 4, 1), (2, 4, 999))}
                return answers.pop() != negated if len(answers) == 1 else None
    return None


def _file_matcher(container: Directive) -> Matcher:
    match container.name, container.words:
        case ("<filesmatch", [pattern]) | ("<files", ["~", pattern]):
            return matching.expression(pattern, container)
        case "<files", [pattern]:
            return matching.wildcard(pattern)
    raise Invalid(f"{container} needs one pattern")


def _options(directive: Directive) -> list[str]:
    words = [word.lower() for word in directive.words]
    signed = [word[:1] in "+-" for word in words]
    starts_afresh = words[:1] in (["all"], ["none"])
    if not all(map(_OPTION.fullmatch, words)) or len(set(signed[starts_afresh:])) > 1:
        raise Invalid(f"{directive} {directive.text} is not understood")
    return words
