"""Sends the wrapped app a GET for each of some entries, and reads its answers."""

import math
import time
from collections.abc import Iterable, Sequence
from functools import cache, partial

from modoai.exceptions import Unavailable
from modoai.extractors.page_head import HTML_TYPES
from modoai.filters import answer, content_encoding, deadline
from modoai.filters.answer import Reply, Verdict
from modoai.filters.app_client import AppClient, Headers
from modoai.provider import pages, urls
from modoai.provider.access import page_response
from modoai.provider.access.address_search import AddressSearch
from modoai.provider.addresses import PublicAddresses
from modoai.provider.catalog.rows import Entry
from modoai.provider.files import disk
from modoai.provider.files.file import File
from modoai.provider.files.tree import FileTree
from modoai.provider.settings import Settings

TIMED_OUT = Reply(Verdict.FAILED, "the app did not answer in time")
CHANGING = Reply(Verdict.FAILED, "it changed while the app was asked")
OTHER_CONTENT = Reply(Verdict.UNCLEAR, "the app answers with other bytes than the file's")
OUT_OF_TIME = Reply(Verdict.THROTTLED, "asking the app has taken all the time that one request may take", status=429)
"""It counts as a rate limit, so that a list ends its page there and goes on with the next request."""
_NOT_ON_THIS_SERVER = Reply(Verdict.FAILED, "this server does not have the file, as during a rolling deploy")

_UNPACKED = "|unpacked"
"""Is added to the verified validators of a file that the app compresses."""

Replies = dict[Entry, Reply]


class AppRequests:
    """Sends requests as one client.

    Args:
        until: The time, by `time.monotonic`, after which every reply is OUT_OF_TIME.
        wants_addresses: Whether to find the public address of a page that the app gives at its identifier too.
    """

    def __init__(
        self,
        client: AppClient,
        tree: FileTree,
        settings: Settings,
        addresses: PublicAddresses,
        until: float = math.inf,
        *,
        wants_addresses: bool = True,
    ) -> None:
        self._client = client
        self._tree = tree
        self._timeout = settings.app_timeout
        self._until = until
        self._wants_addresses = wants_addresses
        self._address_search = AddressSearch(addresses, self._ask_at, self._find, settings.started)
        self._shares_catalog = settings.shared_catalog is not None
        self._own_pages = cache(partial(pages.read, settings.pages))
        below_script = [client.script + url for url in settings.login_url if url.startswith("/")]
        self._login_urls = (*settings.login_url, *below_script)

    def send(self, entries: Sequence[Entry], end: float = math.inf) -> Replies:
        """Returns the replies, in order. They end with the first 429, so that a rate limit is not strained further.

        They also end with the first one that arrives after the time `end`, by `time.monotonic`.
        """
        is_throttled = is_late = False

        def get(entry: Entry) -> Reply | None:
            nonlocal is_throttled, is_late
            if is_throttled or is_late:
                return None
            try:
                reply = self._ask(entry) if time.monotonic() < self._until else OUT_OF_TIME
            finally:
                is_late = time.monotonic() > end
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
                replies[entry] = _raised(outcome)
        return replies

    def send_one(self, entry: Entry) -> Reply:
        return self.send([entry])[entry]

    def _ask(self, entry: Entry) -> Reply:
        reply = self._client.get(entry.path, partial(self._judge, entry, entry.path))
        wants_address = self._wants_addresses and reply.verdict is Verdict.GRANTED
        if entry.is_page:
            return self._address_search.for_page(entry, reply) if wants_address else reply
        if entry.mime in HTML_TYPES and (wants_address or reply.verdict is Verdict.UNCLEAR):
            try:
                return self._address_search.for_file(entry, reply)
            except disk.Gone:
                return CHANGING
        return reply

    def _ask_at(self, entry: Entry, url_path: str) -> Reply:
        """Asks for an entry at another URL path. Validators from its own path prove nothing there."""
        deadline.extend()
        try:
            reply = self._client.get(url_path, partial(self._judge, entry._replace(verified_validators=""), url_path))
        except Unavailable:
            raise
        except Exception as error:
            return _raised(error)
        return reply._replace(verified_validators="")

    def _judge(self, entry: Entry, url_path: str, status: int, headers: Headers, body: Iterable[bytes]) -> Reply:
        if entry.is_page and self._shares_catalog and entry.path not in self._own_pages():
            return _NOT_ON_THIS_SERVER
        if status != 200:
            reply = answer.from_status(status, headers, self._client.script + url_path, self._login_urls)
            may_be_absent = self._shares_catalog and reply.verdict is Verdict.UNCLEAR and not entry.is_page
            return _NOT_ON_THIS_SERVER if may_be_absent and self._find(entry) is None else reply
        if entry.is_page:
            return page_response.read(self._tree, entry, url_path, headers, body)
        if validators := answer.validators(headers):
            verified = entry.verified_validators.split("\n")
            if validators in verified:
                return Reply(Verdict.GRANTED, "", headers, validators)
            if validators + _UNPACKED in verified:
                plain_headers = content_encoding.plain_headers(headers, entry.size)
                return Reply(Verdict.GRANTED, "", plain_headers, validators + _UNPACKED)
        try:
            return self._compare(file, entry, headers, body) if (file := self._find(entry)) else CHANGING
        except disk.Gone:
            return CHANGING

    def _find(self, entry: Entry) -> File | None:
        found = self._tree.find(urls.to_path(entry.path))
        return found if isinstance(found, File) else None

    def _compare(self, file: File, entry: Entry, headers: Headers, body: Iterable[bytes]) -> Reply:
        validators = answer.validators(headers)
        if content_encoding.is_declared(headers):
            file_start = file.read_start(content_encoding.PEEK_BYTES)
            body, was_packed = content_encoding.decode_unless_stored(headers, body, file_start)
            if was_packed:
                headers = content_encoding.plain_headers(headers, file.size)
                validators = validators + _UNPACKED if validators else ""
        with file.open() as stream:
            same = answer.same_bytes(body, stream)
            is_steady = file.fingerprint_now(stream) == disk.fingerprint(file.status)
        is_the_entrys = is_steady and self._tree.digests.matches(file, entry.fingerprint, entry.digest, wait=0)
        if same:
            return Reply(Verdict.GRANTED, "", headers, validators if is_the_entrys else "")
        return OTHER_CONTENT if is_the_entrys else CHANGING


def _raised(error: Exception) -> Reply:
    return Reply(Verdict.FAILED, f"the app raised {error!r}")
