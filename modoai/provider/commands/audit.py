"""Lists the files and pages that one caller would be given, and says why each of the others is hidden."""

import os
import time
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from modoai.exceptions import Unavailable
from modoai.extractors import page_head
from modoai.extractors.page_head import PageHead
from modoai.filters.answer import Reply, Verdict
from modoai.filters.app_client import AppClient, Headers
from modoai.filters.audience import Audience
from modoai.filters.caller import Caller
from modoai.filters.hidden import Hidden
from modoai.filters.secrets import SAMPLE_BYTES, secret_warning
from modoai.provider import pages, routes, urls
from modoai.provider.access import app_health, page_response
from modoai.provider.access.app_requests import AppRequests
from modoai.provider.access.rules import Access, access_by_rules
from modoai.provider.addresses import PublicAddresses, spellings
from modoai.provider.catalog.rows import Entry
from modoai.provider.commands.site_warnings import CanonicalSites, ReplyCounts, missing_roots
from modoai.provider.files import disk
from modoai.provider.files.file import File
from modoai.provider.files.folders import SiteFolders
from modoai.provider.files.tree import FileTree
from modoai.provider.scan import listed_pages, scanner
from modoai.provider.settings import Settings
from modoai.provider.sitemaps.indexable import DISALLOWED, Indexability, canonical_link
from modoai.provider.sitemaps.robots_txt import RobotsTxt

LONGEST_PAUSE = 10
"""The most seconds that the audit waits for the app's rate limit, before it asks about a file once more."""
_FOR_NOW = "unavailable for now, so it gets neither a record nor a tombstone"


class AuditLine(NamedTuple):
    path: str
    access: Access
    reason: str = ""
    warning: str = ""
    address: str = ""
    """The URL path of its public address, if it is listed."""
    sitemap_reason: str = ""
    """Why the sitemap does not have it, although it is listed."""


@dataclass
class _Listed:
    """Implements `indexable.Candidate`, with no catalog and no cache."""

    entry: Entry
    file: File | None
    reply: Reply | None
    addresses: PublicAddresses

    @property
    def path(self) -> str:
        return self.entry.path

    @property
    def mime(self) -> str:
        return self.entry.mime

    @property
    def app_headers(self) -> Headers:
        return self.reply.headers if self.reply else ()

    def address(self) -> str:
        return self.addresses.of(self.entry, self.reply, self.head)

    def head(self) -> PageHead:
        return self._head

    @cached_property
    def _head(self) -> PageHead:
        return page_head.read(self.read_start(page_head.MAX_BYTES)) if self.mime in page_head.HTML_TYPES else PageHead()

    def read_start(self, size: int) -> bytes:
        if self.file:
            return self.file.read_start(size)
        return (self.reply.body or b"")[:size] if self.reply else b""


class Audit:
    """`client` asks the wrapped app as the caller. With None, the audit reads only the disk."""

    def __init__(self, settings: Settings, caller: Caller, client: AppClient | None = None) -> None:
        folders = SiteFolders(settings)
        folders.refresh_stub_trees()
        self._settings = settings
        self._caller = caller
        self._tree = tree = FileTree(settings, folders)
        self._addresses = addresses = PublicAddresses(settings, tree, settings.base_url, has_app=client is not None)
        self._robots = RobotsTxt(settings, tree, addresses, client)
        self._indexability = Indexability(tree, addresses, self._robots)
        self._requests = AppRequests(client, tree, settings, addresses) if client else None
        self._public_requests = AppRequests(client.anonymous(), tree, settings, addresses) if client else None
        self._in_sitemap: dict[str, str] = {}
        self._replies = ReplyCounts(tree.roots)
        self._canonical_sites = CanonicalSites()
        self._sitemap_fault = ""

    def lines(self) -> Iterator[AuditLine]:
        listed = pages.read(self._settings.pages) if self._requests else {}
        for url_path, lastmod in listed.items():
            verdict = listed_pages.judge(self._settings, self._tree, url_path)
            if isinstance(verdict, Hidden):
                yield AuditLine(urls.to_path(url_path), Access.NONE, verdict.reason)
            else:
                yield self._line(listed_pages.entry(url_path, lastmod, verdict), verdict, None)
        for found in self._files():
            if isinstance(found, AuditLine):
                yield found
            elif found.path == routes.ROBOTS and self._settings.robots:
                yield AuditLine(found.path, Access.NONE, "modoai adds lines to it, so what is served differs")
            elif (url_path := urls.to_url_path(found.path)) not in listed:
                yield self._line(scanner.entry_for(url_path, found), found.audience, found)

    def site_warnings(self) -> Iterator[str]:
        """Yields what is wrong with the site as a whole. Call it after `lines`."""
        yield from missing_roots(self._settings.local_roots)
        yield from self._replies.warnings()
        if not self._settings.base_url:
            yield from self._canonical_sites.warnings()
        if self._sitemap_fault:
            yield f"the sitemap would answer 503: {self._sitemap_fault}"

    def _files(self) -> Iterator[File | AuditLine]:
        """Yields each file that somebody may see, and a line for each of the others."""
        for root in self._tree.roots:
            top = self._tree.find(root.prefix)
            if isinstance(top, Hidden) or (top is None and os.path.exists(root.disk)):
                yield from _all_hidden(root.prefix.rstrip("/"), root.disk, top or Hidden("cannot be opened"))
        for path, where, contents, _, _ in self._tree.walk():
            if isinstance(contents, Hidden):
                yield from _all_hidden(path.rstrip("/"), where, contents)
                continue
            for name, found in contents.items():
                if isinstance(found, File):
                    yield found
                elif isinstance(found, Hidden):
                    yield from _all_hidden(path + name, f"{where}/{name}", found)

    def _line(self, entry: Entry, audience: Audience, file: File | None) -> AuditLine:
        path = urls.to_path(entry.path)
        access = access_by_rules(audience, self._caller, public=self._requests is None)
        if access is Access.NONE:
            needs = (
                "admits only certain users" if audience.challenge(self._caller) is not None else "refuses this caller"
            )
            return AuditLine(path, access, "; ".join([f"{audience.origin}: the access rule {needs}", *audience.doubts]))
        if audience.is_unavailable(self._caller):
            return AuditLine(path, Access.NONE, "; ".join([f"{_FOR_NOW}: {audience.outage_reason}", *audience.doubts]))
        reply = None
        if self._requests and self._public_requests and access is Access.FULL and not audience.front_served:
            reply = self._ask(self._requests, entry)
            self._replies.add(entry, reply)
            if reply.verdict in (Verdict.FAILED, Verdict.THROTTLED):
                return AuditLine(path, Access.NONE, f"{_FOR_NOW}: {reply.reason}")
            if reply.verdict is not Verdict.GRANTED:
                if not (audience.index_only and file):
                    return AuditLine(path, Access.NONE, reply.reason)
                access = Access.INDEX
            elif audience.index_only:
                is_public = self._ask(self._public_requests, entry).verdict is Verdict.GRANTED
                access = access_by_rules(audience, self._caller, public=is_public)
            if reply.body is not None:
                entry = entry._replace(mime=page_response.mime_type(reply))
        try:
            return self._line_of_listed(path, access, _Listed(entry, file, reply, self._addresses))
        except disk.Gone as gone:
            return AuditLine(path, Access.NONE, f"cannot be opened ({gone})")

    def _ask(self, requests: AppRequests, entry: Entry) -> Reply:
        reply = requests.send_one(entry)
        if reply.verdict is Verdict.THROTTLED:
            time.sleep(max(0, min(app_health.rate_limit(reply).retry_after, LONGEST_PAUSE)))
            reply = requests.send_one(entry)
        return reply

    def _line_of_listed(self, path: str, access: Access, listed: _Listed) -> AuditLine:
        warnings = [secret_warning(path, listed.read_start(SAMPLE_BYTES))] if listed.file else []
        if access is Access.INDEX:
            return AuditLine(path, access, "matches index_only", "".join(warnings))
        address = listed.address()
        sitemap_reason = ""
        try:
            if self._robots.disallows(address) or self._robots.disallows(listed.path):
                warnings.append(f"{DISALLOWED}, but harvesters get its record; `exclude` hides it")
            if self._settings.sitemap == "indexable":
                self._canonical_sites.add(canonical_link(listed), [listed.path, *spellings(listed.path)])
                sitemap_reason = self._indexability.reason_to_leave_out(listed) or self._taken_by(address, path)
        except Unavailable as fault:
            self._sitemap_fault = str(fault)
        return AuditLine(path, access, "", "; ".join(filter(None, warnings)), address, sitemap_reason)

    def _taken_by(self, address: str, path: str) -> str:
        first = self._in_sitemap.setdefault(address, path)
        return "" if first == path else f"{first} has the same address"


def _all_hidden(path: str, where: str, hidden: Hidden) -> Iterator[AuditLine]:
    """Yields a line for each file in a hidden folder. For anything else, or an unreadable folder, it yields one."""
    inside = [] if os.path.islink(where) else [f"{top}/{name}" for top, _, names in os.walk(where) for name in names]
    for file in inside:
        yield AuditLine(path + file.removeprefix(where), Access.NONE, f"in {path}/: {hidden.reason}")
    if not inside:
        yield AuditLine(path or "/", Access.NONE, hidden.reason)
