"""Turns the access rules that apply to a file, and the password files that they name, into an Audience."""

from collections.abc import Mapping, Sequence
from functools import reduce
from typing import NamedTuple

from modoai.filters.audience import DENIED, EVERYONE, GRANTED, Audience, Condition, Rule
from modoai.filters.htaccess import require
from modoai.filters.htaccess.accounts import Accounts
from modoai.filters.htaccess.expressions import Expression
from modoai.filters.htaccess.section import ConfigSection


def audience_of(
    folders: Sequence[ConfigSection],
    matched: Sequence[ConfigSection],
    branches: Sequence[ConfigSection],
    outcomes: Mapping[Expression, Condition],
    accounts: Accounts,
    all_doubts: set[str],
) -> Audience:
    """Returns the callers whom `Require`, `Order`, `Allow`, `Deny` and `Satisfy` admit.

    The sections come in three groups: the `.htaccess` files of the `folders` from the top down, the `matched` `<Files>`
    sections, and the `branches` of `<If>` that apply. `outcomes` has the result of each test of the request for this
    file. Each reason for reading a rule more strictly than Apache might is added to `all_doubts`.
    """
    sections = (*folders, *matched, *branches)
    origin = next((section.origin for section in reversed(sections) if section.origin), "")
    if not origin:
        return EVERYONE
    settings = {name: value for section in sections for name, value in section.settings.items()}
    hosts = next((section.hosts for section in reversed(sections) if section.hosts), None)
    group_file = settings.get("authgroupfile", "")
    user_file = settings.get("authuserfile", "")
    groups = accounts.groups(group_file) if group_file else None
    auth_type = settings.get("authtype", "none").lower()
    # Apache merges the <Files> sections with each other first. That order matters under AuthMerging.
    stated = _Requirement.of(folders, GRANTED).merge(_Requirement.of(matched)).merge(_Requirement.of(branches))
    # Apache answers 500 where there is a way to log in and no requirement at all.
    requirement = stated.condition or (GRANTED if auth_type == "none" else DENIED)
    doubts: list[str] = []
    can_log_in = auth_type == "basic" and "authname" in settings and user_file != ""
    if not require.applies_to_get(requirement):
        requirement = GRANTED
    rule = Rule(
        hosts=require.resolve(hosts.condition(), None, outcomes, doubts) if hosts else GRANTED,
        satisfy_any=bool(hosts and hosts.satisfy_any),
        require=require.resolve(requirement, groups, outcomes, doubts),
    )
    if can_log_in and rule.asks_for_a_user:
        rule = rule.with_login(settings["authname"], user_file, accounts.users(user_file))
    elif rule.asks_for_a_user:
        doubts.append(f"{origin}: a login needs AuthType Basic, AuthName and AuthUserFile")
    problems = accounts.problems
    doubts += [f"{origin}: {problems[file]}" for file in (rule.user_file, group_file) if file in problems]
    lacks_accounts = rule.user_file in problems or (group_file in problems and require.names_a_group(requirement))
    all_doubts.update(doubts)
    if rule.admits_everyone:
        return EVERYONE
    return Audience((rule,), origin=origin, doubts=tuple(doubts), lacks_accounts=lacks_accounts)


class _Requirement(NamedTuple):
    """The `Require` lines of one or more sections, with the value of `AuthMerging`."""

    condition: Condition | None = None
    merging: str = ""

    def merge(self, later: "_Requirement") -> "_Requirement":
        """Adds a later section. Its requirement replaces this one, unless `AuthMerging` is And or Or."""
        kind = {"and": "all", "or": "any"}.get(later.merging)
        if kind is None:
            return later if later.condition or later.merging else self
        conditions = [each for each in (self.condition, later.condition) if each]
        return _Requirement((kind, conditions) if conditions else None, later.merging)

    @classmethod
    def of(cls, sections: Sequence[ConfigSection], inherited: Condition | None = None) -> "_Requirement":
        stated = (
            cls(
                ("any", section.requirements) if section.requirements else None,
                section.settings.get("authmerging", "").lower(),
            )
            for section in sections
        )
        return reduce(cls.merge, stated, cls(inherited))
