"""Sends the wrapped app a GET for each of some entries, and reads its answers."""

from collections.abc import Iterable, Sequence
from functools import partial

from modoai.exceptions import Unavailable
from modoai.filters import answer, content_encoding, deadline
from modoai.filters.answer import Reply, Verdict
from modoai.filters.app_client import AppClient, Headers
from modoai.provider import urls
from modoai.provider.catalog.catalog import Entry
from modoai.provider.files import disk
from modoai.provider.files.tree import File, FileTree
from modoai.provider.scan import listed_pages
from modoai.provider.settings import Settings

TIMED_OUT = Reply(Verdict.FAILED, "the app did not answer in time")
CHANGING = Reply(Verdict.FAILED, "it changed while the app was asked")
OTHER_CONTENT = Reply(Verdict.UNCLEAR, "the app answers with other content than the file's")

_UNPACKED = "|unpacked"
"""Ends the proof of a file that the app compresses."""

Replies = dict[Entry, Reply]


class AppRequests:
    """The requests of one visitor."""

    def __init__(self, visitor: AppClient, site: FileTree, settings: Settings) -> None:
        self._visitor, self._site, self._timeout = visitor, site, settings.app_timeout
        below_script = [visitor.script + url for url in settings.login_url if url.startswith("/")]
        self._login_urls = (*settings.login_url, *below_script)

    def send(self, entries: Sequence[Entry]) -> Replies:
        """The replies, in order. They end with the first 429, so that a rate limit is not strained further."""
        is_throttled = False

        def get(entry: Entry) -> Reply | None:
            nonlocal is_throttled
            if is_throttled:
                return None
            reply = self._visitor.get(entry.path, partial(self._judge, entry))
            is_throttled = reply.verdict is Verdict.THROTTLED
            return reply

        replies = {}
        for entry, outcome in zip(entries, deadline.map_within(self._timeout, get, entries), strict=True):
            if isinstance(outcome, Reply):
                replies[entry] = outcome
            elif isinstance(outcome, Unavailable):
                raise outcome
            elif isinstance(outcome, TimeoutError):
                replies[entry] = TIMED_OUT
            elif outcome is None:
                break
            else:
                replies[entry] = Reply(Verdict.FAILED, f"the app raised {outcome!r}")
        return replies

    def send_one(self, entry: Entry) -> Reply:
        return self.send([entry])[entry]

    def _judge(self, entry: Entry, status: int, headers: Headers, body: Iterable[bytes]) -> Reply:
        if status != 200:
            return answer.from_status(status, headers, self._visitor.script + entry.path, self._login_urls)
        proof = answer.validators(headers)
        if proof and proof == entry.proof:
            return Reply(Verdict.GRANTED, "", headers, proof)
        if proof and proof + _UNPACKED == entry.proof:
            return Reply(Verdict.GRANTED, "", content_encoding.plain_headers(headers, entry.size), entry.proof)
        if entry.is_page:
            return listed_pages.rendering(self._site, entry.path, headers, body)
        file = self._site.find(urls.to_path(entry.path))
        try:
            return _compare(file, entry, headers, body) if isinstance(file, File) else CHANGING
        except disk.Gone:
            return CHANGING


def _compare(file: File, entry: Entry, headers: Headers, body: Iterable[bytes]) -> Reply:
    proof = answer.validators(headers)
    if content_encoding.is_declared(headers):
        file_start = file.start(content_encoding.PEEK_BYTES)
        body, was_packed = content_encoding.decode_unless_stored(headers, body, file_start)
        if was_packed:
            headers, proof = content_encoding.plain_headers(headers, file.size), proof and proof + _UNPACKED
    with file.open() as stream:
        same = answer.same_bytes(body, stream)
        unchanged = file.version(stream) == entry.fingerprint
    if same:
        return Reply(Verdict.GRANTED, "", headers, proof if unchanged else "")
    return OTHER_CONTENT if unchanged else CHANGING
