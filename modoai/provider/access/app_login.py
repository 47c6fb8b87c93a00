"""Finds out whether the wrapped app accepts a caller's login.

One 401 does not show a wrong password, since a valid user may be kept out of some folders. The login is
accepted if it gets the caller any file that anonymous callers are refused.
"""

import time
from collections.abc import Callable, Iterator

from modoai.filters.answer import Verdict
from modoai.filters.app_client import AppClient
from modoai.provider.access.app_health import rate_limit
from modoai.provider.access.app_requests import AppRequests
from modoai.provider.catalog.app_answers import AppAnswers
from modoai.provider.catalog.rows import Entry

SEARCH_SECONDS = 2.0
SEARCH_FILES = 2000
QUICK_FILES = 8


class AppLogin:
    def __init__(
        self,
        client: AppClient,
        own_requests: AppRequests,
        public_requests: AppRequests,
        answers: AppAnswers,
        may_ask: Callable[[Entry], bool],
    ) -> None:
        self._client = client
        self._own_requests = own_requests
        self._public_requests = public_requests
        self._answers = answers
        self._may_ask = may_ask
        self.was_challenged = False
        """Whether the app has asked this caller for a login, during this request."""
        self._is_accepted: bool | None = None

    @property
    def is_present(self) -> bool:
        """Whether the caller sent a login. A cookie or a key counts only while it holds a file that is not public."""
        return self._client.has_authorization or (self._client.has_token and bool(self._answers.held_privately(1)))

    def is_accepted(self, *, search: bool = False) -> bool:
        """Whether the login opens a file. Only a few files are tried, unless `search` is set or the app has
        asked for a login.

        Raises:
            Busy: The app has asked for a login, and a rate limit ended the search.
        """
        if self._is_accepted is not None:
            return self._is_accepted
        end = time.monotonic() + SEARCH_SECONDS
        for tried, entry in enumerate(filter(self._may_ask, self._candidates())):
            if tried >= QUICK_FILES and not search and not self.was_challenged:
                return False
            reply = self._own_requests.send_one(entry)
            self.was_challenged |= reply.verdict is Verdict.CHALLENGED
            if reply.verdict is Verdict.GRANTED:
                reply = self._public_requests.send_one(entry)
                if reply.verdict in (Verdict.REFUSED, Verdict.CHALLENGED, Verdict.UNCLEAR):
                    self._is_accepted = True
                    return True
            if reply.verdict is Verdict.THROTTLED:
                if self.was_challenged:
                    raise rate_limit(reply)
                return False
            if time.monotonic() > end:
                break
        self._is_accepted = False
        return False

    def _candidates(self) -> Iterator[Entry]:
        yield from self._answers.held_privately(QUICK_FILES)
        yield from self._answers.not_public(SEARCH_FILES)
