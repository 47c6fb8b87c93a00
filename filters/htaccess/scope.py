"""The rules in force in one folder: its own `.htaccess` merged with those above it."""

import errno
import hashlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from typing import NamedTuple
from urllib.parse import unquote, urlsplit

from modoai.filters.audience import DENIED, EVERYONE, GRANTED, Audience, Condition, Rule
from modoai.filters.caller import origin_variables
from modoai.filters.hidden import Hidden
from modoai.filters.htaccess import diversions, handlers, logic, require, rewrite, section
from modoai.filters.htaccess.accounts import Accounts, read_text
from modoai.filters.htaccess.diversions import Diversion, Effect
from modoai.filters.htaccess.expressions import Expression
from modoai.filters.htaccess.filetests import FileTests
from modoai.filters.htaccess.logic import FALSE, TRUE
from modoai.filters.htaccess.matching import Matcher
from modoai.filters.htaccess.redirects import Redirect
from modoai.filters.htaccess.request import Request, ServerConfig, Setter, names_the_origin
from modoai.filters.htaccess.section import Branch, Section
from modoai.filters.htaccess.syntax import Invalid, as_bytes

FILE_NAME = ".htaccess"
MAX_CASES = 64
"""How many combinations of `<If>` sections we follow for one file."""

_FOLLOWING = frozenset(["followsymlinks", "all"])
_READING = 2
"""Part of each version. Raise it when the same rules come to be read differently."""


@dataclass(frozen=True)
class _Merged:
    """All that a `<Files>` or an `<If>` section can still alter."""

    hidden: Hidden | None
    handlers: handlers.Handlers
    redirects: Sequence[tuple[Redirect, Effect]]
    options: frozenset[str]
    setters: Sequence[Setter]
    tests: Sequence[Expression]
    """Those of the access rules that have to be evaluated for each file."""
    audiences: dict[tuple[Condition, ...], Audience] = field(default_factory=dict)
    """By the outcomes of `tests`."""
    narrowed: dict[tuple[str, str], Audience] = field(default_factory=dict)
    """What redirects and rewrite rules leave of those, by both keys. It saves making a key for each file."""


class _RuleSet(NamedTuple):
    rewriting: section.Rewriting
    folder: str
    """The path that the rules' patterns are relative to."""


@dataclass(frozen=True)
class Scope:
    accounts: Accounts
    server: ServerConfig
    doubts: set[str]
    """Gathers each reason for which a rule was read more strictly than Apache might."""
    texts: tuple[tuple[str, str], ...] = ()
    """Each `.htaccess` file in force, with the path of its folder."""
    sections: tuple[Section, ...] = ()
    files: tuple[tuple[Matcher, Section], ...] = ()
    ignored: tuple[tuple[Matcher, Hidden], ...] = ()
    rule_sets: tuple[_RuleSet, ...] = ()
    """There are several only where we cannot tell whether a folder's rewrite rules replace those above it."""
    innermost: tuple[str, str] = ("/", "/")
    """The folder of the last `.htaccess`: its path in the site, and on the disk."""
    _merged: dict[tuple[Section, ...], _Merged] = field(default_factory=dict, init=False)

    @classmethod
    def empty(cls, base_url: str | None, roots: Mapping[str, str], *, is_local: bool) -> "Scope":
        """`roots` maps the path in the site of each root to its folder on the disk."""
        url = urlsplit(base_url or "")
        origin = origin_variables(url.scheme, url.netloc) if base_url else {}
        base_path = unquote(url.path, "latin-1")
        files = FileTests({base_path + as_bytes(path): disk for path, disk in roots.items()}, is_local=is_local)
        return cls(Accounts(), ServerConfig(origin, base_path, files), set())

    def enter(self, path: str, disk_path: str, folder_fd: int) -> "Scope | Hidden":
        """The scope of the folder at `path`, which lies directly in this one."""
        file = f"{disk_path.rstrip('/')}/{FILE_NAME}"
        try:
            own = section.read(text := read_text(FILE_NAME, folder_fd), file)
        except FileNotFoundError:
            return self
        except OSError as error:
            if not isinstance(error, PermissionError) and error.errno not in (errno.ELOOP, errno.ENXIO):
                raise  # A failing disk is no reason for tombstones.
            return Hidden(f"{file} cannot be read ({error.strerror})", in_doubt=True)
        if isinstance(own, Hidden):
            return own
        reset = own.settings.get("indexignorereset", "").lower() == "on"
        return replace(
            self,
            texts=(*self.texts, (path, text)),
            sections=(*self.sections, own),
            files=(*self.files, *own.files),
            ignored=(*(() if reset else self.ignored), *own.ignored),
            rule_sets=_rule_sets(self.rule_sets, own.rewriting, path) if own.rewriting else self.rule_sets,
            innermost=(path, disk_path.rstrip("/") + "/"),
        )

    @cached_property
    def version(self) -> bytes:
        """A digest of the rules and accounts that its verdicts rest on. Files that a rule tests are not in it."""
        sections = _with_branches([*self.sections, *(own for _, own in self.files)])
        files = filter(None, (own.settings.get(name) for own in sections for name in ("authuserfile", "authgroupfile")))
        accounts = [(self.accounts.lines(file), self.accounts.problems.get(file)) for file in files]
        return hashlib.sha256(ascii((_READING, self.texts, accounts)).encode()).digest()

    def ignores(self, name: str) -> Hidden | None:
        return next((verdict for matches, verdict in self.ignored if matches(as_bytes(name))), None)

    def follows_symlinks(self) -> bool:
        return bool(self._merge(()).options & _FOLLOWING)

    def judge(self, path: str, name: str, *, as_file: bool = True, is_empty: bool = False) -> Audience | Hidden:
        """Who may GET `path`, which ends in `name`. With `as_file`, they must also get that file's own bytes."""
        if not self.sections:
            return EVERYONE
        if as_file and self.ignored and (hidden := self.ignores(name)):
            return hidden
        try:
            matched = tuple([own for matches, own in self.files if matches(as_bytes(name))])
            choices = [choice for own in (*self.sections, *matched) for choice in own.choices]
            if not choices:
                return self._judge_case(matched, (), path, as_file, is_empty)
            cases = [
                (condition, self._judge_case(matched, chosen, path, as_file, is_empty))
                for condition, chosen in _cases(choices, self._request(path, is_empty, ()))
            ]
            verdict = diversions.merge_cases(cases, str(choices[0][0].directive))
        except Invalid as error:
            return Hidden(str(error), in_doubt=True)
        if isinstance(verdict, Audience):
            self.doubts.update(verdict.doubts)
        return verdict

    def _request(self, path: str, is_empty: bool, setters: Sequence[Setter]) -> Request:
        folder, disk = self.innermost
        url, filename = self.server.base_path + as_bytes(path), as_bytes(disk + path.removeprefix(folder))
        return Request(self.server, url, filename, path[: path.rfind("/") + 1], is_empty, setters)

    def _judge_case(
        self, matched: tuple[Section, ...], chosen: tuple[Branch, ...], path: str, as_file: bool, is_empty: bool
    ) -> Audience | Hidden:
        """The verdict where the `<Files>` sections in `matched` and the `<If>` sections in `chosen` apply."""
        merged = self._merge(matched, chosen)
        if merged.hidden:
            return merged.hidden
        if (
            as_file
            and merged.handlers
            and (hidden := handlers.runs(merged.handlers, as_bytes(path.rpartition("/")[2])))
        ):
            return hidden
        if not (merged.tests or merged.redirects or self.rule_sets) and merged.audiences:
            return merged.audiences[()]
        request = self._request(path, is_empty, merged.setters)
        outcomes = tuple([test.evaluate(request) for test in merged.tests])
        if outcomes not in merged.audiences:
            branches = tuple(branch.section for branch in chosen)
            decided = dict(zip(merged.tests, outcomes, strict=True))
            merged.audiences[outcomes] = self._audience(matched, branches, decided)
        audience = merged.audiences[outcomes]
        left = diversions.audience_after(tuple(self._diversions(merged, request, path)))
        if isinstance(left, Hidden):
            return left if as_file else audience
        if left is EVERYONE:
            return audience
        self.doubts.update(left.doubts)
        if (audience.key, left.key) not in merged.narrowed:
            merged.narrowed[audience.key, left.key] = audience & left
        return merged.narrowed[audience.key, left.key]

    def _diversions(self, merged: _Merged, request: Request, path: str) -> Iterator[Diversion]:
        for redirect, effect in merged.redirects:
            if redirect.covers(request.path) or redirect.covers(as_bytes(path)):
                yield Diversion(redirect.in_force, effect, str(redirect.directive))
        for rewriting, folder in self.rule_sets:
            engine = rewriting.engine or FALSE
            if engine == FALSE:
                continue
            if not merged.options & (_FOLLOWING | {"symlinksifownermatch"}):
                yield Diversion(engine, Effect.REFUSAL, "RewriteEngine without Options FollowSymLinks")
            for diversion in rewrite.diversions(rewriting.rules, engine, request, as_bytes(path.removeprefix(folder))):
                if diversion.effect is Effect.OTHER_ORIGIN and not self.server.origin:
                    self.doubts.add(f"{diversion.written_at} tests the host or the scheme, and base_url is not set")
                yield diversion

    def _merge(self, matched: tuple[Section, ...], chosen: tuple[Branch, ...] = ()) -> _Merged:
        key = (*matched, *(branch.section for branch in chosen))
        if key not in self._merged:
            sections = (*self.sections, *key)
            by_origin = [branch.section for branch in chosen if names_the_origin(branch.directive.text)]
            rules = [rule for own in sections for rule in own.requirements]
            rules += [own.hosts.condition() for own in sections if own.hosts]
            self._merged[key] = _Merged(
                hidden=next((own.doubt for own in sections if own.doubt), None),
                handlers={key: verdict for own in sections for key, verdict in own.handlers.items()},
                redirects=[(each, each.effect(own in by_origin)) for own in sections for each in own.redirects],
                options=_options([words for own in sections for words in own.options]),
                setters=[setter for own in sections for setter in own.setters],
                tests=[test[1] for rule in rules for test in logic.tests_in(rule) if test[0] == "request"],
            )
        return self._merged[key]

    def _audience(
        self, matched: tuple[Section, ...], branches: tuple[Section, ...], outcomes: Mapping[Expression, Condition]
    ) -> Audience:
        sections = (*self.sections, *matched, *branches)
        origin = next((own.origin for own in reversed(sections) if own.origin), "")
        if not origin:
            return EVERYONE
        settings = {name: value for own in sections for name, value in own.settings.items()}
        hosts = next((own.hosts for own in reversed(sections) if own.hosts), None)
        group_file, user_file = settings.get("authgroupfile", ""), settings.get("authuserfile", "")
        groups = self.accounts.groups(group_file) if group_file else None
        auth_type = settings.get("authtype", "none").lower()
        # The <Files> sections are merged with each other first, which shows under AuthMerging.
        stated = _Requirement.of(self.sections, GRANTED).then(_Requirement.of(matched)).then(_Requirement.of(branches))
        # Apache answers 500 where there is a way to log in and no requirement at all.
        requirement = stated.condition or (GRANTED if auth_type == "none" else DENIED)
        doubts: list[str] = []
        can_log_in = auth_type == "basic" and "authname" in settings and user_file
        rule = Rule(
            hosts=require.resolve(hosts.condition(), None, outcomes, doubts) if hosts else GRANTED,
            satisfy_any=bool(hosts and hosts.satisfy_any),
            require=require.resolve(requirement, groups, outcomes, doubts)
            if require.applies_to_get(requirement)
            else GRANTED,
        )
        if can_log_in and rule.asks_for_a_user:
            rule = rule.with_login(settings["authname"], user_file, self.accounts.users(user_file))
        elif rule.asks_for_a_user:
            doubts.append(f"{origin}: a login needs AuthType Basic, AuthName and AuthUserFile")
        problems = self.accounts.problems
        doubts += [f"{origin}: {problems[file]}" for file in (rule.user_file, group_file) if file in problems]
        self.doubts.update(doubts)
        return EVERYONE if rule.admits_everyone else Audience((rule,), origin=origin, doubts=tuple(doubts))


class _Requirement(NamedTuple):
    condition: Condition | None = None
    merging: str = ""

    def then(self, later: "_Requirement") -> "_Requirement":
        kind = {"and": "all", "or": "any"}.get(later.merging)
        if kind is None:
            return later if later.condition or later.merging else self
        conditions = [each for each in (self.condition, later.condition) if each]
        return _Requirement((kind, conditions) if conditions else None, later.merging)

    @classmethod
    def of(cls, sections: Sequence[Section], inherited: Condition | None = None) -> "_Requirement":
        stated = (
            cls(("any", own.requirements) if own.requirements else None, own.settings.get("authmerging", "").lower())
            for own in sections
        )
        return reduce(cls.then, stated, cls(inherited))


def _options(lines: list[list[str]]) -> frozenset[str]:
    options = {"followsymlinks"}
    for words in lines:
        if not words or words[0][0] not in "+-":
            options = set()
        for word in words:
            if word.startswith("-"):
                options -= _FOLLOWING if word[1:] in _FOLLOWING else {word[1:]}
            else:
                options.add(word.lstrip("+"))
    return frozenset(options)


def _with_branches(sections: Sequence[Section]) -> Iterator[Section]:
    for own in sections:
        yield own
        yield from _with_branches([branch.section for choice in own.choices for branch in choice])


def _cases(choices: Sequence[list[Branch]], request: Request) -> list[tuple[Condition, tuple[Branch, ...]]]:
    """Each combination of `<If>` sections that may apply to a request, with the condition under which it does."""
    cases: list[tuple[Condition, tuple[Branch, ...]]] = []
    waiting: list[tuple[Condition, tuple[Branch, ...], Sequence[list[Branch]]]] = [(TRUE, (), choices)]
    while waiting:
        condition, chosen, remaining = waiting.pop()
        if not remaining:
            cases.append((condition, chosen))
            if len(cases) > MAX_CASES:
                raise Invalid(f"{choices[0][0].directive} is one of too many sections that depend on the caller")
            continue
        choice, *later = remaining
        if not all(branch.section.is_empty for branch in choice):
            for branch in choice:
                holds = branch.test.evaluate(request)
                if (both := logic.all_of(condition, holds)) != FALSE:
                    waiting.append((both, (*chosen, branch), later + branch.section.choices))
                condition = logic.all_of(condition, logic.negate(holds))
        if condition != FALSE:
            waiting.append((condition, chosen, later))
    return cases


def _rule_sets(above: tuple[_RuleSet, ...], own: section.Rewriting, folder: str) -> tuple[_RuleSet, ...]:
    """The rewrite rules in force in a folder that has directives of mod_rewrite."""
    inherited = [rule for each in above for rule in each.rewriting.rules]
    options = above[-1].rewriting.options if above and own.options is None else own.options
    before = inherited if options == {"inheritbefore"} else []
    after = inherited if options == {"inherit"} else []
    engine = own.engine or FALSE
    if own.engine not in (TRUE, FALSE):
        engine = logic.any_of(engine, *(each.rewriting.engine or FALSE for each in above))
    merged = _RuleSet(replace(own, engine=engine, options=options, rules=before + own.rules + after), folder)
    return (merged,) if own.is_certain else (*above, merged)
