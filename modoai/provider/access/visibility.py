"""What one caller may see of the catalog's entries and tombstones. Every answer passes through here."""

from collections.abc import Sequence
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

from modoai.filters.answer import Reply, Verdict
from modoai.filters.app_client import AppClient
from modoai.filters.audience import Audience
from modoai.filters.caller import Caller
from modoai.provider.access.app_check import AppCheck
from modoai.provider.catalog.app_answers import AppAnswers
from modoai.provider.catalog.catalog import Catalog, Entry, Tombstone
from modoai.provider.files.tree import FileTree
from modoai.provider.scan import listed_pages
from modoai.provider.settings import Settings


class Access(IntEnum):
    NONE = 0
    INDEX = 1
    """The title and the word counts."""
    FULL = 2


class CheckedEntry(NamedTuple):
    entry: Entry
    access: Access
    reply: Reply | None = None
    """The app's, where there is an app and it granted the file."""
    undecided: bool = False
    """There is neither a yes nor a no just now. `access` is then NONE, but nothing may be deleted."""


def access_by_rules(audience: Audience, caller: Caller, *, public: bool) -> Access:
    """`public` says whether the app, if there is one, gives the file to strangers."""
    if not audience.index_only:
        return Access.FULL if audience.admits(caller) else Access.NONE
    # The webmaster calls the file protected. If we cannot see by what, we cannot tell who has got past it.
    unprotected = public and audience.admits(Caller())
    return Access.FULL if audience.admits(caller) and not unprotected else Access.INDEX


class Visibility:
    def __init__(self, settings: Settings, catalog: Catalog, caller: Caller, visitor: AppClient | None) -> None:
        self.catalog, self.caller = catalog, caller
        self._settings, self._visitor = settings, visitor
        self._access: dict[str, Access] = {}
        self._unavailable: dict[str, bool] = {}
        self.left_out: dict[str, Entry] = {}
        """The entries, by path, that the response lacks because they could not be judged or written."""

    @cached_property
    def site(self) -> FileTree:
        return FileTree(self._settings)

    @cached_property
    def inquiry(self) -> AppCheck | None:
        if self._visitor is None:
            return None
        return AppCheck(self._visitor, self.site, self.catalog, self._settings, self.may_ask_app)

    def at_most(self, audience: str) -> Access:
        """The access that the rules give. The app can only lower it."""
        if audience not in self._access:
            found = self.catalog.audience(audience)
            self._access[audience] = access_by_rules(found, self.caller, public=self._visitor is None)
        return self._access[audience]

    def is_unavailable(self, audience: str) -> bool:
        """Whether the rules admit the caller, but give them a 5xx just now."""
        if audience not in self._unavailable:
            is_down = self.catalog.audience(audience).is_unavailable(self.caller)
            self._unavailable[audience] = is_down and self.at_most(audience) > Access.NONE
        return self._unavailable[audience]

    def may_ask_app(self, entry: Entry) -> bool:
        return self.at_most(entry.audience) is Access.FULL and not self.is_unavailable(entry.audience)

    def look_at(self, entries: Sequence[Entry], since: int | None = None) -> list[CheckedEntry]:
        """Judges entries for a response. If the app stops answering part of the way, the rest are not returned.

        Raises:
            Unavailable: The app has stopped answering, and not one entry could be judged.
        """
        if self.inquiry is None:
            seen = [self._by_rules(entry) for entry in entries]
        else:
            asked = list(filter(self.may_ask_app, entries))
            replies = self.inquiry.ask(asked, since)
            if len(replies) < len(asked):
                entries = entries[: entries.index(asked[len(replies)])]
            by_path = {entry.path: reply for entry, reply in zip(asked, replies, strict=False)}
            seen = [self._weigh(entry, by_path.get(entry.path), self.inquiry.ledger) for entry in entries]
        self._mark_shown([each.entry for each in seen if each.entry.shown_to != each.entry.audience and each.access])
        return seen

    def leave_out(self, entry: Entry) -> None:
        self.left_out[entry.path] = entry

    def _mark_shown(self, entries: Sequence[Entry]) -> None:
        if entries:
            with self.catalog.changing() as change:
                for entry in entries:
                    change.mark_shown(entry, self.catalog.audience(entry.audience))

    def _by_rules(self, entry: Entry) -> CheckedEntry:
        if self.is_unavailable(entry.audience):
            return CheckedEntry(entry, Access.NONE, undecided=True)
        return CheckedEntry(entry, self.at_most(entry.audience))

    def _weigh(self, entry: Entry, reply: Reply | None, ledger: AppAnswers) -> CheckedEntry:
        audience = self.catalog.audience(entry.audience)
        if self.is_unavailable(entry.audience) or (reply and reply.verdict is Verdict.FAILED):
            return CheckedEntry(entry, Access.NONE, undecided=True)
        if reply is None or reply.verdict is not Verdict.GRANTED:
            return CheckedEntry(entry, Access.INDEX if audience.index_only and not entry.is_page else Access.NONE)
        if reply.body is not None:
            entry = entry._replace(mime=listed_pages.type_of(reply))
        if audience.index_only:
            public = ledger.marks_of(entry.path).public
            return CheckedEntry(
                entry, access_by_rules(audience, self.caller, public=public is None or public.holds), reply
            )
        return CheckedEntry(entry, Access.FULL, reply)

    def tombstone(self, path: str, needed: Access) -> Tombstone | None:
        """The last time that this caller lost the file, unless they can see it now."""
        ledger = self.inquiry and self.inquiry.ledger
        stones = self.catalog.tombstones(path, (ledger.own, ledger.public) if ledger else ())
        stone = next((stone for stone in stones if self._could_see(stone, stones, needed)), None)
        if stone and (entry := self.catalog.entry(path)):
            (seen,) = self.look_at([entry])
            if seen.access >= needed:
                return None
            if seen.undecided and self.may_hold(entry):
                # If the file is lost after all, this caller will need a new tombstone.
                self._mark_shown([entry])
                return None
        return stone

    def may_hold(self, entry: Entry) -> bool:
        """For an undecided entry: whether the caller may have been given its record before."""
        return self.inquiry is None or self.inquiry.ledger.marks_of(entry.path).holds

    def _could_see(self, stone: Tombstone, stones: list[Tombstone], needed: Access) -> bool:
        audience = self.catalog.audience(stone.audience)
        if audience.index_only and needed is Access.INDEX and not stone.visitor:
            return True
        if self.at_most(stone.audience) is not Access.FULL and not self._admits_under_new_password(audience):
            return False
        if self.inquiry is None or stone.visitor:
            return True
        held_then = any(other.visitor and other.datestamp > stone.datestamp for other in stones)
        return held_then or self.inquiry.ledger.marks_of(stone.path).holds

    def _admits_under_new_password(self, audience: Audience) -> bool:
        user, accounts = self.caller.user, self.site.outermost.accounts
        vouching = frozenset(
            rule.user_file
            for rule in audience.rules
            if user in rule.accounts and self.caller.knows(accounts.users(rule.user_file).get(user, ""))
        )
        return bool(vouching) and audience.admits(self.caller, vouching)
