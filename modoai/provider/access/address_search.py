"""Finds the public address at which the wrapped app serves a web page.

An address counts only if the app gives the caller the page's own content there. To spare the app requests for
addresses that it does not have, the catalog keeps the result of a search until the file changes or the site restarts.
"""

import time
from collections.abc import Callable

from modoai.extractors import page_head
from modoai.filters import answer
from modoai.filters.answer import Reply, Verdict
from modoai.provider import addresses
from modoai.provider.access import page_response
from modoai.provider.addresses import PublicAddresses
from modoai.provider.catalog.rows import Entry
from modoai.provider.files.file import File

_LONG_AGO = 1.0
"""The time that is saved for a search which a rate limit has cut short, so that it is made again."""


class AddressSearch:
    """Searches as one client.

    Args:
        ask_at: Asks the app for an entry at another URL path than its own.
        find: Returns an entry's file, if it is still there.
        started: When the site started. What was found before then is searched for again.
    """

    def __init__(
        self,
        public_addresses: PublicAddresses,
        ask_at: Callable[[Entry, str], Reply],
        find: Callable[[Entry], File | None],
        started: float,
    ) -> None:
        self._addresses = public_addresses
        self._ask_at = ask_at
        self._find = find
        self._started = started

    def for_page(self, entry: Entry, reply: Reply) -> Reply:
        """Adds the address to the reply for a dynamic page, if its canonical link leads to the same content."""
        if not reply.body or page_response.mime_type(reply) not in page_head.HTML_TYPES:
            return reply
        url = self._addresses.resolve(page_head.read(reply.body[: page_head.MAX_BYTES]).canonical, entry.path)
        if url and url != entry.path and self._addresses.may_stand_for(entry, url):
            other = self._ask_at(entry, url)
            if other.body and page_response.digest(other.body) == page_response.digest(reply.body):
                return reply._replace(address=url)
        return reply

    def for_file(self, entry: Entry, own: Reply) -> Reply:
        """`own` is the app's reply at the file's identifier. Returns the reply that counts, with the address.

        If that reply is a redirect, a 404 or other content, the app may still serve the file at its address.
        """
        is_granted = own.verdict is Verdict.GRANTED
        replies = {entry.path: own}
        if entry.address_checked >= self._started:
            if entry.address:
                known = replies[entry.address] = self._ask_at(entry, entry.address)
                if known.verdict is Verdict.GRANTED:
                    return (own if is_granted else known)._replace(address=entry.address)
                if known.verdict is not Verdict.UNCLEAR:
                    return own if is_granted else known
            elif is_granted:
                return own
        file = self._find(entry)
        return self._search(entry, file, replies) if file else own

    def _search(self, entry: Entry, file: File, replies: dict[str, Reply]) -> Reply:
        """Tries each possible address, the best first. `replies` has those that were asked for already."""
        own = replies[entry.path]
        is_granted = own.verdict is Verdict.GRANTED
        canonical = self._addresses.resolve(addresses.read_head(file).canonical, entry.path)
        spellings = addresses.spellings(entry.path)
        for url in filter(None, [canonical, *spellings, entry.path]):
            if url not in replies:
                is_likely = url in (canonical, *spellings[:1]) or url in self._redirect_targets(replies)
                if (is_granted and not is_likely) or not self._addresses.may_stand_for(entry, url):
                    continue
                replies[url] = self._ask_at(entry, url)
            reply = replies[url]
            if reply.verdict is Verdict.GRANTED:
                address = "" if url == entry.path else url
                return (own if is_granted else reply)._replace(address=address, address_checked=time.time())
            if reply.verdict is Verdict.THROTTLED:
                return own._replace(address_checked=0 if entry.address_checked else _LONG_AGO) if is_granted else reply
        # An answer at a URL that was only guessed says nothing about this file.
        meant = [url for url in (entry.address, *self._redirect_targets(replies)) if url in replies]
        return replies[meant[0]] if meant else own

    def _redirect_targets(self, replies: dict[str, Reply]) -> list[str | None]:
        return [self._addresses.resolve(answer.header(each.headers, "location"), url) for url, each in replies.items()]
