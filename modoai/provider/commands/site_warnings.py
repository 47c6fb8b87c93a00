"""Finds the faults of a whole site, which no single line of an audit shows."""

import os
from collections import Counter, defaultdict
from collections.abc import Container, Iterable, Iterator, Mapping
from contextlib import suppress
from urllib.parse import unquote, urlsplit

from modoai.filters import answer
from modoai.filters.answer import CLEAR, Reply, Verdict
from modoai.provider.access import app_health, unserved_roots
from modoai.provider.catalog.rows import Entry
from modoai.provider.files import roots


def missing_roots(local_roots: Mapping[str, str]) -> Iterator[str]:
    for prefix, folder in roots.top_folders(local_roots).items():
        if not os.access(folder + "/", os.R_OK):
            yield (
                f"the root {folder} is missing or unreadable, so no file below {prefix} is listed. If it has held "
                "files, harvests fail until it is back. Create it, or correct `root`"
            )


class ReplyCounts:
    """Counts the wrapped app's replies, to tell what the endpoint would make of them all."""

    def __init__(self, site_roots: Iterable[roots.Root]) -> None:
        self._prefixes = unserved_roots.RootPrefixes(site_roots)
        self._verdicts: defaultdict[str | None, Counter[Verdict]] = defaultdict(Counter)
        """By the prefix of each root, and by None for the dynamic pages."""
        self._not_found: Counter[str | None] = Counter()
        self._examples: dict[tuple[str | None, Verdict], Reply] = {}
        self._to_other_origin: Reply | None = None

    def add(self, entry: Entry, reply: Reply) -> None:
        prefix = self._prefixes.of(entry)
        self._verdicts[prefix][reply.verdict] += 1
        self._not_found[prefix] += reply.status == 404
        self._examples.setdefault((prefix, reply.verdict), reply)
        if reply.verdict is Verdict.UNCLEAR and _is_to_other_origin(entry, reply):
            self._to_other_origin = self._to_other_origin or reply

    def warnings(self) -> Iterator[str]:
        total = sum(self._verdicts.values(), Counter[Verdict]())
        doubt = self._example(Verdict.UNCLEAR) or self._example(Verdict.FAILED)
        if doubt is None:
            return
        if not any(total[verdict] for verdict in CLEAR):
            yield f"the endpoint would answer 503: {app_health.describe_outage(doubt)}"
            return
        unserved = [prefix for prefix in self._prefixes.all if self._is_unserved(prefix)]
        for prefix in unserved:
            yield f"the app answers 404 below {prefix}, and gives out no file there. {unserved_roots.REPAIR}"
        unclear = total[Verdict.UNCLEAR] - sum(self._not_found[prefix] for prefix in unserved)
        example = self._example(Verdict.UNCLEAR, but_not=unserved)
        if example and (total.total() - unclear) * app_health.ONE_SERVED_IN <= total.total():
            yield f"every harvest would fail: {example.reason}, as for most files. {app_health.advice(example)}"
        elif moved := self._to_other_origin:
            yield f"files are hidden because {moved.reason}. If that is the site's scheme and host, set `base_url`"
        if failure := self._example(Verdict.FAILED):
            yield (
                f"every harvest would fail while the app fails on {total[Verdict.FAILED]:,} of the files and pages "
                f"({failure.reason}). {app_health.advice(failure)}"
            )

    def _is_unserved(self, prefix: str) -> bool:
        own = self._verdicts[prefix]
        others = (counts for other, counts in self._verdicts.items() if other != prefix)
        works_elsewhere = any(counts[verdict] for counts in others for verdict in CLEAR)
        return bool(self._not_found[prefix]) and not own[Verdict.GRANTED] and works_elsewhere

    def _example(self, verdict: Verdict, but_not: Container[str | None] = ()) -> Reply | None:
        found = (reply for (prefix, _), reply in self._examples.items() if prefix not in but_not)
        return next((reply for reply in found if reply.verdict is verdict), None)


def _is_to_other_origin(entry: Entry, reply: Reply) -> bool:
    """Whether the reply redirects to the entry's own path, in a URL that names a scheme and a host."""
    with suppress(ValueError):
        target = urlsplit(answer.header(reply.headers, "location"))
        return bool(target.netloc) and unquote(target.path) == unquote(entry.path.partition("?")[0])
    return False


class CanonicalSites:
    """Counts the site addresses in the canonical links by which pages name themselves."""

    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()

    def add(self, link: str, own_paths: Iterable[str]) -> None:
        if link.startswith(("http://", "https://")):
            path = next(filter(link.endswith, sorted(own_paths, key=len, reverse=True)), None)
            if path:
                self._counts[link.removesuffix(path)] += 1

    def warnings(self) -> Iterator[str]:
        """Call it only for a site that has no `base_url`."""
        for site_url, _ in self._counts.most_common(1):
            yield (
                f"pages name {site_url} as their canonical site, so under any other host name the sitemap leaves "
                "them out. If that is this site's address, set it as `base_url`"
            )
