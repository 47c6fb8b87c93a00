"""The WSGI middleware. It passes the site's own requests on, and hands those for the mount to the Endpoint."""

import logging
import os
import sqlite3
import weakref
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any, Literal
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from werkzeug import Request, Response
from werkzeug.exceptions import BadRequest, HTTPException, MethodNotAllowed

from modoai.exceptions import Busy, ModoaiError, UsageError
from modoai.extractors.extractor import Extractor
from modoai.logs import log, log_once
from modoai.protocol import headers, transport
from modoai.protocol.routes import BROWSE, SCHEMAS
from modoai.protocol.server import Server
from modoai.provider import options, routes
from modoai.provider.catalog.schema import explain
from modoai.provider.coverage import Pattern
from modoai.provider.endpoint import CallerView, Endpoint
from modoai.provider.files.folders import SiteFolders
from modoai.provider.plugins import MetadataFormat
from modoai.provider.repository.sitemaps import NoSuchPart
from modoai.provider.settings import FolderName, Pages, Settings
from modoai.provider.web import login_page, unavailable, wsgi_request
from modoai.provider.web.announce import announce_to_registries
from modoai.provider.web.robots import robots_response
from modoai.provider.web.slots import Slots, Workers, count_workers
from modoai.provider.web.static import StaticSite
from modoai.provider.web.throttle import Throttle
from modoai.provider.web.wsgi_client import WsgiClient

RETRY_AFTER_A_FAULT = 5


class ModOAI:
    """Offers the files that `app` serves as an OAI-PMH repository, and passes all other requests on.

    Args:
        app: The wrapped WSGI app. With None, the root is served too, under the same rules.
        root: The folder that is served at `/`, or a mapping from URL prefix to folder. A ZIP or tar
            file, or the URL of remote storage, can be given in place of a folder.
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
        app_timeout: Seconds that `app` may take over one file. With None, it is called in the
            request's own thread and may take any time.
        extractors: Plug-ins for further kinds of file. They are tried before the built-in ones.
        formats: Plug-ins for further metadata formats.
        extract_timeout: Seconds that an extractor or an outside program may take over one file.
        stop_words: Words to leave out of the index formats: a list, a language's name, or True for English.
        stem: The language whose stemmer the index formats apply, or True for English.
        manifestations: A list of extensions, the most preferred first. Files that differ only in one of these
            become one record. True takes the common document formats.
        storage_options: fsspec's options for the remote root, or for each by its prefix.
        robots: Whether to announce the endpoint and the sitemap in `robots.txt`, and to answer
            `/.well-known/resourcesync`.
        sitemap: With "indexable", the sitemap has the public addresses that a search engine should index. With
            "all", it has the identifier of every file.
        front_served: The URL prefixes of roots that a server in front of `app` serves. The app is not asked
            about their files.
        announce: The URL of a registry node, or several, at which to register the site. It needs `base_url`.
        harvest_share: The largest share of each worker's time that harvesting may take, above 0 and up to 1.
            By default harvesting runs at full speed while the site is quiet, and slows down while it is busy.
        harvest_requests: The most harvesting requests that run at once, in all workers together. Others get 503.
            By default it follows from the server's workers, so that some are always free for visitors.
        login_url: The path or URL of the app's login page, or several. A redirect to it means that the caller
            may not have the file.

    Raises:
        ValueError: An option has a value that cannot work.
    """

    def __init__(
        self,
        app: WSGIApplication | None,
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
        pages: Pages | None = None,
        proxies: int = 0,
        app_timeout: float | None = 5,
        extractors: Iterable[Extractor] | None = None,
        formats: Iterable[MetadataFormat] | None = None,
        extract_timeout: float = 20,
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
        given = locals()
        self._settings = options.check({option: given[option] for option in options.OPTIONS})
        if app is None and self._settings.pages:
            raise UsageError("pages: dynamic pages need an app to render them")
        self._folders = SiteFolders(self._settings)
        self._endpoint = Endpoint(self._settings, self._folders)
        self._wrapped = app
        self._app = StaticSite(self._settings, self._folders) if app is None else app
        self._throttle = Throttle(self._settings.harvest_share)
        self._slots = Slots(self._settings.harvest_requests)
        prefix = os.fsencode(self._settings.mount).decode("latin-1")
        self._routes = {prefix + route: route for route in routes.ALL}
        if robots:
            self._routes |= {routes.ROBOTS: routes.ROBOTS, routes.WELL_KNOWN: routes.DESCRIPTION}
        # A server that shares a catalog must be ready to scan for the others, even if no harvester ever reaches it.
        # That starts with the first request, so that no thread runs in a process that has yet to fork its workers.
        self._joins_other_servers = self._settings.shared_catalog is not None
        if self._joins_other_servers:
            weakref.finalize(self, self._endpoint.refresher.stop)
        announce_to_registries(self._settings)

    def __call__(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        if self._joins_other_servers:
            self._joins_other_servers = False
            self._endpoint.refresher.start()
        route = self._routes.get(environ.get("PATH_INFO", ""))
        if route is None:
            self._throttle.site_requests[0] += 1
            return self._app(environ, start_response)
        return self._respond(environ, route, count_workers(environ, start_response))(environ, start_response)

    def _respond(self, environ: WSGIEnvironment, route: str, workers: Workers) -> WSGIApplication:
        """Returns the response for one of our routes. Any fault of ours becomes a 503."""
        try:
            return transport.schema(route) if route in SCHEMAS else self._handle(Request(environ), route, workers)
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

    def _handle(self, request: Request, route: str, workers: Workers) -> WSGIApplication:
        settings, environ = self._settings, request.environ
        site_url = settings.base_url or wsgi_request.site_url(environ)
        if not site_url:
            raise BadRequest("The Host header does not name a host.")
        endpoint_url = site_url + settings.mount_url_path
        if route == routes.ROBOTS:
            return robots_response(self._app, request, endpoint_url)
        client = None if self._wrapped is None else WsgiClient.for_sender(self._wrapped, environ, settings.base_url)
        with (
            self._slots.take(workers, self._folders.state()),
            self._throttle.paced(may_wait=workers.threads > 1),
            self._endpoint.open(wsgi_request.caller(environ, settings.proxies), client, site_url) as view,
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


def settings_for(arguments: Mapping[str, Any]) -> Settings:
    """Returns the settings that `ModOAI` would make of these arguments, for commands that serve nothing."""
    return options.check({**(ModOAI.__init__.__kwdefaults__ or {}), **arguments})
