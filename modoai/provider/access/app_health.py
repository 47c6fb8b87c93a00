"""Tells an answer about one file from an answer that the app gives to everything.

A redirect for one file means that the file has moved. The same redirect for every file means that the site is
down, or is set up wrongly. To find out which it is, we ask the app about *control files*: files that it has
given to this client before.
"""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial

from werkzeug.http import parse_date

from modoai.exceptions import Busy, Unavailable
from modoai.filters import answer
from modoai.filters.answer import CLEAR, Reply, Verdict
from modoai.provider.access.app_requests import CHANGING, OTHER_CONTENT, OUT_OF_TIME, AppRequests, Replies
from modoai.provider.access.unserved_roots import UnservedRoots
from modoai.provider.catalog.app_answers import AppAnswers
from modoai.provider.catalog.catalog import Catalog
from modoai.provider.catalog.rows import Entry
from modoai.provider.files.roots import Root

CONTROL_FILES = 16
ENOUGH_CONTROLS = 4
"""If the app answers this many control files properly, the others are not asked for."""
ONE_SERVED_IN = 8
"""An outage is recognised even if the app still serves one file in this many."""
REPEATS = 2
"""How often an unclear answer must come again before it counts as a no."""
DEFAULT_WAIT, LONGEST_WAIT = 2, 3600

_MOST_CANDIDATES = 4096


class OutOfTime(Busy):
    """One request has asked the app for as long as it may."""


class AppHealth:
    """Checks the app as one client.

    Args:
        may_ask: Says whether the access rules let the caller ask for an entry.
        is_public: Whether `requests` are sent anonymously, and not as the caller.
    """

    def __init__(
        self,
        requests: AppRequests,
        catalog: Catalog,
        answers: AppAnswers,
        may_ask: Callable[[Entry], bool],
        roots: Sequence[Root],
        *,
        is_public: bool = False,
    ) -> None:
        self._requests = requests
        self._catalog = catalog
        self._answers = answers
        self._may_ask = may_ask
        self._is_public = is_public
        self.unserved_roots = UnservedRoots(roots, catalog, answers, may_ask, self._send)

    def send_until_limit(self, entries: Sequence[Entry], seconds: float = math.inf) -> tuple[Replies, Busy | None]:
        """Returns the app's replies and, if a rate limit ended them early, the error for that.

        After `seconds` they end with no error, but never before the first reply.
        """
        replies: Replies = {}
        end = time.monotonic() + seconds
        while len(replies) < len(entries) and (not replies or time.monotonic() <= end):
            replies |= self._requests.send(entries[len(replies) :], end)
            entry, reply = next(reversed(replies.items()))
            if reply.verdict is Verdict.THROTTLED:
                if not self._serves_a_neighbour(entry):
                    del replies[entry]
                    return replies, rate_limit(reply)
                again = self._requests.send_one(entry)
                replies[entry] = again._replace(verdict=Verdict.FAILED) if again.verdict is Verdict.THROTTLED else again
        return replies, None

    def _serves_a_neighbour(self, entry: Entry) -> bool:
        """After a 429, tells whether it is about this one file, and not a rate limit.

        Limits are often set for one route, so files in the same folder are the controls here. Two answers in a
        row must be free of the limit, because a limit that is refilled steadily lets a single request through.
        """
        return any(
            all(self._requests.send_one(neighbour).verdict is not Verdict.THROTTLED for _ in range(2))
            for neighbour in filter(self._may_ask, self._catalog.neighbours(entry, 3))
        )

    def check_is_up(self) -> None:
        """Asks for one file, and raises Unavailable if that meets an outage or a rate limit."""
        first = list(filter(self._may_ask, self._catalog.entries_by_path("", 100)))[:1]
        first = first or self._controls[:1] or self._sample[:1]
        if doubtful := {entry: reply for entry, reply in self._send(first).items() if reply.verdict not in CLEAR}:
            self.confirm(doubtful, (), few_requests=True)

    def confirm(self, doubtful: Replies, granted: Sequence[Entry], *, few_requests: bool = False) -> Replies:
        """Checks files that failed or had an unclear answer. Returns their replies as granted, refused or failed.

        Args:
            granted: Files that the app gave out along with the doubtful ones.
            few_requests: Send as few requests as possible, because the app has a rate limit.

        Raises:
            Unavailable: The app gives no file at all just now.
        """
        controls = self._ask_controls(doubtful, 1 if few_requests else ENOUGH_CONTROLS)
        if not any(reply.verdict in CLEAR for reply in controls) and not self._answers_any(
            granted, search_the_site=not controls
        ):
            raise Unavailable(describe_outage(next(iter(doubtful.values()))))
        # A maintenance page often still lets itself and its style sheets be served, so one good answer is not enough.
        unclear = [reply for reply in controls if reply.verdict is Verdict.UNCLEAR]
        is_widespread = sum(reply.status != 404 for reply in unclear) > len(controls) / 2
        if (
            not is_widespread
            and not few_requests
            and any(each.verdict is Verdict.UNCLEAR for each in doubtful.values())
        ):
            is_widespread = self._is_nearly_all_unclear()
        replies = dict(doubtful)
        for _ in range(1 if few_requests else REPEATS):
            replies |= self._send([entry for entry, reply in replies.items() if _is_worth_repeating(reply)])
        return {entry: _decide(reply, is_widespread) for entry, reply in replies.items()}

    @cached_property
    def _controls(self) -> list[Entry]:
        return self._choose(partial(self._answers.granted_before, by_public=self._is_public))

    @cached_property
    def _sample(self) -> list[Entry]:
        return self._choose(self._catalog.sample)

    def _choose(self, candidates: Callable[[int], list[Entry]]) -> list[Entry]:
        """Returns up to CONTROL_FILES entries that may be asked for. `candidates` gives as many as it is told.

        Most of a site may be in a root that is lost or that the front server serves. More candidates are then needed.
        """
        found = candidates(CONTROL_FILES)
        if len(found) == CONTROL_FILES and not all(map(self._may_ask, found)):
            found = candidates(_MOST_CANDIDATES)
        allowed = list(filter(self._may_ask, found))
        wanted = min(len(allowed), CONTROL_FILES)
        return [allowed[number * len(allowed) // wanted] for number in range(wanted)]

    def _ask_controls(self, doubtful: Replies, enough: int) -> list[Reply]:
        # A file that has just failed may have hung, and would hang again.
        failed = {entry.path: reply for entry, reply in doubtful.items() if reply.verdict is Verdict.FAILED}
        others = [entry for entry in self._controls if entry.path not in failed]
        step = max(1, len(others) // enough)
        replies = self._send(others[::step][:enough])
        if any(reply.verdict not in CLEAR for reply in replies.values()):
            replies |= self._send([entry for entry in others if entry not in replies])
        return [*replies.values(), *(failed[entry.path] for entry in self._controls if entry.path in failed)]

    def _is_nearly_all_unclear(self) -> bool:
        """Whether a sample of the whole site gets unclear answers, other than those that it is known to get.

        This finds an outage in which a file or two are still served. It needs no control files, so it also works
        at the first harvest.
        """
        last = self._answers.last([entry.path for entry in self._sample])
        allowed = len(self._sample) // ONE_SERVED_IN
        for entry in self._sample:
            if last[entry.path].was_refused or not self._is_unclear(entry):
                allowed -= 1
                if allowed < 0:
                    return False
        return len(self._sample) >= ONE_SERVED_IN

    def _is_unclear(self, entry: Entry) -> bool:
        replies = self._send([entry])
        return replies[entry].verdict is Verdict.UNCLEAR and not self.unserved_roots.refusals(replies)

    def _answers_any(self, granted: Sequence[Entry], *, search_the_site: bool) -> bool:
        """Whether the app gives a clear answer for one of `granted` or, if asked to search, for any file."""
        if any(reply.verdict in CLEAR for reply in self._send(granted[-1:]).values()):
            return True
        if search_the_site:
            for batch in self._all_entries():
                verdicts = {reply.verdict for reply in self._send(batch).values()}
                if verdicts.intersection(CLEAR):
                    return True
                if verdicts == {Verdict.FAILED}:
                    break  # A broken app must not be asked for every file.
        return False

    def _all_entries(self) -> Iterator[list[Entry]]:
        yield self._sample
        after = ""
        while batch := self._catalog.entries_by_path(after, 100):
            yield list(filter(self._may_ask, batch))
            after = batch[-1].path

    def _send(self, entries: Sequence[Entry]) -> Replies:
        replies, limit = self.send_until_limit(entries)
        if limit:
            raise limit
        return replies


def _is_worth_repeating(reply: Reply) -> bool:
    return reply.verdict is Verdict.UNCLEAR or reply is CHANGING


def _decide(reply: Reply, is_widespread: bool) -> Reply:
    if reply.verdict is not Verdict.UNCLEAR:
        return reply
    if is_widespread:
        return reply._replace(verdict=Verdict.FAILED, reason=f"{reply.reason}, as for most files. {advice(reply)}")
    return reply._replace(verdict=Verdict.REFUSED)


def rate_limit(reply: Reply) -> Busy:
    """Returns the error for a reply that shows a rate limit, with the pause that the app asks for."""
    if reply is OUT_OF_TIME:
        return OutOfTime(reply.reason, 1)
    value = answer.header(reply.headers, "retry-after").strip()
    if value.isdecimal():
        seconds = float(value)
    elif date := parse_date(value):
        seconds = date.timestamp() - time.time()
    else:
        seconds = DEFAULT_WAIT
    return Busy("the wrapped app limits this harvester's rate", min(seconds, LONGEST_WAIT))


def describe_outage(reply: Reply) -> str:
    return f"the wrapped app gives out no file ({reply.reason}), so nothing is reported as deleted. {advice(reply)}"


def advice(reply: Reply) -> str:
    """Returns the likely repair for an app that gives this reply for most files."""
    if reply.verdict is Verdict.FAILED:
        return "See the app's own log"
    if reply is OTHER_CONTENT:
        return "If that is a login page, have the app answer 401 or 403. If it is a maintenance page, wait"
    if location := answer.header(reply.headers, "location"):
        repair = "If that is the login page, name it in `login_url`"
        return f"If the site has a new scheme or host, set `base_url`. {repair}" if "://" in location else repair
    if reply.status == 404:
        return (
            "Check that `root` maps each folder to the URL prefix at which the app serves it. "
            "If a server in front of the app sends the files, name their prefix in `front_served`"
        )
    return "Check that the app accepts the site's host name, and set `base_url` to that name"
