"""Asks the wrapped app about entries, for one caller, and has the ledger note what changed."""

import logging
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from itertools import takewhile

from modoai.exceptions import Busy, Unavailable
from modoai.filters.answer import Reply, Verdict
from modoai.filters.app_client import AppClient
from modoai.logs import log_once
from modoai.provider.access.app_health import AppHealth, rate_limit
from modoai.provider.access.app_login import AppLogin
from modoai.provider.access.app_requests import AppRequests, Replies
from modoai.provider.catalog.app_answers import AppAnswers, LastAnswers
from modoai.provider.catalog.catalog import Catalog, Entry
from modoai.provider.files.tree import FileTree
from modoai.provider.scan import listed_pages
from modoai.provider.settings import Settings

_REFUSED_BEFORE = Reply(Verdict.REFUSED)
_NO_ANSWER_FOR_STRANGERS = Reply(Verdict.FAILED, "the app refuses it, but fails when it is asked as a stranger")
_LOGIN_REFUSED = Reply(Verdict.FAILED, "the app no longer accepts the login of a harvester that holds it")


class AppCheck:
    """`may_ask` says whether the access rules let the caller ask the app for an entry."""

    def __init__(
        self, visitor: AppClient, site: FileTree, catalog: Catalog, settings: Settings, may_ask: Callable[[Entry], bool]
    ) -> None:
        self.visitor, self._catalog = visitor, catalog
        self.ledger = ledger = AppAnswers(catalog, visitor)
        self._caller = AppRequests(visitor, site, settings)
        self._stranger = AppRequests(visitor.anonymous(), site, settings)
        self._health = AppHealth(self._caller, catalog, ledger.held, may_ask)
        self._public_health = AppHealth(self._stranger, catalog, partial(ledger.held, by_public=True), may_ask)
        self.login = AppLogin(self._caller, self._stranger, ledger, may_ask)
        self.is_rate_limited = ledger.was_throttled_lately()
        self._stop: Unavailable | None = None
        self._has_granted = False

    @property
    def has_login(self) -> bool:
        """A cookie or a key counts as a login only once it has got the caller a file that is not public."""
        return self.visitor.has_authorization or (self.visitor.has_token and bool(self.ledger.held_privately(1)))

    def ask(self, entries: Sequence[Entry], since: int | None = None) -> list[Reply]:
        """Returns replies that are granted, refused or failed. For `since`, see `Ledger.record`.

        If the app goes down or reaches a rate limit part of the way, there are fewer replies than entries.

        Raises:
            Unavailable: That happened at the first entry, or in an earlier call.
        """
        if self._stop and entries:
            raise self._stop
        marks = self.ledger.marks([entry.path for entry in entries])
        # Under a rate limit, a list would never get past a long run of refused files. The recheck asks for those.
        skips_refused = self.is_rate_limited and since is None
        replies = self._send([entry for entry in entries if not (skips_refused and marks[entry.path].was_refused)])
        if skips_refused:
            replies = {entry: _REFUSED_BEFORE for entry in entries if marks[entry.path].was_refused} | replies
        replies = self._confirm(replies, marks)
        answered = takewhile(replies.__contains__, entries)
        replies = {entry: self._decide(replies[entry], marks[entry.path]) for entry in answered}
        if isinstance(self._stop, Busy):
            self.ledger.note_throttled(self._stop.retry_after)
        if self._stop and not replies:
            raise self._stop
        replies |= self._note(replies, marks, since)
        for entry, reply in replies.items():
            _log(entry, reply)
        return list(replies.values())

    def _send(self, entries: Sequence[Entry]) -> Replies:
        """The replies up to a rate limit."""
        replies: Replies = {}
        while len(replies) < len(entries):
            replies |= self._caller.send(entries[len(replies) :])
            entry, reply = next(reversed(replies.items()))
            if reply.verdict is Verdict.THROTTLED:
                try:
                    replies[entry] = self._health.confirm_throttling(entry, reply)
                except Busy as limit:
                    self._stop = limit
                    del replies[entry]
                    break
        return replies

    def _confirm(self, replies: Replies, marks: Mapping[str, LastAnswers]) -> Replies:
        """Checks the failures and the unclear answers that are news. In an outage, they are left out."""
        granted = [entry for entry, reply in replies.items() if reply.verdict is Verdict.GRANTED]
        self._has_granted |= bool(granted)
        doubtful = {
            entry: reply
            for entry, reply in replies.items()
            if reply.verdict in (Verdict.FAILED, Verdict.UNCLEAR) and not marks[entry.path].was_refused
        }
        if not doubtful:
            return replies
        try:
            return replies | self._health.confirm(doubtful, granted, sparingly=self.is_rate_limited)
        except Unavailable as outage:
            self._stop = outage
            if self._has_granted and all(reply.status == 503 for reply in doubtful.values()):
                # Some rate limits answer 503. They show by serving the first few files.
                self._stop = rate_limit(next(iter(doubtful.values())))
            return {entry: reply for entry, reply in replies.items() if entry not in doubtful}

    def _decide(self, reply: Reply, marks: LastAnswers) -> Reply:
        if reply.verdict is Verdict.GRANTED or (reply.verdict is Verdict.FAILED and not marks.was_refused):
            return reply
        if reply.verdict is Verdict.CHALLENGED:
            self.login.was_challenged = True
            if marks.holds and self.has_login and not self.login.is_accepted():
                return _LOGIN_REFUSED
        return reply._replace(verdict=Verdict.REFUSED)

    def _note(self, replies: Replies, marks: Mapping[str, LastAnswers], since: int | None) -> Replies:
        """Records what is new in the replies. Returns failures in place of refusals that could not be recorded."""
        news, learnt = {}, []
        for entry, reply in replies.items():
            if reply.verdict is not Verdict.FAILED and not marks[entry.path].expect(reply):
                news[entry] = reply
            if reply.verified_validators and reply.verified_validators != entry.proof:
                learnt.append(entry._replace(proof=reply.verified_validators))
            elif reply.body is not None and entry.mime != (kind := listed_pages.type_of(reply)):
                learnt.append(entry._replace(mime=kind))
        if not news and not learnt:
            return {}
        public, unrecorded = self._ask_as_stranger(list(news), marks), {}
        with self._catalog.changing() as change:
            self.ledger.sign_in()
            for entry in learnt:
                change.learn(entry)
            for entry, reply in news.items():
                if entry not in public and reply.verdict is Verdict.REFUSED and marks[entry.path].is_public:
                    # Whether a tombstone is due depends on the answer for strangers.
                    unrecorded[entry] = _NO_ANSWER_FOR_STRANGERS
                else:
                    self.ledger.record(change, entry, reply, public.get(entry), since)
        return unrecorded

    def _ask_as_stranger(self, entries: Sequence[Entry], marks: Mapping[str, LastAnswers]) -> Replies:
        """The replies that are a yes or a no. The other entries are left out."""
        replies = self._stranger.send(entries)
        losses = {
            entry: replies.pop(entry)
            for entry in list(replies)
            if replies[entry].verdict is Verdict.UNCLEAR and marks[entry.path].is_public
        }
        if losses:
            with suppress(Unavailable):
                replies |= self._public_health.confirm(losses, (), sparingly=self.is_rate_limited)
        return {
            entry: reply if reply.verdict is Verdict.GRANTED else reply._replace(verdict=Verdict.REFUSED)
            for entry, reply in replies.items()
            if reply.verdict not in (Verdict.FAILED, Verdict.THROTTLED)
        }


def _log(entry: Entry, reply: Reply) -> None:
    if reply.verdict is Verdict.FAILED:
        log_once(f"{entry.path} is left for later: {reply.reason}")
    elif reply.reason:
        log_once(f"{entry.path} is hidden: {reply.reason}", logging.INFO if reply.status != 200 else logging.WARNING)
