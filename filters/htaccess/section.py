"""What one `.htaccess` file, or one `<Files>` section of it, says."""

import operator
import re
from dataclasses import dataclass, field
from functools import lru_cache

from modoai.filters.audience import Condition
from modoai.filters.hidden import Hidden
from modoai.filters.htaccess import handlers, harmless, matching, require, rewrite, syntax
from modoai.filters.htaccess.matching import Matcher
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
_UNDECIDABLE = ("<if", "<elseif", "<else", "<ifdefine", "<iffile", "<ifdirective", "<ifsection")


@dataclass
class Rewriting:
    """Any directive of mod_rewrite starts a new list of rules, in place of the inherited one."""

    engine: bool | None = None
    options: set[str] | None = None
    rules: list[rewrite.Rewrite] = field(default_factory=list)
    pending: list[rewrite.Test] = field(default_factory=list)


@dataclass(eq=False)
class Section:
    settings: dict[str, str] = field(default_factory=dict)
    requirements: list[Condition] = field(default_factory=list)
    hosts: require.Hosts | None = None
    origin: str = ""
    """Where the first access rule stands."""
    options: list[list[str]] = field(default_factory=list)
    handlers: dict[tuple[str, str], Hidden | None] = field(default_factory=dict)
    redirects: list[tuple[Matcher, Hidden]] = field(default_factory=list)
    ignored: list[tuple[Matcher, Hidden]] = field(default_factory=list)
    rewriting: Rewriting | None = None
    files: list[tuple[Matcher, "Section"]] = field(default_factory=list)
    doubt: Hidden | None = None
    """Set by a directive that is valid and may restrict, but that we cannot decide."""


@lru_cache(maxsize=4096)
def read(text: str, file: str) -> Section | Hidden:
    try:
        return _section(syntax.parse(text, file), in_files=False)
    except Invalid as error:
        return Hidden(str(error), in_doubt=True)


def _section(directives: list[Directive], *, in_files: bool) -> Section:
    reader = _Reader(Section(), in_files)
    reader.section.requirements = reader.read_all(directives, for_get=True)
    if reader.section.requirements:
        require.combine("any", reader.section.requirements, Directive("require", "", reader.section.origin))
    return reader.section


@dataclass
class _Reader:
    section: Section
    in_files: bool

    def read_all(self, directives: list[Directive], *, for_get: bool) -> list[Condition]:
        """Returns the requirements, which nest. All else goes straight into the section."""
        return [condition for directive in directives for condition in self._read(directive, for_get)]

    def _read(self, directive: Directive, for_get: bool) -> list[Condition]:
        section, name = self.section, directive.name
        if name in ("require", "order", "allow", "deny", "satisfy", "authmerging", *require.CONTAINERS):
            section.origin = section.origin or directive.where
        match name:
            case "require":
                condition = require.read_line(directive)
                if for_get:
                    return [condition]
                return [("not", require.OTHER_METHODS) if condition[0] == "not" else require.OTHER_METHODS]
            case "<requireall" | "<requireany" | "<requirenone":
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
            case "<ifmodule" | "<ifversion" if (holds := _holds(directive)) is not None:
                return self.read_all(directive.children, for_get=for_get) if holds else []
            case "<ifmodule" | "<ifversion":
                self._doubt_unless_harmless(directive)
            case _ if name in _UNDECIDABLE:
                self._doubt_unless_harmless(directive)
            case "<files" | "<filesmatch" if for_get and not self.in_files:
                section.files.append((_file_matcher(directive), _section(directive.children, in_files=True)))
            case _:
                self._read_setting(directive)
        return []

    def _read_setting(self, directive: Directive) -> None:
        section, name, words = self.section, directive.name, directive.words
        if name in _SETTINGS and len(words) == 1 and re.fullmatch(_SETTINGS[name], words[0], re.IGNORECASE):
            section.settings[name] = words[0]
        elif name == "options":
            section.options.append(_options(directive))
        elif name in handlers.NAMES:
            section.handlers.update(handlers.read(directive))
        elif name in rewrite.REDIRECTS:
            section.redirects.append((rewrite.redirect(directive), Hidden(f"{directive} covers its URL")))
        elif name == "indexignore" and words and not self.in_files:
            for word in words:
                matcher = matching.wildcard(word.rpartition("/")[2], sets=False)
                section.ignored.append((matcher, Hidden(f"{directive} {word}")))
        elif name.startswith("rewrite") and not self.in_files:
            self._read_rewrite(directive)
        elif not harmless.is_harmless(directive):
            raise Invalid(f"{directive} is not understood")

    def _read_rewrite(self, directive: Directive) -> None:
        rewriting = self.section.rewriting = self.section.rewriting or Rewriting()
        match directive.name, [word.lower() for word in directive.words]:
            case "rewriteengine", ["on" | "off" as state]:
                rewriting.engine = state == "on"
            case "rewritebase", [base] if base.startswith("/"):
                pass
            case "rewriteoptions", ["inherit" | "inheritbefore" as option]:
                rewriting.options = {option}
            case "rewritecond", _:
                rewriting.pending.append(rewrite.Test.read(directive))
            case "rewriterule", _:
                rewriting.rules.append(rewrite.Rewrite.read(directive, rewriting.pending))
                rewriting.pending = []
            case _:
                raise Invalid(f"{directive} is not understood")

    def _doubt_unless_harmless(self, container: Directive) -> None:
        if not harmless.is_harmless_if_loaded(container):
            reason = f"{container} {container.text} cannot be decided here, and may restrict access"
            self.section.doubt = self.section.doubt or Hidden(reason, in_doubt=True)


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
