"""Decides which files and pages belong in a sitemap that is given to a search engine."""

import re
from typing import Protocol

from modoai.extractors import page_head
from modoai.extractors.page_head import PageHead
from modoai.filters import answer
from modoai.filters.app_client import Headers
from modoai.filters.htaccess import indexing
from modoai.provider import urls
from modoai.provider.addresses import PublicAddresses
from modoai.provider.files.tree import FileTree, Folder
from modoai.provider.sitemaps.robots_txt import RobotsTxt

DISALLOWED = "robots.txt disallows it"

_START_BYTES = 2000
_SITEMAP_NAME = re.compile(r"/[^/]*sitemap[^/]*\.xml\.gz\Z|/sitemap[-_0-9]*\.(?:xml|txt)\Z", re.IGNORECASE)
_SITEMAP_ROOT = re.compile(rb"\A[^<]*(?:<[?!][^>]*>[^<]*)*<(?:\w+:)?(?:urlset|sitemapindex)\b")
_SOURCE_MAP_NAME = re.compile(r"\.(?:[cm]?[jt]s|css|wasm)\.map(?:\.gz|\.br)?\Z")
_SOURCE_MAP_START = re.compile(rb'\A\s*\{.*"(?:mappings|sources)"', re.DOTALL)
_ERROR_PAGE_NAME = re.compile(
    r"(?P<folder>.*)/(?:(?P<status>40[0-8x]|41[0x]|429|4xx|50[0-4x]|5xx)|error|_?not[-_]?found)"
    r"(?:\.html?|/|/index\.html?)?",
    re.IGNORECASE,
)
_ERROR_PAGE_FOLDER = re.compile(r"|/[a-z]{2}(?:[-_][a-z]{2,4})?|.*/_?(?:custom_)?error(?:s|[-_]?pages|_?docs)?", re.I)
_ERROR_TITLE = re.compile(r"not found|\A(?:an? |server )?error(?: occurred| [45]\d\d|\Z| [-|·–—])", re.IGNORECASE)
_MISSING_PAGE_TITLE = re.compile(r"(?:404\W+)?page not found(?:\Z|\s*[-|·–—:(.!])", re.IGNORECASE)
_CANONICAL_HEADER = re.compile(r"""<([^<>]*)>[^<]*?;\s*rel\s*=\s*"?canonical""", re.IGNORECASE)


class Candidate(Protocol):
    """A file or a dynamic page that the caller may fetch."""

    @property
    def path(self) -> str: ...

    @property
    def mime(self) -> str: ...

    @property
    def app_headers(self) -> Headers:
        """The headers of the wrapped app's answer, or none if it was not asked."""

    def address(self) -> str: ...

    def head(self) -> PageHead: ...

    def read_start(self, size: int) -> bytes: ...


class Indexability:
    def __init__(self, tree: FileTree, addresses: PublicAddresses, robots: RobotsTxt) -> None:
        self._tree = tree
        self._addresses = addresses
        self._robots = robots

    def reason_to_leave_out(self, candidate: Candidate) -> str:
        """Returns why the sitemap should not have the candidate, or "" if it should."""
        path, head, headers = candidate.path, candidate.head(), candidate.app_headers
        if self._robots.disallows(candidate.address()):
            return DISALLOWED
        if head.noindex:
            return "its robots tag says noindex"
        tags = [value for name, value in headers if name.lower() == "x-robots-tag"]
        on_disk = urls.to_path_without_query(path)
        if isinstance(folder := self._tree.find(on_disk.rpartition("/")[0] + "/"), Folder):
            tags += indexing.robots_tags(folder.scopes[0].scope, on_disk)
            if indexing.is_error_document(folder.scopes[0].scope, on_disk):
                return "it is an error page, by ErrorDocument"
        if any(map(page_head.says_noindex, tags)):
            return "its X-Robots-Tag header says noindex"
        redirect = head.redirect or page_head.target_of_refresh(answer.header(headers, "refresh"))
        if self._leads_elsewhere(redirect, candidate):
            return f"it only redirects to {redirect}"
        canonical = canonical_link(candidate)
        if self.is_canonical_on_another_site(candidate):
            return f"it names {canonical} as canonical, which is on another site"
        if self._leads_elsewhere(canonical, candidate):
            return f"it names {canonical} as canonical"
        if candidate.mime in page_head.HTML_TYPES:
            return "it is an error page" if _is_error_page(path, head) else ""
        if _SITEMAP_NAME.search(path) or (candidate.mime.endswith("/xml") and _starts_as(_SITEMAP_ROOT, candidate)):
            return "it is a sitemap"
        if _SOURCE_MAP_NAME.search(path) or (path.endswith(".map") and _starts_as(_SOURCE_MAP_START, candidate)):
            return "it is a source map"
        return ""

    def is_canonical_on_another_site(self, candidate: Candidate) -> bool:
        link = canonical_link(candidate)
        return bool(link) and self._addresses.resolve(link, candidate.path) is None

    def _leads_elsewhere(self, link: str, candidate: Candidate) -> bool:
        if not link:
            return False
        url = self._addresses.resolve(link, candidate.path)
        if url in (candidate.path, candidate.address()):
            return False
        # With a query, the same path may be another page.
        return url is None or "?" in candidate.path + url or not self._addresses.is_spelling_of(candidate.path, url)


def canonical_link(candidate: Candidate) -> str:
    """Returns the link in the page's head, or else the one in a `Link` header, or else an empty text."""
    found = (_CANONICAL_HEADER.search(value) for name, value in candidate.app_headers if name.lower() == "link")
    return candidate.head().canonical or next((match[1] for match in found if match), "")


def _starts_as(pattern: re.Pattern[bytes], candidate: Candidate) -> bool:
    return pattern.search(candidate.read_start(_START_BYTES)) is not None


def _is_error_page(path: str, head: PageHead) -> bool:
    """A name such as `404.html` is not enough where pages are numbered, as in `/issues/404.html`."""
    titles = (head.title, head.heading)
    named = _ERROR_PAGE_NAME.fullmatch(path)
    if named is None:
        return any(map(_MISSING_PAGE_TITLE.match, titles))
    if _ERROR_PAGE_FOLDER.fullmatch(named["folder"]) and (named["status"] or not named["folder"]):
        return True
    return bool(named["status"]) and any(_ERROR_TITLE.search(title) or title == named["status"] for title in titles)
