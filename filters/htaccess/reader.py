"""Reads the text of an `.htaccess` file into a ConfigSection, passing each directive to the module for its family."""

import re
from dataclasses import dataclass, replace
from functools import lru_cache

from modoai.filters.audience import Condition
from modoai.filters.hidden import Hidden
from modoai.filters.htaccess import (
    expressions,
    handlers,
    harmless,
    logic,
    matching,
    options,
    redirects,
    require,
    rewrite,
    server_tests,
    setenvif,
    syntax,
)
from modoai.filters.htaccess.logic import TRUE
from modoai.filters.htaccess.matching import Matcher
from modoai.filters.htaccess.rule_sets import RewriteConfig
from modoai.filters.htaccess.section import Branch, ConfigSection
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
_ACCESS = ("require", "order", "allow", "deny", "satisfy", "authmerging", *require.CONTAINERS)
_OPENS_TO_ALL = ("require all granted", "allow from all", "satisfy any", "order deny,allow")


@lru_cache(maxsize=4096)
def read(text: str, file: str) -> ConfigSection | Hidden:
    """Returns the file's content, or Hidden if it has an error or a directive that we do not know."""
    try:
        return _read_section(syntax.parse(text, file), is_nested=False)
    except Invalid as error:
        return Hidden(str(error), in_doubt=True)


def _read_section(directives: list[Directive], *, is_nested: bool, in_force: Condition = TRUE) -> ConfigSection:
    reader = _Reader(ConfigSection(), is_nested, in_force)
    reader.section.requirements = reader.read_all(directives, for_get=True)
    if reader.section.requirements:
        require.combine("any", reader.section.requirements, Directive("require", "", reader.section.origin))
    return reader.section


@dataclass
class _Reader:
    section: ConfigSection
    is_nested: bool
    """Whether this is the inside of a `<Files>` or an `<If>` section."""
    in_force: Condition
    """TRUE, or unknown inside a block that Apache may skip, such as `<IfModule>` for an optional module."""

    def read_all(self, directives: list[Directive], *, for_get: bool) -> list[Condition]:
        """Stores the directives in the section, but returns the `Require` conditions, because they nest.

        `for_get` is False inside a `<Limit>` or `<LimitExcept>` that does not apply to GET.
        """
        if self.in_force == TRUE:
            return [condition for directive in directives for condition in self._read(directive, for_get)]
        for directive in directives:
            try:
                self._read_uncertain(directive, for_get)
            except Invalid as error:
                self._record_doubt(str(error))
        return []

    def _read_uncertain(self, directive: Directive, for_get: bool) -> None:
        """Reads a directive that Apache may skip. It counts only as far as it could restrict access."""
        section, name = self.section, directive.name
        if name in _ACCESS or name in _SETTINGS:
            if for_get and " ".join([name, *directive.words]).lower() not in _OPENS_TO_ALL:
                self._record_doubt(f"{directive} may restrict access")
        elif name == "options":
            words = options.read(directive)
            replaces_all = not any(word.startswith(("+", "-")) for word in words)
            if {"-all", "-followsymlinks"} & set(words) or (
                replaces_all and not {"all", "followsymlinks"} & set(words)
            ):
                section.options.append(["-followsymlinks"])
        elif name in handlers.NAMES:
            for key, hidden in handlers.read(directive).items():
                if hidden and not section.handlers.get(key):
                    section.handlers[key] = self._hidden_in_doubt(hidden.reason)
        elif not harmless.is_harmless_if_loaded(directive):
            self._read(directive, for_get)

    def _hidden_in_doubt(self, reason: str) -> Hidden:
        return Hidden(", and ".join([reason, *logic.unknowns_in(self.in_force)]), in_doubt=True)

    def _record_doubt(self, reason: str) -> None:
        self.section.doubt = self.section.doubt or self._hidden_in_doubt(reason)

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
                if any(
                    each.name in server_tests.NAMES and server_tests.evaluate(each) is None
                    for each in directive.children
                ):
                    self._record_doubt(f"{directive} has a block that Apache may skip")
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
            case _ if name in server_tests.NAMES:
                holds = server_tests.evaluate(directive)
                if holds is None:
                    self._read_uncertain_block(directive, for_get)
                elif holds:
                    return self.read_all(directive.children, for_get=for_get)
            case "<if" | "<elseif" | "<else" if for_get:
                self._read_branch(directive)
            case "<files" | "<filesmatch" if for_get and not self.is_nested:
                inside = _read_section(directive.children, is_nested=True, in_force=self.in_force)
                section.files.append((file_matcher(directive), inside))
            case "<files" | "<filesmatch" if for_get:
                if not _read_section(directive.children, is_nested=True, in_force=self.in_force).is_empty:
                    self._record_doubt(f"{directive} lies inside another section")
            case _:
                self._read_setting(directive)
        return []

    def _read_uncertain_block(self, block: Directive, for_get: bool) -> None:
        in_force = logic.unknown(f"{block} {block.text} cannot be decided here")
        # <IfModule !name> applies when the module is missing, and Apache then answers 500 to that module's directives.
        if block.name == "<ifmodule" and block.text.startswith("!"):
            for each in block.children:
                if harmless.is_harmless_if_loaded(each) and not harmless.is_harmless(each):
                    self._record_doubt(f"{each} needs a module that may be missing")
        pending = self._pending_conditions()
        replace(self, in_force=in_force).read_all(block.children, for_get=for_get)
        if self._pending_conditions() != pending:
            self._record_doubt(f"{block} separates a RewriteCond from its rule")

    def _pending_conditions(self) -> list[rewrite.RewriteCond]:
        return list(self.section.rewrite_config.pending_conditions) if self.section.rewrite_config else []

    def _read_branch(self, directive: Directive) -> None:
        if_chains, words = self.section.if_chains, directive.words
        if directive.name == "<if":
            if_chains.append([])
        if not if_chains or bool(words) == (directive.name == "<else"):
            raise Invalid(f"{directive} lacks its expression, or the <If> before it")
        source = words[0] if len(words) == 1 else directive.text or "true"
        inside = _read_section(directive.children, is_nested=True, in_force=self.in_force)
        if_chains[-1].append(Branch(directive, expressions.read(source, directive), inside))

    def _read_setting(self, directive: Directive) -> None:
        section, name, words = self.section, directive.name, directive.words
        if name in _SETTINGS and len(words) == 1 and re.fullmatch(_SETTINGS[name], words[0], re.IGNORECASE):
            section.settings[name] = words[0]
        elif name == "options":
            section.options.append(options.read(directive))
        elif name in handlers.NAMES:
            section.handlers.update(handlers.read(directive))
        elif name in redirects.NAMES:
            section.redirects.append(redirects.read(directive, self.in_force))
        elif name in setenvif.NAMES:
            setenvif.append(section.setters, setenvif.read(directive, self.in_force))
        elif name == "indexignore" and words and not self.is_nested:
            for word in words:
                matcher = matching.wildcard(word.rpartition("/")[2], sets=False)
                section.ignored.append((matcher, Hidden(f"{directive} {word}")))
        elif name.startswith("rewrite") and not self.is_nested:
            section.rewrite_config = section.rewrite_config or RewriteConfig()
            section.rewrite_config.read(directive, self.in_force)
        elif name in ("rewriteengine", "rewritebase", "rewritecond", "rewriterule"):
            self._record_doubt(f"{directive} lies inside <Files> or <If>, where we do not follow it")
        elif not harmless.is_harmless(directive):
            raise Invalid(f"{directive} is not understood")


def file_matcher(container: Directive) -> Matcher:
    match container.name, container.words:
        case ("<filesmatch", [pattern]) | ("<files", ["~", pattern]):
            return matching.expression(pattern, container)
        case "<files", [pattern]:
            return matching.wildcard(pattern)
    raise Invalid(f"{container} needs one pattern")
