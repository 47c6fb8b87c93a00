"""Combines a folder's `.htaccess` with those of its parent folders, and says who may fetch each file in the folder."""

import errno
import hashlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from urllib.parse import unquote, urlsplit

from modoai.filters.audience import EVERYONE, Audience, Condition, tests_in
from modoai.filters.caller import origin_variables
from modoai.filters.hidden import Hidden
from modoai.filters.htaccess import (
    authorization,
    branches,
    handlers,
    interceptions,
    options,
    reader,
    rewrite,
    rule_sets,
)
from modoai.filters.htaccess.accounts import Accounts, read_text
from modoai.filters.htaccess.expressions import Expression
from modoai.filters.htaccess.filetests import FileTests
from modoai.filters.htaccess.interceptions import Effect, Interception
from modoai.filters.htaccess.logic import FALSE
from modoai.filters.htaccess.matching import Matcher
from modoai.filters.htaccess.redirects import Redirect
from modoai.filters.htaccess.request import Request, ServerConfig, Setter, mentions_origin
from modoai.filters.htaccess.rule_sets import RuleSet
from modoai.filters.htaccess.section import Branch, ConfigSection
from modoai.filters.htaccess.syntax import Invalid, as_bytes

FILE_NAME = ".htaccess"
_INTERPRETER_VERSION = 2
"""Goes into `Scope.version`. Increase it whenever a change to this package gives the same rules another result."""


@dataclass(frozen=True)
class _MergedSections:
    """The settings in force for a file, after its `<Files>` and `<If>` sections have been merged with the folders'."""

    hidden: Hidden | None
    handlers: handlers.Handlers
    redirects: Sequence[tuple[Redirect, Effect]]
    options: frozenset[str]
    setters: Sequence[Setter]
    tests: Sequence[Expression]
    """The tests in the access rules that must be evaluated for each file."""
    audiences: dict[tuple[Condition, ...], Audience] = field(default_factory=dict)
    """A cache of the audience for each combination of outcomes of `tests`."""
    intersections: dict[tuple[str, str], Audience] = field(default_factory=dict)
    """A cache of `a & b` by the keys of both audiences. It saves computing the result's key for each file."""


@dataclass(frozen=True)
class Scope:
    """The `.htaccess` rules in force in one folder. Start with `empty`, then `enter` each folder from the top."""

    accounts: Accounts
    server: ServerConfig
    doubts: set[str]
    """Collects each reason for which a rule was read more strictly than Apache might read it."""
    texts: tuple[tuple[str, str], ...] = ()
    """Each `.htaccess` file in force, with the path of its folder."""
    sections: tuple[ConfigSection, ...] = ()
    files: tuple[tuple[Matcher, ConfigSection], ...] = ()
    ignored: tuple[tuple[Matcher, Hidden], ...] = ()
    rule_sets: tuple[RuleSet, ...] = ()
    """The rewrite rules. There are several sets only if we cannot tell whether one replaces another."""
    innermost: tuple[str, str] = ("/", "/")
    """The folder of the last `.htaccess`: its path in the site, and on the disk."""
    _merged: dict[tuple[ConfigSection, ...], _MergedSections] = field(default_factory=dict, init=False)

    @classmethod
    def empty(cls, base_url: str | None, roots: Mapping[str, str], *, is_local: bool) -> "Scope":
        """Returns a scope with no rules. `roots` maps each root's path in the site to its folder on the disk."""
        url = urlsplit(base_url or "")
        origin = origin_variables(url.scheme, url.netloc) if base_url else {}
        base_path = unquote(url.path, "latin-1")
        files = FileTests({base_path + as_bytes(path): disk for path, disk in roots.items()}, is_local=is_local)
        return cls(Accounts(), ServerConfig(origin, base_path, files), set())

    def enter(self, path: str, disk_path: str, folder_fd: int) -> "Scope | Hidden":
        """Returns the scope of the direct subfolder at `path`, or Hidden if its `.htaccess` cannot be used."""
        file = f"{disk_path.rstrip('/')}/{FILE_NAME}"
        try:
            text = read_text(FILE_NAME, folder_fd)
            section = reader.read(text, file)
        except FileNotFoundError:
            return self
        except OSError as error:
            if not isinstance(error, PermissionError) and error.errno not in (errno.ELOOP, errno.ENXIO):
                raise  # Hiding the folder would report its files as deleted, although only the disk has failed.
            return Hidden(f"{file} cannot be read ({error.strerror})", in_doubt=True)
        if isinstance(section, Hidden):
            return section
        reset = section.settings.get("indexignorereset", "").lower() == "on"
        sets = self.rule_sets
        if section.rewrite_config:
            sets = rule_sets.inherit(sets, section.rewrite_config, path)
        return replace(
            self,
            texts=(*self.texts, (path, text)),
            sections=(*self.sections, section),
            files=(*self.files, *section.files),
            ignored=(*(() if reset else self.ignored), *section.ignored),
            rule_sets=sets,
            innermost=(path, disk_path.rstrip("/") + "/"),
        )

    @cached_property
    def version(self) -> bytes:
        """A digest of the rules and accounts that `judge` depends on. It does not cover files that a rule tests."""
        sections = _with_branches([*self.sections, *(section for _, section in self.files)])
        files = filter(
            None, (section.settings.get(name) for section in sections for name in ("authuserfile", "authgroupfile"))
        )
        accounts = [(self.accounts.lines(file), self.accounts.problems.get(file)) for file in files]
        return hashlib.sha256(ascii((_INTERPRETER_VERSION, self.texts, accounts)).encode()).digest()

    def ignores(self, name: str) -> Hidden | None:
        """Returns Hidden if an `IndexIgnore` directive matches the name."""
        return next((hidden for matches, hidden in self.ignored if matches(as_bytes(name))), None)

    def follows_symlinks(self) -> bool:
        return bool(self._merge(()).options & options.FOLLOW_SYMLINKS)

    def judge(self, path: str, name: str, *, as_file: bool = True, is_empty: bool = False) -> Audience | Hidden:
        """Returns who may GET `path`, whose last part is `name`.

        With `as_file`, a caller counts only if they get the file's own bytes, and not a script's output or a redirect.
        """
        if not self.sections:
            return EVERYONE
        if as_file and self.ignored and (hidden := self.ignores(name)):
            return hidden
        try:
            matched = tuple([section for matches, section in self.files if matches(as_bytes(name))])
            if_chains = [chain for section in (*self.sections, *matched) for chain in section.if_chains]
            if not if_chains:
                return self._judge_case(matched, (), path, as_file, is_empty)
            cases = [
                (condition, self._judge_case(matched, chosen, path, as_file, is_empty))
                for condition, chosen in branches.find_cases(if_chains, self._request(path, is_empty, ()))
            ]
            access = branches.merge_cases(cases, str(if_chains[0][0].directive))
        except Invalid as error:
            return Hidden(str(error), in_doubt=True)
        if isinstance(access, Audience):
            self.doubts.update(access.doubts)
        return access

    def _request(self, path: str, is_empty: bool, setters: Sequence[Setter]) -> Request:
        folder, disk = self.innermost
        url = self.server.base_path + as_bytes(path)
        filename = as_bytes(disk + path.removeprefix(folder))
        return Request(self.server, url, filename, path[: path.rfind("/") + 1], is_empty, setters)

    def _judge_case(
        self, matched: tuple[ConfigSection, ...], chosen: tuple[Branch, ...], path: str, as_file: bool, is_empty: bool
    ) -> Audience | Hidden:
        """Does the work of `judge` for one set of `<Files>` sections (`matched`) and `<If>` sections (`chosen`)."""
        merged = self._merge(matched, chosen)
        if merged.hidden:
            return merged.hidden
        name = path.rpartition("/")[2]
        if as_file and merged.handlers and (hidden := handlers.hide_script(merged.handlers, as_bytes(name))):
            return hidden
        if not (merged.tests or merged.redirects or self.rule_sets) and merged.audiences:
            return merged.audiences[()]
        request = self._request(path, is_empty, merged.setters)
        outcomes = tuple([test.evaluate(request) for test in merged.tests])
        if outcomes not in merged.audiences:
            chosen_sections = [branch.section for branch in chosen]
            decided = dict(zip(merged.tests, outcomes, strict=True))
            merged.audiences[outcomes] = authorization.audience_of(
                self.sections, matched, chosen_sections, decided, self.accounts, self.doubts
            )
        audience = merged.audiences[outcomes]
        not_intercepted = interceptions.audience_after(tuple(self._interceptions(merged, request, path)))
        if isinstance(not_intercepted, Hidden):
            return not_intercepted if as_file else audience
        if not_intercepted is EVERYONE:
            return audience
        self.doubts.update(not_intercepted.doubts)
        if (audience.key, not_intercepted.key) not in merged.intersections:
            merged.intersections[audience.key, not_intercepted.key] = audience & not_intercepted
        return merged.intersections[audience.key, not_intercepted.key]

    def _interceptions(self, merged: _MergedSections, request: Request, path: str) -> Iterator[Interception]:
        """Yields each redirect and rewrite rule that may keep a caller from the file."""
        for redirect, effect in merged.redirects:
            if redirect.covers(request.path) or redirect.covers(as_bytes(path)):
                yield Interception(redirect.in_force, effect, str(redirect.directive))
        for config, folder in self.rule_sets:
            engine = config.engine or FALSE
            if engine == FALSE:
                continue
            if not merged.options & (options.FOLLOW_SYMLINKS | {"symlinksifownermatch"}):
                yield Interception(engine, Effect.REFUSAL, "RewriteEngine without Options FollowSymLinks")
            relative_path = as_bytes(path.removeprefix(folder))
            for interception in rewrite.interceptions(config.rules, engine, request, relative_path):
                if interception.effect is Effect.OTHER_ORIGIN and not self.server.origin:
                    self.doubts.add(f"{interception.written_at} tests the host or the scheme, and base_url is not set")
                yield interception

    def _merge(self, matched: tuple[ConfigSection, ...], chosen: tuple[Branch, ...] = ()) -> _MergedSections:
        key = (*matched, *(branch.section for branch in chosen))
        if key not in self._merged:
            sections = (*self.sections, *key)
            by_origin = [branch.section for branch in chosen if mentions_origin(branch.directive.text)]
            rules = [rule for section in sections for rule in section.requirements]
            rules += [section.hosts.condition() for section in sections if section.hosts]
            self._merged[key] = _MergedSections(
                hidden=next((section.doubt for section in sections if section.doubt), None),
                handlers={key: hidden for section in sections for key, hidden in section.handlers.items()},
                redirects=[
                    (each, each.effect(section in by_origin)) for section in sections for each in section.redirects
                ],
                options=options.merge([words for section in sections for words in section.options]),
                setters=[setter for section in sections for setter in section.setters],
                tests=[test[1] for rule in rules for test in tests_in(rule) if test[0] == "request"],
            )
        return self._merged[key]


def _with_branches(sections: Sequence[ConfigSection]) -> Iterator[ConfigSection]:
    for section in sections:
        yield section
        yield from _with_branches([branch.section for chain in section.if_chains for branch in chain])
