"""Finds the roots that are *unserved*: the app has never given anybody one of their files, and answers 404 for them.

Django in production does that for its static files. They may be nearly all of the site's files, but it is no outage
as long as the app gives other files or pages.
"""

from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from functools import cached_property

from modoai.filters.answer import CLEAR, Reply, Verdict
from modoai.provider import urls
from modoai.provider.access.app_requests import Replies
from modoai.provider.catalog.app_answers import AppAnswers
from modoai.provider.catalog.catalog import Catalog
from modoai.provider.catalog.rows import Entry, EntryFilter
from modoai.provider.files.roots import Root

SAMPLE_FILES = 16
OTHERS_OF_EACH_KIND = 4
REPAIR = (
    "If a server in front of the app sends these files, name the prefix in `front_served`. "
    "Otherwise have the app serve them, as WhiteNoise does, or hide them with `exclude`"
)


class RootPrefixes:
    """Says which root a file belongs to. The per-user folders of one pattern count as one root."""

    def __init__(self, roots: Iterable[Root]) -> None:
        prefixes = {urls.to_url_path(root.configured_prefix.partition("*")[0]) for root in roots}
        self.all = sorted(prefixes, key=lambda prefix: (-len(prefix), prefix))

    def of(self, entry: Entry) -> str | None:
        """Returns None for a dynamic page."""
        return None if entry.is_page else next(filter(entry.path.startswith, self.all), None)

    def inside(self, prefix: str) -> list[str]:
        return [other for other in self.all if other != prefix and other.startswith(prefix)]


class UnservedRoots:
    """Serves one client for one request. `send` asks the app as that client."""

    def __init__(
        self,
        roots: Sequence[Root],
        catalog: Catalog,
        answers: AppAnswers,
        may_ask: Callable[[Entry], bool],
        send: Callable[[Sequence[Entry]], Replies],
    ) -> None:
        self._roots = roots
        self._catalog = catalog
        self._answers = answers
        self._may_ask = may_ask
        self._send = send
        self._was_served: dict[str, bool] = {}
        self._is_confirmed: dict[str, bool] = {}

    @cached_property
    def _prefixes(self) -> RootPrefixes:
        return RootPrefixes(self._roots)

    def refusals(
        self, replies: Replies, refused_before: Container[Entry] = (), *, few_requests: bool = False
    ) -> Replies:
        """Returns a refusal for each 404 in an unserved root.

        Args:
            refused_before: Entries whose 404 counts as a no already, so that the app need not be asked anything more.
            few_requests: Send as few requests as possible, because the app has a rate limit.

        Raises:
            Unavailable: The app has stopped answering, or has reached a rate limit.
        """
        missing = [entry for entry, reply in replies.items() if reply.status == 404]
        if not missing:
            return {}
        for entry, reply in replies.items():
            if reply.verdict is Verdict.GRANTED and (prefix := self._prefixes.of(entry)):
                self._was_served[prefix] = True
        refusals = {}
        for entry in missing:
            prefix = self._prefixes.of(entry)
            if prefix is None or replies[entry].verdict is not Verdict.UNCLEAR or self._has_been_served(prefix):
                continue
            if entry in refused_before or self._confirm(prefix, 1 if few_requests else SAMPLE_FILES):
                reason = f"the app answers 404, and has never given out a file below {prefix}. {REPAIR}"
                refusals[entry] = Reply(Verdict.REFUSED, reason, status=404)
        return refusals

    def _has_been_served(self, prefix: str) -> bool:
        if prefix not in self._was_served:
            self._was_served[prefix] = self._answers.has_granted_below(prefix, self._prefixes.inside(prefix))
        return self._was_served[prefix]

    def _confirm(self, prefix: str, sample_size: int) -> bool:
        """Whether the app works outside the root just now, and gives out none of a sample of the root's files."""
        if prefix not in self._is_confirmed:
            others = filter(self._may_ask, self._others(prefix))
            self._is_confirmed[prefix] = any(
                self._send([entry])[entry].verdict in CLEAR for entry in others
            ) and not any(
                reply.verdict in (Verdict.GRANTED, Verdict.FAILED)
                for reply in self._send(list(filter(self._may_ask, self._sample(prefix, sample_size)))).values()
            )
        return self._is_confirmed[prefix]

    def _others(self, prefix: str) -> Iterator[Entry]:
        yield from self._answers.granted_before(OTHERS_OF_EACH_KIND)
        yield from self._catalog.sample(OTHERS_OF_EACH_KIND, EntryFilter.PAGE)
        for other in self._prefixes.all:
            if other != prefix:
                yield from self._sample(other, OTHERS_OF_EACH_KIND)

    def _sample(self, prefix: str, size: int) -> list[Entry]:
        return self._catalog.sample_below(size, prefix, self._prefixes.inside(prefix))
