"""Asks the wrapped app about entries, for one caller, and has the ledger note what changed."""

import logging
from collections.abc import Iterable, Sequence
from functools import partial

from modoai.failure import Unavailable
from modoai.filters import answer, deadline
from modoai.filters.answer import Reply, Verdict
from modoai.filters.subrequest import Headers, Visitor
from modoai.provider import disk, pages, urls
from modoai.provider.catalog import Catalog, Entry
from modoai.provider.ledger import Ledger
from modoai.provider.site import File, Site
from modoai.reporting import tell

_TIMED_OUT = Reply(Verdict.FAILED, "the app did not answer in time")
_CHANGING = Reply(Verdict.FAILED, "it changed while the app was asked")
_OTHER_CONTENT = Reply(Verdict.REFUSED, "the app answers its URL with other content")


class Inquiry:
    def __init__(self, visitor: Visitor, site: Site, catalog: Catalog, timeout: float | None) -> None:
        self.visitor = visitor
        self.ledger = Ledger(catalog, visitor)
        self._site, self._catalog, self._timeout = site, catalog, timeout

    def ask(self, entries: Sequence[Entry], since: int | None = None) -> list[Reply]:
        """For `since`, see `Ledger.record`."""
        replies = self._ask_as(self.visitor, entries)
        if len(entries) > 1 and all(reply.verdict is Verdict.FAILED for reply in replies):
            # An outage must not pass for an empty site, nor a few bad files for an outage.
            others = list(set(self._catalog.entries_by_path("", 8)) - set(entries))
            if all(reply.verdict is Verdict.FAILED for reply in self._ask_as(self.visitor, others)):
                raise Unavailable("the wrapped app fails on every file")
        marks = self.ledger.marks([entry.path for entry in entries])
        news, learnt = {}, []
        for entry, reply in zip(entries, replies, strict=True):
            if not marks[entry.path].expect(reply):
                news[entry] = reply
            if reply.proof and reply.proof != entry.proof:
                learnt.append(entry._replace(proof=reply.proof))
            elif reply.body is not None and entry.mime != (kind := pages.type_of(reply)):
                learnt.append(entry._replace(mime=kind))
        if news or learnt:
            self._note(news, learnt, since)
        return replies

    def _note(self, news: dict[Entry, Reply], learnt: list[Entry], since: int | None) -> None:
        # What hung for the caller would only hang again.
        doubtful = [entry for entry, reply in news.items() if reply is not _TIMED_OUT]
        public = dict(zip(doubtful, self._ask_as(self.visitor.stranger(), doubtful), strict=True))
        with self._catalog.changing() as change:
            self.ledger.sign_in()
            for entry in learnt:
                change.learn(entry)
            for entry, reply in news.items():
                self.ledger.record(change, entry, reply, public.get(entry, reply), since)

    def _ask_as(self, visitor: Visitor, entries: Sequence[Entry]) -> list[Reply]:
        def ask_one(entry: Entry) -> Reply:
            return visitor.get(entry.path, partial(_judge, self._site, entry))

        replies = []
        for entry, reply in zip(entries, deadline.map_within(self._timeout, ask_one, entries), strict=True):
            if isinstance(reply, Unavailable):
                raise reply
            if isinstance(reply, Exception):
                timed_out = isinstance(reply, TimeoutError)
                reply = _TIMED_OUT if timed_out else Reply(Verdict.FAILED, f"the app raised {reply!r}")
            if reply.reason and visitor is self.visitor:
                is_plain_refusal = reply.verdict is Verdict.REFUSED and reply is not _OTHER_CONTENT
                tell(f"{entry.path} is hidden: {reply.reason}", logging.INFO if is_plain_refusal else logging.WARNING)
            replies.append(reply)
        return replies


def _judge(site: Site, entry: Entry, status: int, headers: Headers, body: Iterable[bytes]) -> Reply:
    if status != 200:
        return answer.refusal(status)
    proof = answer.validators(headers)
    if proof and proof == entry.proof:
        return Reply(Verdict.GRANTED, "", headers, proof)
    if entry.is_page:
        return pages.rendering(site, entry.path, headers, body)
    file = site.find(urls.to_path(entry.path))
    if not isinstance(file, File):
        return _CHANGING
    try:
        with file.open() as stream:
            same = answer.same_bytes(body, stream)
            unchanged = file.version(stream) == entry.fingerprint
    except disk.Gone:
        return _CHANGING
    if same:
        return Reply(Verdict.GRANTED, "", headers, proof if unchanged else "")
    return _OTHER_CONTENT if unchanged else _CHANGING
