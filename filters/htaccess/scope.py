"""The rules in force in one folder: its own `.htaccess` merged with those above it."""

import errno
import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from typing import NamedTuple
from urllib.parse import unquote, urlsplit

from modoai.filters.audience import DENIED, EVERYONE, GRANTED, Audience, Condition, Rule
from modoai.filters.hidden import Hidden
from modoai.filters.htaccess import handlers, require, rewrite, section
from modoai.filters.htaccess.accounts import Accounts, read_text
from modoai.filters.htaccess.matching import Matcher
from modoai.filters.htaccess.section import Section
from modoai.filters.htaccess.syntax import Invalid, as_bytes

FILE_NAME = ".htaccess"
_FOLLOWING = frozenset(["followsymlinks", "all"])


@dataclass(frozen=True)
class _Merged:
    """All that a `<Files>` section can still alter."""

    audience: Audience
    hidden: Hidden | None
    handlers: handlers.Handlers
    redirects: Sequence[tuple[Matcher, Hidden]]
    options: frozenset[str]


@dataclass(frozen=True)
class Scope:
    accounts: Accounts
    server: Mapping[str, str]
    """What `base_url` tells of mod_rewrite's variables."""
    base_path: str
    doubts: set[str]
    """Gathers each reason for which a rule was read more strictly than Apache might."""
    texts: tuple[tuple[str, str], ...] = ()
    """Each `.htaccess` file in force, with the path of its folder."""
    sections: tuple[Section, ...] = ()
    files: tuple[tuple[Matcher, Section], ...] = ()
    ignored: tuple[tuple[Matcher, Hidden], ...] = ()
    rewriting: section.Rewriting = field(default_factory=section.Rewriting)
    rewrite_folder: str = "/"
    _merged: dict[tuple[Section, ...], _Merged] = field(default_factory=dict, init=False)

    @classmethod
    def empty(cls, base_url: str | None) -> "Scope":
        url = urlsplit(base_url or "")
        secure = url.scheme == "https"
        server = {
            "HTTPS": "on" if secure else "off",
            "REQUEST_SCHEME": url.scheme,
            "HTTP_HOST": url.netloc,
            "SERVER_NAME": url.hostname or "",
            "SERVER_PORT": str(url.port or (443 if secure else 80)),
        }
        return cls(Accounts(), server if base_url else {}, unquote(url.path, "latin-1"), set())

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
            rewriting=_inherit(self.rewriting, own.rewriting) if own.rewriting else self.rewriting,
            rewrite_folder=path if own.rewriting else self.rewrite_folder,
        )

    @cached_property
    def version(self) -> bytes:
        """A digest of all the files that its verdicts rest on."""
        sections = (*self.sections, *(own for _, own in self.files))
        files = filter(None, (own.settings.get(name) for own in sections for name in ("authuserfile", "authgroupfile")))
        accounts = [(self.accounts.lines(file), self.accounts.problems.get(file)) for file in files]
        return hashlib.sha256(ascii((self.texts, accounts)).encode()).digest()

    def ignores(self, name: str) -> Hidden | None:
        return next((verdict for matches, verdict in self.ignored if matches(as_bytes(name))), None)

    def follows_symlinks(self) -> bool:
        return bool(self._merge(()).options & _FOLLOWING)

    def judge(self, path: str, name: str, *, as_file: bool = True) -> Audience | Hidden:
        """Who may GET `path`, which ends in `name`. With `as_file`, they must also get that file's own bytes."""
        if not self.sections:
            return EVERYONE
        if as_file and self.ignored and (hidden := self.ignores(name)):
            return hidden
        name = as_bytes(name)
        try:
            merged = self._merge(tuple([own for matches, own in self.files if matches(name)]))
            return merged.hidden or (as_file and self._covers_up(merged, path, name)) or merged.audience
        except Invalid as error:
            return Hidden(str(error), in_doubt=True)

    def _covers_up(self, merged: _Merged, path: str, name: str) -> Hidden | None:
        if merged.handlers and (hidden := handlers.runs(merged.handlers, name)):
            return hidden
        for covers, verdict in merged.redirects:
            if covers(self.base_path + as_bytes(path)) or covers(as_bytes(path)):
                return verdict
        if self.rewriting.engine:
            if not merged.options & (_FOLLOWING | {"symlinksifownermatch"}):
                return Hidden("Apache refuses it: RewriteEngine is on, and Options leaves out FollowSymLinks")
            relative, url = as_bytes(path.removeprefix(self.rewrite_folder)), self.base_path + as_bytes(path)
            return rewrite.diverts(self.rewriting.rules, relative, url, self.server)
        return None

    def _merge(self, matched: tuple[Section, ...]) -> _Merged:
        if matched not in self._merged:
            sections = (*self.sections, *matched)
            self._merged[matched] = _Merged(
                audience=self._audience(matched),
                hidden=next((own.doubt for own in sections if own.doubt), None),
                handlers={key: verdict for own in sections for key, verdict in own.handlers.items()},
                redirects=[redirect for own in sections for redirect in own.redirects],
                options=_options([words for own in sections for words in own.options]),
            )
        return self._merged[matched]

    def _audience(self, matched: tuple[Section, ...]) -> Audience:
        sections = (*self.sections, *matched)
        origin = next((own.origin for own in reversed(sections) if own.origin), "")
        if not origin:
            return EVERYONE
        settings = {name: value for own in sections for name, value in own.settings.items()}
        hosts = next((own.hosts for own in reversed(sections) if own.hosts), None)
        group_file, user_file = settings.get("authgroupfile", ""), settings.get("authuserfile", "")
        groups = self.accounts.groups(group_file) if group_file else None
        auth_type = settings.get("authtype", "none").lower()
        # The <Files> sections are merged with each other first, which shows under AuthMerging.
        stated = _Requirement.of(self.sections, GRANTED).then(_Requirement.of(matched))
        # Apache answers 500 where there is a way to log in and no requirement at all.
        requirement = stated.condition or (GRANTED if auth_type == "none" else DENIED)
        doubts: list[str] = []
        can_log_in = auth_type == "basic" and "authname" in settings and user_file
        rule = Rule(
            hosts=require.resolve(hosts.condition(), None, doubts) if hosts else GRANTED,
            satisfy_any=bool(hosts and hosts.satisfy_any),
            require=require.resolve(requirement, groups, doubts) if require.applies_to_get(requirement) else GRANTED,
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


def _inherit(above: section.Rewriting, own: section.Rewriting) -> section.Rewriting:
    options = above.options if own.options is None else own.options
    before = above.rules if options == {"inheritbefore"} else []
    after = above.rules if options == {"inherit"} else []
    return section.Rewriting(above.engine if own.engine is None else own.engine, options, before + own.rules + after)
