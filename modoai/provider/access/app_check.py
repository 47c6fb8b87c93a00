"""Asks the wrapped app whether one caller may have some files, and records the answers that have changed."""

import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import takewhile

from modoai.exceptions import Busy, Unavailable
from modoai.filters.answer import CLEAR, REDIRECTS, Reply, Verdict
from modoai.filters.app_client import AppClient
from modoai.logs import log_once
from modoai.provider.access import batch_size, page_response
from modoai.provider.access.app_health import AppHealth, rate_limit
from modoai.provider.access.app_login import AppLogin
from modoai.provider.access.app_requests import AppRequests, Replies
from modoai.provider.access.rules import CallerRules
from modoai.provider.addresses import PublicAddresses
from modoai.provider.catalog.app_answers import AppAnswers, LastAnswers
from modoai.provider.catalog.catalog import Catalog
from modoai.provider.catalog.rows import Entry
from modoai.provider.catalog.writer import writing
from modoai.provider.files.tree import FileTree
from modoai.provider.settings import Settings

_MOST_VALIDATORS = 8
_TEMPORARY_REDIRECTS = (302, 303, 307)
_REFUSED_JUST_NOW = Reply(Verdict.REFUSED)
_FAILED_JUST_NOW = Reply(Verdict.FAILED, "the app failed on it, and has a rate limit")
_NO_PUBLIC_ANSWER = Reply(Verdict.FAILED, "the app refuses it, but fails when it is asked anonymously")
_LOGIN_REFUSED = Reply(Verdict.FAILED, "the app no longer accepts the login of a harvester that holds it")


class AppCheck:
    """Serves one request, or one part of a background recheck. After `seconds`, the app is asked nothing more."""

    def __init__(
        self,
        settings: Settings,
        catalog: Catalog,
        tree: FileTree,
        rules: CallerRules,
        client: AppClient,
        addresses: PublicAddresses,
        seconds: float,
    ) -> None:
        self._catalog = catalog
        self._may_ask = may_ask = rules.may_ask_app
        self.answers = answers = AppAnswers(catalog, client)
        self.client_keys = answers.keys
        until = time.monotonic() + seconds
        own_requests = AppRequests(client, tree, settings, addresses, until)
        self._public_requests = AppRequests(client.anonymous(), tree, settings, addresses, until, wants_addresses=False)
        self._health = AppHealth(own_requests, catalog, answers, may_ask, tree.roots)
        self._public_health = AppHealth(self._public_requests, catalog, answers, may_ask, tree.roots, is_public=True)
        self.login = AppLogin(client, own_requests, self._public_requests, answers, may_ask)
        self._throttled_at = answers.throttled_at()
        self.is_rate_limited = self._throttled_at is not None
        """Whether the app has lately stopped this caller with a rate limit."""
        self._stop: Unavailable | None = None
        """The outage or the rate limit because of which nothing more is asked."""
        self._has_answered = False

    def last_answers(self, path: str) -> LastAnswers:
        return self.answers.last_for(path)

    def check_is_up(self) -> None:
        """Raises Unavailable if the app is down, or if this caller has reached a rate limit."""
        self._health.check_is_up()

    def ask(self, entries: Sequence[Entry], since: int | None = None) -> list[tuple[Entry, Reply | None]]:
        """Returns each entry with a reply that is granted, refused or failed. For `since`, see `AppAnswers.record`.

        The reply is None where the access rules keep the caller from asking. If the app goes down or reaches a
        rate limit part of the way, the result ends there. It also ends when the time for one batch is up, but that
        never leaves it empty.

        Raises:
            Unavailable: The app stopped at the first entry, or in an earlier call.
        """
        asked = list(filter(self._may_ask, entries))
        if self._stop and asked:
            raise self._stop
        last = self.answers.last([entry.path for entry in asked])
        replies = self._known_replies(asked, last) if since is None else {}
        unknown = [entry for entry in asked if entry not in replies]
        sent, limit = self._health.send_until_limit(unknown, batch_size.MOST_BATCH_SECONDS)
        self._stop = self._stop or limit
        replies |= self._confirm(sent, last)
        answered = takewhile(replies.__contains__, asked)
        replies = {entry: self._decide(replies[entry], last[entry.path]) for entry in answered}
        if len(replies) < len(asked):
            stopped_at = asked[len(replies)]
            entries = entries[: entries.index(stopped_at)]
            if isinstance(self._stop, Busy):
                position = (stopped_at.datestamp, stopped_at.path) if since is None else (0, "")
                self.answers.save_throttling(self._stop.retry_after, position)
            if self._stop and not entries:
                raise self._stop
        replies |= self._record(replies, last, since)
        for entry, reply in replies.items():
            _log(entry, reply)
        return [(entry, replies.get(entry)) for entry in entries]

    def _known_replies(self, entries: Sequence[Entry], last: Mapping[str, LastAnswers]) -> Replies:
        """Returns the refusals and failures that this list met just before a rate limit stopped it.

        A token names the last record that was sent. If the files after it were asked for again each time, the list
        would never get past a long run of them.
        """
        replies: Replies = {}
        for entry in entries:
            if self._throttled_at and (entry.datestamp, entry.path) < self._throttled_at:
                if last[entry.path].was_refused:
                    replies[entry] = _REFUSED_JUST_NOW
                elif self._catalog.awaits_retry(entry.path):
                    replies[entry] = _FAILED_JUST_NOW
        return replies

    def _confirm(self, replies: Replies, last: Mapping[str, LastAnswers]) -> Replies:
        """Has the new failures and unclear answers checked. If they turn out to be an outage, they are left out."""
        granted = [entry for entry, reply in replies.items() if reply.verdict is Verdict.GRANTED]
        self._has_answered |= any(reply.status != 503 for reply in replies.values())
        unsure = {entry: reply for entry, reply in replies.items() if reply.verdict not in CLEAR}
        doubtful = {entry: reply for entry, reply in unsure.items() if not last[entry.path].was_refused}
        try:
            refused_before = unsure.keys() - doubtful.keys()
            refusals = self._health.unserved_roots.refusals(replies, refused_before, few_requests=self.is_rate_limited)
            replies = replies | refusals
            doubtful = {entry: reply for entry, reply in doubtful.items() if entry not in refusals}
            if not doubtful:
                return replies
            return replies | self._health.confirm(doubtful, granted, few_requests=self.is_rate_limited)
        except Unavailable as outage:
            self._stop = outage
            if self._has_answered and all(reply.status == 503 for reply in doubtful.values()):
                # Some rate limits answer 503. They differ from an outage in that the first few requests are answered.
                self._stop = rate_limit(next(iter(doubtful.values())))
            return {entry: reply for entry, reply in replies.items() if entry not in doubtful}

    def _decide(self, reply: Reply, last: LastAnswers) -> Reply:
        """Turns any reply into a granted, a refused or a failed one."""
        if reply.verdict is Verdict.GRANTED or (reply.verdict is Verdict.FAILED and not last.was_refused):
            return reply
        # A temporary redirect in place of a member's file most likely leads to a login page that is not named.
        may_be_login = reply.status in _TEMPORARY_REDIRECTS and last.holds and not last.is_public
        if reply.verdict is Verdict.CHALLENGED or may_be_login:
            self.login.was_challenged = True
            if last.holds and self.login.is_present and not self.login.is_accepted():
                return _LOGIN_REFUSED
        return reply._replace(verdict=Verdict.REFUSED)

    def _record(self, replies: Replies, last: Mapping[str, LastAnswers], since: int | None) -> Replies:
        """Saves what is new in the replies. Returns failures in place of the refusals that could not be saved."""
        changed: Replies = {}
        details = {}
        for entry, reply in replies.items():
            if reply.verdict is not Verdict.FAILED and not last[entry.path].match(reply):
                changed[entry] = reply
            if (updated := _with_details(entry, reply)) is not entry:
                details[entry] = updated
        if not changed and not details:
            return {}
        public = self._ask_anonymously(list(changed), last)
        # Whether a tombstone is due for a public file depends on the public's answer.
        unsaved = {
            entry: _NO_PUBLIC_ANSWER
            for entry, reply in changed.items()
            if entry not in public and reply.verdict is Verdict.REFUSED and last[entry.path].is_public
        }
        with writing(self._catalog) as writer:
            self.answers.record_client()
            writer.save_app_details(details.values())
            for old, new in details.items():
                if old.address_checked and old.address != new.address:
                    writer.restamp(old.path)
            self.answers.record(
                writer, {entry: changed[entry] for entry in changed if entry not in unsaved}, public, since
            )
        return unsaved

    def _ask_anonymously(self, entries: Sequence[Entry], last: Mapping[str, LastAnswers]) -> Replies:
        """Returns the public's replies that are a yes or a no. The other entries are left out."""
        replies = self._public_requests.send(entries)
        losses = {
            entry: replies.pop(entry)
            for entry in list(replies)
            if replies[entry].verdict is Verdict.UNCLEAR and last[entry.path].is_public
        }
        if losses:
            with suppress(Unavailable):
                replies |= self._public_health.confirm(losses, (), few_requests=self.is_rate_limited)
        return {
            entry: reply if reply.verdict is Verdict.GRANTED else reply._replace(verdict=Verdict.REFUSED)
            for entry, reply in replies.items()
            if reply.verdict not in (Verdict.FAILED, Verdict.THROTTLED)
        }


def _with_details(entry: Entry, reply: Reply) -> Entry:
    """Returns the entry with what the reply shows about it, or the very same entry if that is nothing new."""
    verified = entry.verified_validators.split("\n")
    if reply.verified_validators and reply.verified_validators not in verified:
        # Each server's app may make its own ETag from its own mtime, so several are kept.
        latest = [reply.verified_validators, *filter(None, verified)][:_MOST_VALIDATORS]
        entry = entry._replace(verified_validators="\n".join(latest))
    if reply.body is not None and entry.mime != page_response.mime_type(reply):
        entry = entry._replace(mime=page_response.mime_type(reply))
    if reply.address_checked:
        entry = entry._replace(address=reply.address, address_checked=reply.address_checked)
    return entry


def _log(entry: Entry, reply: Reply) -> None:
    if not reply.reason:
        return
    outcome = "left for later" if reply.verdict is Verdict.FAILED else "hidden"
    # The target of a redirect and the arguments of an exception may differ for each file, so the kind has neither.
    kind = f"a redirect with {reply.status}" if reply.status in REDIRECTS else reply.reason.partition("(")[0]
    advice = "Other files with such an answer are not logged; `modoai audit --app` lists them all"
    log_once(f"{entry.path} is {outcome}: {reply.reason}. {advice}", kind=f"{outcome}: {kind}")
