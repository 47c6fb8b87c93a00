"""Keeps an entry in the catalog for each dynamic page that the `pages` option lists."""

from modoai.exceptions import Unavailable
from modoai.filters.audience import Audience
from modoai.filters.hidden import Hidden
from modoai.logs import log_once
from modoai.provider import urls
from modoai.provider.catalog.cache import ContentCache
from modoai.provider.catalog.catalog import Catalog
from modoai.provider.catalog.rows import Entry
from modoai.provider.catalog.writer import writing
from modoai.provider.files import mime
from modoai.provider.files.folders import SiteFolders
from modoai.provider.files.tree import TOO_LONG, FileTree
from modoai.provider.scan.lost_roots import LostRoots
from modoai.provider.settings import Settings


def synchronise(settings: Settings, folders: SiteFolders, catalog: Catalog) -> None:
    """Adds and removes the entries. The wrapped app decides later whether a caller gets a page."""
    lost_before = LostRoots(folders, catalog)
    verdicts = _judge_pages(settings, FileTree(settings, folders))
    for lost in filter(None, (lost_before, LostRoots(folders, catalog))):  # A root may come or go meanwhile.
        verdicts = lost.correct_pages(verdicts)
    wanted = {path: verdict for path, verdict in verdicts.items() if isinstance(verdict, Audience)}
    known = {path: audience for path, (_, audience) in catalog.versions_in("").items()}
    if known == {path: audience.key for path, audience in wanted.items()}:
        return
    with writing(catalog) as writer:
        for path in known.keys() - wanted.keys():
            verdict = verdicts.get(path)
            if isinstance(verdict, Hidden) and verdict.in_doubt:
                writer.suspend(path)
            else:
                writer.remove(path)
        writer.put([(_entry(path, audience), audience) for path, audience in wanted.items()])
    with ContentCache(catalog) as cache:
        cache.discard(writer.outdated)


def _judge_pages(settings: Settings, tree: FileTree) -> dict[str, Audience | Hidden]:
    """Returns what the access rules say about each listed page, by its URL path."""
    try:
        listed = list(settings.pages() if callable(settings.pages) else settings.pages)
    except Exception as error:
        raise Unavailable(f"the `pages` callable raised {error!r}") from error
    verdicts: dict[str, Audience | Hidden] = {}
    for page in listed:
        url_path = urls.canonical(page) if isinstance(page, str) else None
        if not url_path:
            log_once(f"the page {page!r} is left out: it is not a URL path such as /news/today")
            continue
        if settings.is_too_long(urls.to_path(url_path)):
            log_once(f"the page {url_path:.100}… is left out: {TOO_LONG.reason}")
            continue
        path = urls.to_path_without_query(url_path)
        folder = tree.find(path.rpartition("/")[0] + "/")
        hidden = folder if isinstance(folder, Hidden) else settings.name_rules.excluded(path)
        verdicts[url_path] = hidden or tree.audience_of_url(path)
    return verdicts


def _entry(url_path: str, audience: Audience) -> Entry:
    kind = mime.by_name(urls.to_path_without_query(url_path)) or "text/html"
    return Entry(url_path, 0, kind, audience.key, folder="")
