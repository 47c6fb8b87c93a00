"""Decides which entries and tombstones one caller may see. Every record of every response passes through here."""

from collections.abc import Sequence
from typing import NamedTuple

from modoai.filters.answer import Reply, Verdict
from modoai.filters.audience import Audience
from modoai.filters.hidden import Hidden
from modoai.logs import log_once
from modoai.provider import urls
from modoai.provider.access import page_response
from modoai.provider.access.app_check import AppCheck
from modoai.provider.access.rules import Access, CallerRules, access_by_rules
from modoai.provider.catalog.catalog import Catalog
from modoai.provider.catalog.rows import Entry, Tombstone
from modoai.provider.catalog.writer import writing
from modoai.provider.files.file import File
from modoai.provider.files.tree import FileTree


class CheckedEntry(NamedTuple):
    """An entry with the access that one caller has to it."""

    entry: Entry
    access: Access
    reply: Reply | None = None
    """The wrapped app's answer, if the app was asked and granted the file."""
    undecided: bool = False
    """There is neither a yes nor a no just now. `access` is then NONE, but nothing may be deleted."""


class Visibility:
    """Serves one request. `app` is None if no app is wrapped."""

    def __init__(self, catalog: Catalog, tree: FileTree, rules: CallerRules, app: AppCheck | None) -> None:
        self._catalog = catalog
        self._tree = tree
        self._accounts = tree.accounts
        self._rules = rules
        self._app = app
        self.left_out: dict[str, Entry] = {}
        """The entries, by path, that the response lacks because they could not be judged or written."""
        self.is_incomplete = False
        """Whether the caller is to be told that the response may lack records."""
        self._checked_lost_audiences: set[str] = set()

    @property
    def has_app(self) -> bool:
        return self._app is not None

    @property
    def is_rate_limited(self) -> bool:
        return self._app is not None and self._app.is_rate_limited

    def access_by_rules(self, audience: str) -> Access:
        """Returns the most access that the caller can have to entries of this audience."""
        return self._rules.access(audience)

    def is_unavailable(self, audience: str) -> bool:
        return self._rules.is_unavailable(audience)

    def check(self, entries: Sequence[Entry], since: int | None = None) -> list[CheckedEntry]:
        """Judges entries for a response. If the app stops answering or is slow, only the first ones are returned.

        For `since`, see `AppAnswers.record`.

        Raises:
            Unavailable: The app has stopped answering, and not one entry could be judged.
        """
        if self._app is None:
            checked = [self._check_without_app(entry) for entry in entries]
        else:
            replies = self._app.ask(entries, since)
            checked = [self._check_with_app(entry, reply, self._app) for entry, reply in replies]
        self._mark_shown([each.entry for each in checked if each.entry.shown_to != each.entry.audience and each.access])
        return checked

    def _check_without_app(self, entry: Entry) -> CheckedEntry:
        if self._rules.is_unavailable(entry.audience):
            return CheckedEntry(entry, Access.NONE, undecided=True)
        return CheckedEntry(entry, self._rules.access(entry.audience))

    def _check_with_app(self, entry: Entry, reply: Reply | None, app: AppCheck) -> CheckedEntry:
        audience = self._catalog.audience(entry.audience)
        if audience.front_served:
            return self._check_without_app(entry)
        if self._rules.is_unavailable(entry.audience) or (reply and reply.verdict is Verdict.FAILED):
            return CheckedEntry(entry, Access.NONE, undecided=True)
        if reply is None or reply.verdict is not Verdict.GRANTED:
            return CheckedEntry(entry, Access.INDEX if audience.index_only and not entry.is_page else Access.NONE)
        if reply.body is not None:
            entry = entry._replace(mime=page_response.mime_type(reply))
        if not audience.index_only:
            return CheckedEntry(entry, Access.FULL, reply)
        public = app.last_answers(entry.path).public
        access = access_by_rules(audience, self._rules.caller, public=public is None or public.holds)
        return CheckedEntry(entry, access, reply)

    def _mark_shown(self, entries: Sequence[Entry]) -> None:
        if entries:
            with writing(self._catalog) as writer:
                for entry in entries:
                    writer.mark_shown(entry, self._catalog.audience(entry.audience))

    def check_app_is_up(self) -> None:
        """Raises Unavailable if the app gives this caller no answers just now.

        Call it before saying that a file does not exist. In an outage, a missing file must get the same 503 as a
        hidden one, or else the difference would show which names exist.
        """
        if self._app:
            self._app.check_is_up()

    def leave_out(self, entry: Entry) -> None:
        """Notes that the response lacks an entry that could not be judged or written."""
        self.left_out[entry.path] = entry
        if (audience := self._catalog.audience(entry.audience)).is_in_lost_root:
            self._check_lost_audience(audience)  # The root may have been lost since `check_lost_roots`.
            return
        self.is_incomplete = True
        if self._rules.is_unavailable(entry.audience):
            found = self._tree.find(urls.to_path(entry.path))
            reason = "its access rules answer 5xx"
            if isinstance(found, Hidden):
                reason = found.reason
            elif isinstance(found, File):
                reason = found.audience.outage_reason or "; ".join(found.audience.doubts) or reason
            advice = "Other files with this cause are not logged; `modoai audit` lists them all"
            log_once(f"{entry.path} is left for later: {reason}. {advice}", kind=f"left for later: {reason}")

    def check_lost_roots(self) -> None:
        """Makes the response incomplete if the caller may hold records of a lost root, whose changes are unknown."""
        for audience in self._catalog.audiences() if self._catalog.status().has_audiences else ():
            if audience.is_in_lost_root:
                self._check_lost_audience(audience)

    def _check_lost_audience(self, audience: Audience) -> None:
        if audience.key not in self._checked_lost_audiences:
            self._checked_lost_audiences.add(audience.key)
            self.is_incomplete |= self._may_hold_any(audience)

    def _may_hold_any(self, audience: Audience) -> bool:
        if not self._rules.access(audience.key):
            return False
        if self._app is None or audience.front_served or audience.index_only:
            return self._catalog.has_entries_for(audience)
        return self._app.answers.holds_any(audience.key)

    def may_hold(self, entry: Entry) -> bool:
        """For an undecided entry: whether the caller may have been given its record before."""
        if self._app is None or self._catalog.audience(entry.audience).front_served:
            return self._rules.access(entry.audience) > Access.NONE
        return self._app.last_answers(entry.path).holds

    def tombstone(self, path: str, needed: Access) -> Tombstone | None:
        """Returns the tombstone of the last time that the caller lost this file, or None if they can see it now."""
        tombstones = self._catalog.tombstones(path, self._app.client_keys if self._app else ())
        latest = next((each for each in tombstones if self._could_see_before(each, tombstones, needed)), None)
        if latest and (entry := self._catalog.entry(path)):
            (checked,) = self.check([entry])
            if checked.access >= needed:
                return None
            if checked.undecided and self.may_hold(entry):
                # If the file is lost after all, this caller will need a new tombstone.
                self._mark_shown([entry])
                return None
        return latest

    def _could_see_before(self, tombstone: Tombstone, all_of_path: list[Tombstone], needed: Access) -> bool:
        """Whether the caller could see the file when the tombstone was made."""
        audience = self._catalog.audience(tombstone.audience)
        if audience.index_only and needed is Access.INDEX and not tombstone.client:
            return True
        if self._rules.access(tombstone.audience) is not Access.FULL and not self._admits_with_new_password(audience):
            return False
        if self._app is None or audience.front_served or tombstone.client:
            return True
        lost_later = any(other.client and other.datestamp >= tombstone.datestamp for other in all_of_path)
        return lost_later or self._app.last_answers(tombstone.path).holds

    def _admits_with_new_password(self, audience: Audience) -> bool:
        """Whether an old audience had the caller's user, whose password has been changed since."""
        caller = self._rules.caller
        accepting_files = frozenset(
            rule.user_file
            for rule in audience.rules
            if caller.user in rule.accounts and caller.knows(self._accounts.users(rule.user_file).get(caller.user, ""))
        )
        return bool(accepting_files) and audience.admits(caller, accepting_files)
