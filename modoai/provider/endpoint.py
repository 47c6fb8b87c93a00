"""The core of the provider: it puts together all that one request needs. It knows nothing of WSGI."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple

from modoai.filters.app_client import AppClient
from modoai.filters.caller import Caller
from modoai.protocol.repository import CompactForms
from modoai.provider.access.app_check import AppCheck
from modoai.provider.access.logins import LoginCheck
from modoai.provider.access.public_view import PublicView
from modoai.provider.access.recheck import Recheck
from modoai.provider.access.rules import CallerRules
from modoai.provider.access.visibility import Visibility
from modoai.provider.addresses import PublicAddresses
from modoai.provider.catalog.catalog import Catalog
from modoai.provider.catalog.writer import writing
from modoai.provider.content.extraction import ExtractorTable
from modoai.provider.content.reader import ContentReader
from modoai.provider.files.folders import SiteFolders
from modoai.provider.files.tree import FileTree
from modoai.provider.formats.table import offered_formats
from modoai.provider.repository import record_versions
from modoai.provider.repository.freshness import Freshness, apply_settings
from modoai.provider.repository.site_repository import SiteRepository
from modoai.provider.scan import ownership
from modoai.provider.scan.refresher import AnyRefresher, Refresher
from modoai.provider.settings import Settings, short_digest
from modoai.provider.sitemaps.documents import Sitemaps
from modoai.provider.sitemaps.indexable import Indexability
from modoai.provider.sitemaps.robots_txt import RobotsTxt

_USUAL_FORMS = CompactForms()
APP_SECONDS = 18.0
"""How long after its start a request may still ask the wrapped app. gunicorn kills a worker after 30 seconds."""


class CallerView(NamedTuple):
    """The site as one caller sees it, for the length of one request."""

    repository: SiteRepository
    sitemaps: Sitemaps
    login: LoginCheck
    visibility: Visibility

    @property
    def is_incomplete(self) -> bool:
        """Whether a record was left out because it could not be judged or written."""
        return self.visibility.is_incomplete


class Endpoint:
    """Holds what the requests of one site share."""

    def __init__(self, settings: Settings, folders: SiteFolders) -> None:
        self._settings = settings
        self._folders = folders
        self._extractors = ExtractorTable(settings)
        self._formats = offered_formats(settings.formats)
        self._record_versions = record_versions.describe(self._extractors, self._formats, settings.manifestations)
        self.refresher: AnyRefresher = Refresher(settings, folders)
        if settings.shared_catalog:
            from modoai.provider.scan.shared_refresher import SharedRefresher  # psycopg is an optional extra.

            release = short_digest([settings.rules_digest, self._record_versions])
            before_fresh = partial(apply_settings, settings, folders, self._record_versions)
            self.refresher = SharedRefresher(settings, folders, settings.shared_catalog, release, before_fresh)

    @contextmanager
    def open(
        self,
        caller: Caller,
        client: AppClient | None,
        site_url: str,
        *,
        public_sitemap: bool = False,
        compact: CompactForms = _USUAL_FORMS,
    ) -> Iterator[CallerView]:
        """Opens the catalog for one request. Build the whole response inside the `with` block.

        `client` asks the wrapped app as the caller. It is None if no app is wrapped. With `public_sitemap`, the
        Sitemap leaves out what the public may not fetch.

        Raises:
            Unavailable: No true answer can be given now. This can also be raised as the block ends.
        """
        settings, folders = self._settings, self._folders
        tree = FileTree(settings, folders)
        addresses = PublicAddresses(settings, tree, site_url, has_app=client is not None)
        indexability = None
        if settings.sitemap == "indexable":
            indexability = Indexability(tree, addresses, RobotsTxt(settings, tree, addresses, client))
        with (
            Catalog(folders.state(), settings.shared_catalog) as catalog,
            ContentReader(settings, self._extractors, catalog, tree, caller, addresses) as reader,
        ):
            ownership.claim(settings, folders, catalog)
            rules = CallerRules(catalog, caller, has_app=client is not None)
            app = recheck = None
            if client:
                app = AppCheck(settings, catalog, tree, rules, client, addresses, APP_SECONDS)
                # With no timeout, the app must be called in the request's own thread only.
                reopen = partial(self._open_recheck, caller, client, site_url)
                recheck = Recheck(catalog, app, None if settings.app_timeout is None else reopen)
            visibility = Visibility(catalog, tree, rules, app)
            public_view = None
            if public_sitemap:
                public_view = PublicView(visibility, self._public_visibility(caller, client, catalog, tree, addresses))
            freshness = Freshness(
                settings, folders, self.refresher, self._record_versions, catalog, visibility, recheck
            )
            endpoint_url = site_url + settings.mount_url_path
            try:
                yield CallerView(
                    SiteRepository(settings, self._formats, site_url, catalog, freshness, visibility, reader, compact),
                    Sitemaps(site_url, endpoint_url, catalog, freshness, visibility, reader, indexability, public_view),
                    LoginCheck(caller, catalog, tree.accounts, app.login if app else None),
                    visibility,
                )
            finally:
                if visibility.left_out:
                    with writing(catalog) as writer:
                        writer.retry_later(visibility.left_out)
            freshness.check_rules_unchanged()

    def _public_visibility(
        self, caller: Caller, client: AppClient | None, catalog: Catalog, tree: FileTree, addresses: PublicAddresses
    ) -> Visibility:
        rules = CallerRules(catalog, caller.anonymous(), has_app=client is not None)
        app = None
        if client:
            app = AppCheck(self._settings, catalog, tree, rules, client.anonymous(), addresses, APP_SECONDS)
        return Visibility(catalog, tree, rules, app)

    @contextmanager
    def _open_recheck(self, caller: Caller, client: AppClient, site_url: str) -> Iterator[Recheck]:
        with Catalog(self._folders.state(), self._settings.shared_catalog) as catalog:
            rules = CallerRules(catalog, caller, has_app=True)
            tree = FileTree(self._settings, self._folders)
            addresses = PublicAddresses(self._settings, tree, site_url, has_app=True)
            yield Recheck(catalog, AppCheck(self._settings, catalog, tree, rules, client, addresses, math.inf), None)
