"""Asks the wrapped app about entries, for one caller, and has the ledger note what changed."""

import logging
import os
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

from modoai.filters import answer, deadline
from modoai.filters.answer import Reply, Verdict
from modoai.filters.subrequest import Visitor
from modoai.provider import disk, mime, pages, urls
from modoai.provider.catalog import Catalog, Entry
from modoai.provider.ledger import Ledger, Marks
from modoai.provider.reporting import tell
from modoai.provider.site import File, Site

BATCH = 32
"""Entries to ask about at once. The end of a page wastes fewer sub-requests than this."""


class Outcome(NamedTuple):
    entry: Entry
    reply: Reply
    marks: Marks


class Inquiry:
    def __init__(self, visitor: Visitor, site: Site, catalog: Catalog, timeout: float | None) -> None:
        self.visitor = visitor
        self.ledger = Ledger(catalog, visitor)
        self._site, self._catalog, self._timeout = site, catalog, timeout

    def ask(self, entries: Sequence[Entry], since: int | None = None) -> list[Outcome]:
        """For `since`, see `Ledger.record`."""
        if not entries:
            return []
        paths = [entry.path for entry in entries]
        replies, marks = ask_all(self.visitor, self._site, entries, self._timeout), self.ledger.marks(paths)
        learnt = list(map(_with_reply, entries, replies))
        news = [
            (entry, reply) for entry, reply in zip(learnt, replies, strict=True) if not marks[entry.path].expect(reply)
        ]
        if news or learnt != list(entries):
            # What hung for the caller would only hang again.
            doubtful = [entry for entry, reply in news if reply is not _TIMED_OUT]
            public = dict(
                zip(doubtful, ask_all(self.visitor.stranger(), self._site, doubtful, self._timeout), strict=True)
            )
            with self._catalog.changing() as change:
                self.ledger.sign_in()
                for entry in set(learnt) - set(entries):
                    change.learn(entry)
                for entry, reply in news:
                    self.ledger.record(change, entry, reply, public.get(entry, reply), since)
            marks = self.ledger.marks(paths)
        return [Outcome(entry, reply, marks[entry.path]) for entry, reply in zip(learnt, replies, strict=True)]


_TIMED_OUT = Reply(Verdict.FAILED, "the app did not answer in time")


def ask_all(visitor: Visitor, site: Site, entries: Sequence[Entry], timeout: float | None) -> list[Reply]:
    replies = []
    for entry, result in zip(entries, deadline.map_within(timeout, partial(_ask, visitor, site), entries), strict=True):
        if isinstance(result, Exception):
            result = (
                _TIMED_OUT if isinstance(result, TimeoutError) else Reply(Verdict.FAILED, f"the app raised {result!r}")
            )
        if result.verdict is not Verdict.GRANTED:
            expected = result.verdict is Verdict.REFUSED and result is not _OTHER_CONTENT
            tell(f"{entry.path} is hidden: {result.reason}", logging.INFO if expected else logging.WARNING)
        replies.append(result)
    return replies


_OTHER_CONTENT = Reply(Verdict.REFUSED, "the app answers its URL with other content")
_CHANGING = Reply(Verdict.FAILED, "it changed while the app was asked")


def _ask(visitor: Visitor, site: Site, entry: Entry) -> Reply:
    with visitor.get(entry.path) as (status, headers, body):
        if refused := answer.refusal(status):
            return refused
        if entry.is_page:
            return pages.rendering(site, entry.path, headers, body)
        proof = answer.validators(headers)
        if proof and proof == entry.proof:
            return Reply(Verdict.GRANTED, "", headers, proof)
        file = site.find(urls.to_path(entry.path))
        if not isinstance(file, File):
            return _CHANGING
        try:
            with file.open() as stream:
                same = answer.same_bytes(body, stream)
                unchanged = disk.fingerprint(os.fstat(stream.fileno())) == entry.fingerprint
        except disk.Gone:
            return _CHANGING
        if same:
            return Reply(Verdict.GRANTED, "", headers, proof if unchanged else "")
        return _OTHER_CONTENT if unchanged else _CHANGING


def _with_reply(entry: Entry, reply: Reply) -> Entry:
    if reply.body is not None:
        kind = next((value for name, value in reply.headers if name.lower() == "content-type"), "")
        return entry._replace(mime=mime.clean(kind))
    return entry._replace(proof=reply.proof) if reply.proof and reply.proof != entry.proof else entry
