"""Maps a file to its *public address*, the URL by which people know it. Only a web page can have one of its own.

The address of `/guide/index.html` is usually `/guide/`, and that of `/about.html` may be `/about`. All addresses
here are URL paths.
"""

from collections.abc import Callable
from urllib.parse import urljoin, urlsplit

from modoai.extractors import page_head
from modoai.extractors.page_head import HTML_TYPES, PageHead
from modoai.filters.answer import Reply
from modoai.provider import urls
from modoai.provider.catalog.rows import Entry
from modoai.provider.files.file import File
from modoai.provider.files.tree import FileTree
from modoai.provider.settings import Settings

INDEX_NAMES = ("index.html", "index.htm")
"""The files that a folder's URL gives, the preferred one first."""
_EXTENSIONS = (".html", ".htm")
_ANY_SITE = "http://site.invalid"


class PublicAddresses:
    """Serves one request. `site_url` is None for an audit that does not know the site's address."""

    def __init__(self, settings: Settings, tree: FileTree, site_url: str | None, *, has_app: bool) -> None:
        self._settings = settings
        self._tree = tree
        self.site_url = site_url
        self._has_app = has_app

    def of(self, entry: Entry, reply: Reply | None, head: Callable[[], PageHead], *, index_only: bool = False) -> str:
        """Returns an entry's address for one caller.

        Args:
            reply: The wrapped app's yes to that caller, if it was asked. `access/address_search.py` has then
                found out where the app serves the page.
            head: Reads the page's head.
            index_only: The caller may not read the file, and so must not learn of its canonical link.
        """
        path = entry.path
        if entry.mime not in HTML_TYPES or (index_only and self._has_app):
            return path
        if index_only:
            return self._by_name(path)
        if reply:
            return reply.address or path
        return self._without_app(path, head())

    def _without_app(self, path: str, head: PageHead) -> str:
        canonical = self.resolve(head.canonical, path)
        return canonical if canonical and self.is_spelling_of(path, canonical) else self._by_name(path)

    def _by_name(self, path: str) -> str:
        folder, _, name = path.rpartition("/")
        return folder + "/" if name in INDEX_NAMES and self.is_spelling_of(path, folder + "/") else path

    def file_at(self, path: str) -> File | None:
        """Returns the page whose address is `path` because its canonical link says so, as `about.html` for `/about`."""
        for extension in _EXTENSIONS:
            file = self._tree.find(path.removesuffix("/") + extension)
            if isinstance(file, File):
                address = self._without_app(urls.to_url_path(file.path), read_head(file))
                return file if address == urls.to_url_path(path) else None
        return None

    def is_spelling_of(self, path: str, url: str) -> bool:
        """Whether `url` is a usual way to write the address of the file at `path`, and is no other file's."""
        url = url.partition("?")[0]
        if url == path or url + INDEX_NAMES[0] == path:
            return True
        return url in spellings(path) and not self._belongs_to_another(url, path)

    def may_stand_for(self, entry: Entry, url: str) -> bool:
        """Whether `url` may become an entry's address, if the wrapped app serves the entry's content there.

        The access rules must admit everybody to `url` whom they admit to the entry.
        """
        path = urls.to_path_without_query(url)
        if self._settings.name_rules.excluded(path) or self._belongs_to_another(url, entry.path):
            return False
        there, here = map(self._tree.audience_of_url, (path, urls.to_path_without_query(entry.path)))
        return there.key == here.key or there.includes(here)

    def _belongs_to_another(self, url: str, path: str) -> bool:
        """Whether a plain web server would answer `url` with another file than the one at `path`."""
        wanted = urls.to_path_without_query(url)
        stem = wanted.removesuffix("/")
        served = [wanted, *(f"{stem}/{name}" for name in INDEX_NAMES), *(stem + each for each in _EXTENSIONS)]
        first = next((found for found in map(self._tree.find, served) if isinstance(found, File)), None)
        return first is not None and first.path != urls.to_path(path)

    def resolve(self, link: str, page: str) -> str | None:
        """Returns the URL path for a link in a page. It is None for an empty link, or one to another site.

        The scheme is ignored, since a site behind a proxy often does not know its own.
        """
        if not link:
            return None
        site_url = self.site_url or _ANY_SITE
        try:
            site, target = urlsplit(site_url), urlsplit(urljoin(site_url + page, link))
            origin = urls.origin(target.scheme, target.netloc.encode("idna").decode().lower())
        except ValueError:
            return None
        path = urls.canonical((target.path or "/") + (f"?{target.query}" if target.query else ""))
        if not origin or not path or target.scheme not in ("http", "https"):
            return None
        if self.site_url is None:  # Any host, and any prefix, may be the site's.
            own = [each for each in (page, *spellings(page)) if path.endswith(each)]
            return own[0] if own and site.netloc != target.netloc else path
        prefix = urls.to_url_path(urls.to_path(site.path))
        is_ours = origin.partition("://")[2] == site.netloc.lower() and f"{path}/".startswith(prefix + "/")
        return path.removeprefix(prefix) or "/" if is_ours else None


def spellings(path: str) -> list[str]:
    """Returns the other URL paths under which servers offer a page, the more usual one first."""
    folder, _, name = path.rpartition("/")
    if name in INDEX_NAMES:
        return [folder + "/", folder] if folder else ["/"]
    stem, dot, extension = name.rpartition(".")
    return [f"{folder}/{stem}", f"{folder}/{stem}/"] if stem.strip(".") and dot + extension in _EXTENSIONS else []


def read_head(file: File) -> PageHead:
    return page_head.read(file.read_start(page_head.MAX_BYTES))
