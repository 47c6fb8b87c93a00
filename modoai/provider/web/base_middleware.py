"""What the WSGI and the ASGI middleware share. Both describe a request for one of our routes as a WSGI environ."""

import logging
import sqlite3
import weakref
from abc import abstractmethod
from collections.abc import AsyncIterable, Awaitable, Callable, Iterable, Mapping
from functools import partial
from typing import Any, Generic, Literal, TypeVar
from wsgiref.types import WSGIApplication, WSGIEnvironment

from werkzeug import Request, Response
from werkzeug.exceptions import BadRequest, HTTPException, MethodNotAllowed

from modoai.exceptions import Busy, ModoaiError, UsageError
from modoai.extractors.extractor import Extractor
from modoai.logs import log, log_once
from modoai.protocol import headers, transport
from modoai.protocol.repository import CompactForms
from modoai.protocol.routes import BROWSE, SCHEMAS
from modoai.protocol.server import Server
from modoai.provider import options, routes
from modoai.provider.catalog.schema import explain
from modoai.provider.coverage import Pattern
from modoai.provider.endpoint import CallerView, Endpoint
from modoai.provider.files.folders import SiteFolders
from modoai.provider.pages import Page, Pages
from modoai.provider.plugins import MetadataFormat
from modoai.provider.settings import FolderName
from modoai.provider.sitemaps.parts import NoSuchPart
from modoai.provider.web import login_page, unavailable, wsgi_request
from modoai.provider.web.announce import announce_to_registries
from modoai.provider.web.base_client import Connect
from modoai.provider.web.failed_startup import MiddlewareType
from modoai.provider.web.robots import robots_response
from modoai.provider.web.slots import Slots, Workers
from modoai.provider.web.throttle import Throttle

RETRY_AFTER_A_FAULT = 5

App = TypeVar("App")
AsyncPages = Callable[[], Awaitable[Iterable[Page]] | AsyncIterable[Page]]


class BaseMiddleware(Generic[App], metaclass=MiddlewareType):
    """The options, the routes and the responses. A subclass connects them to WSGI or to ASGI."""

    def __init__(
        self,
        app: App | None,
        root: FolderName | Mapping[str, FolderName],
        *,
        mount: str = "/modoai",
        base_url: str | None = None,
        name: str | None = None,
        admin_email: str | None = None,
        state: FolderName | None = None,
        site: str | None = None,
        compare: Literal["content", "stat"] = "content",
        first_scan: Literal["mtime", "now"] = "mtime",
        exclude: Pattern | Iterable[Pattern] | None = None,
        include: Pattern | Iterable[Pattern] | None = None,
        index_only: Pattern | Iterable[Pattern] | None = None,
        inline_limit: int = 1_000_000,
        page_bytes: int = 1_000_000,
        pages: Pages | AsyncPages | None = None,
        proxies: int = 0,
        app_timeout: float | None = 5,
        extractors: Iterable[Extractor] | None = None,
        formats: Iterable[MetadataFormat] | None = None,
        extract_timeout: float = 20,
        ocr: bool | str | Iterable[str] = False,
        stop_words: bool | str | Iterable[str] = False,
        stem: bool | str = False,
        manifestations: bool | Iterable[str] = False,
        storage_options: Mapping[str, Any] | None = None,
        robots: bool = False,
        sitemap: Literal["indexable", "all"] = "indexable",
        front_served: str | Iterable[str] | None = None,
        announce: str | Iterable[str] | None = None,
        harvest_share: float | None = None,
        harvest_requests: int | None = None,
        login_url: str | Iterable[str] | None = None,
    ) -> None:
        """Offers the files that `app` serves as an OAI-PMH repository, and passes all other requests on.

        Args:
            app: The wrapped app. With None, the root is served too, under the same rules.
            root: The folder that is served at `/`, or a mapping from URL prefix to folder. A ZIP or tar file, or the
                URL of remote storage, can be given in place of a folder.
            mount: The URL path at which the endpoint answers.
            base_url: The site's public URL. By default it is taken from each request.
            name: The repository's name, for Identify.
            admin_email: The address to write to, for Identify.
            state: The folder for the catalog, outside the root, or the `postgresql://` URL of a database in which
                several servers share it. By default, the variable `MODOAI_STATE`, or else a folder in the user's cache.
            site: The name under which the catalog is kept in a database that several sites use. By default, `base_url`.
            compare: With "content", a file has changed only if its bytes have. With "stat", any write is a change.
            first_scan: What a new catalog takes as datestamps: each file's "mtime", or the time of the scan, "now".
            exclude: gitignore-style patterns or compiled regular expressions. Files that match are hidden.
            include: Patterns of files to show although a default rule hides their names.
            index_only: Patterns of protected files whose title and word counts anyone may harvest.
            inline_limit: The largest file, in bytes, that a DIDL package holds by value.
            page_bytes: The size in bytes at which a list is continued on another page.
            pages: The dynamic pages to offer, or a callable that gives them. Each is a URL path, or a pair of a path
                and its `lastmod`: a date, a datetime or a version string.
            proxies: How many proxies in front of the site each add to `X-Forwarded-For`.
            app_timeout: Seconds that `app` may take over one file. With None, it is called in the request's own thread
                and may take any time.
            extractors: Plug-ins for further kinds of file. They are tried before the built-in ones.
            formats: Plug-ins for further metadata formats.
            extract_timeout: Seconds that an extractor or an outside program may take over one file.
            ocr: The languages in which tesseract reads the scanned pages of PDFs, as in "deu+eng", or True for English.
            stop_words: Words to leave out of the index formats: a list, a language's name, or True for English.
            stem: The language whose stemmer the index formats apply, or True for English.
            manifestations: A list of extensions, the most preferred first. Files that differ only in one of these
                become one record. True takes the common document formats.
            storage_options: fsspec's options for the remote root, or for each by its prefix.
            robots: Whether to announce the endpoint and the sitemap in `robots.txt`, and to answer
                `/.well-known/resourcesync`.
            sitemap: With "indexable", the sitemap has the public addresses that a search engine should index. With
                "all", it has the identifier of every file.
            front_served: The URL prefixes of roots that a server in front of `app` serves. The app is not asked about
                their files.
            announce: The URL of a registry node, or several, at which to register the site. It needs `base_url`.
            harvest_share: The largest share of each worker's time that harvesting may take, above 0 and up to 1. By
                default harvesting runs at full speed while the site is quiet, and slows down while it is busy.
            harvest_requests: The most harvesting requests that run at once, in all workers together. Others get 503. By
                default it follows from the server's workers, so that some are always free for visitors.
            login_url: The path or URL of the app's login page, or several. A redirect to it means that the caller may
                not have the file.

        Raises:
            ValueError: An option has a value that cannot work.
        """
        given = dict(locals())
        given["pages"] = self._sync_pages(pages)
        self._settings = options.check({option: given[option] for option in options.OPTIONS})
        if app is None and self._settings.pages:
            raise UsageError("pages: dynamic pages need an app to render them")
        self._folders = SiteFolders(self._settings)
        self._app = self._wrap(app)
        self._endpoint = Endpoint(self._settings, self._folders)
        self._asks_app = app is not None
        self._throttle = Throttle(self._settings.harvest_share)
        self._slots = Slots(self._settings.harvest_requests)
        self._routes = {self._route_key(self._settings.mount + route): route for route in routes.ALL}
        if robots:
            self._routes |= {routes.ROBOTS: routes.ROBOTS, routes.WELL_KNOWN: routes.DESCRIPTION}
        # A server that shares a catalog must be ready to scan for the others, even if no harvester ever reaches it.
        # That starts with the first request, so that no thread runs in a process that has yet to fork its workers.
        self._joins_other_servers = self._settings.shared_catalog is not None
        if self._joins_other_servers:
            weakref.finalize(self, self._endpoint.refresher.stop)
        announce_to_registries(self._settings)

    @abstractmethod
    def _sync_pages(self, pages: Pages | AsyncPages | None) -> Pages | None:
        """Returns the `pages` option in a form that a thread can call."""

    @abstractmethod
    def _route_key(self, path: str) -> str:
        """Returns a path in the form that the server gives it."""

    @abstractmethod
    def _wrap(self, app: App | None) -> App:
        """Returns the app that gets all other requests. Raises UsageError if `app` is of the wrong kind."""

    def _join_other_servers(self) -> None:
        self._joins_other_servers = False
        self._endpoint.refresher.start()

    def _respond(
        self, environ: WSGIEnvironment, route: str, workers: Workers, connect: Connect
    ) -> WSGIApplication | None:
        """Returns the response for one of our routes. Any fault of ours becomes a 503.

        The result is None if the app has to answer after all. This method blocks.
        """
        try:
            if route in SCHEMAS:
                return transport.schema(route)
            return self._handle(Request(environ), route, workers, connect)
        except HTTPException as refusal:
            return refusal
        except Busy as busy:
            log_once(f"answering 503: {busy}", logging.INFO)
            response = unavailable.response("The repository is busy. Please ask again shortly.", busy.retry_after)
            response.headers[headers.BUSY] = "true"
            unavailable.release_worker(environ)
            return response
        except ModoaiError as fault:
            log_once(f"answering 503: {fault}")
        except (OSError, sqlite3.Error) as fault:
            log_once(f"answering 503: {explain(fault)}")
        except Exception:
            log.exception("answering 503")
        unavailable.release_worker(environ)
        text = "The repository cannot answer just now. The site's log says why."
        return unavailable.response(text, RETRY_AFTER_A_FAULT)

    def _handle(self, request: Request, route: str, workers: Workers, connect: Connect) -> WSGIApplication | None:
        settings, environ = self._settings, request.environ
        site_url = settings.base_url or wsgi_request.site_url(environ)
        if not site_url:
            raise BadRequest("The Host header does not name a host.")
        endpoint_url = site_url + settings.mount_url_path
        if route == routes.ROBOTS:
            return robots_response(connect, request, endpoint_url)
        client = connect(settings.base_url) if self._asks_app else None
        caller = wsgi_request.caller(environ, settings.proxies)
        public_sitemap = route == routes.SITEMAP and request.headers.get(headers.VIEW) == headers.VIEW_PUBLIC
        compact = CompactForms() if route == BROWSE else transport.compact_forms(request)
        with (
            self._slots.take(workers, self._folders.state()),
            self._throttle.paced(may_wait=workers.threads > 1),
            self._endpoint.open(caller, client, site_url, public_sitemap=public_sitemap, compact=compact) as view,
        ):
            was_restored = view.repository.was_restored(request.headers.get(headers.LAST_SEEN))
            if route in routes.SITEMAPS:
                response = _send_sitemap(request, route, view)
            elif login_page.is_asked_for(request):
                view.repository.refresh(None)
                return login_page.respond(view.login, endpoint_url, settings.login_url)
            else:
                server = Server(
                    view.repository, endpoint_url + "/" if route == "/" else endpoint_url, settings.page_bytes
                )
                login = partial(login_page.status, view.login, request, endpoint_url)
                response = transport.respond(request, server, for_a_person=route == BROWSE, login=login)
            if verdict := view.login.verdict(ask_app="resumptionToken" not in request.args):
                response.headers[headers.LOGIN] = verdict
            if view.is_incomplete:
                response.headers[headers.INCOMPLETE] = "true"
            if public_sitemap:
                response.headers[headers.VIEW] = headers.VIEW_PUBLIC
            if was_restored:
                response.headers[headers.RESTORED] = "true"
            return response


def _send_sitemap(request: Request, route: str, view: CallerView) -> Response:
    if request.method not in ("GET", "HEAD"):
        raise MethodNotAllowed(["GET", "HEAD"])
    try:
        return transport.send(request, view.sitemaps.write(route, request.args), "application/xml")
    except NoSuchPart as error:
        raise BadRequest(str(error)) from None
