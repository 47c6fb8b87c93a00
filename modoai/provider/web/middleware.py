"""The WSGI middleware."""

import logging
import math
import os
import sqlite3
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from werkzeug import Request, Response
from werkzeug.exceptions import BadRequest, HTTPException, MethodNotAllowed

from modoai.exceptions import Busy, ModoaiError, UsageError
from modoai.extractors.extractor import Extractor
from modoai.filters import caller
from modoai.filters.app_client import AppClient
from modoai.logs import log, log_once
from modoai.protocol import browsing, headers, transport
from modoai.protocol.server import Server
from modoai.provider import options, routes, urls
from modoai.provider.access import logins
from modoai.provider.access.visibility import Visibility
from modoai.provider.catalog.catalog import Catalog, explain
from modoai.provider.content.runner import ExtractionRunner
from modoai.provider.coverage import Pattern
from modoai.provider.formats.plugin import MetadataFormat
from modoai.provider.formats.table import offers
from modoai.provider.repository.site_repository import SiteRepository
from modoai.provider.scan import ownership
from modoai.provider.scan.refresher import Refresher
from modoai.provider.settings import FolderName, Pages, Settings
from modoai.provider.web import login_page
from modoai.provider.web import robots as robots_txt
from modoai.provider.web.announce import announce_to_registries
from modoai.provider.web.sitemaps import Sitemaps
from modoai.provider.web.slots import Slots, Workers, count_workers
from modoai.provider.web.static import StaticSite
from modoai.provider.web.throttle import Throttle

RETRY_SECONDS = 5


class ModOAI:
    """Offers the files that `app` serves as an OAI-PMH repository, and passes all other requests on.

    Args:
        app: The wrapped WSGI app. With None, the root is served too, under the same rules.
        root: The folder that is served at `/`, or a mapping from URL prefix to folder. An archive
            or an fsspec URL may take a folder's place.
        mount: Where the endpoint answers.
        base_url: The site's public URL. By default it is taken from each request.
        name: The repository's name, for Identify.
        admin_email: The address to write to, for Identify.
        state: The folder for the catalog, outside the root. By default, one in the user's cache.
        exclude: gitignore-style patterns or compiled regular expressions, of what to hide.
        include: Patterns of what to show although a default rule hides its name.
        index_only: Patterns of protected files whose title and word counts anyone may harvest.
        inline_limit: The largest file, in bytes, that a DIDL package holds by value.
        page_bytes: The size at which a list is continued on another page.
        pages: URL paths of dynamic pages to offer, or a callable that gives them.
        proxies: How many proxies in front of the site each add to `X-Forwarded-For`.
        app_timeout: Seconds that `app` may take over one file. With None, it is called in the
            request's own thread and may take any time.
        extractors: Plug-ins for further kinds of file. They go before the built-in ones.
        formats: Plug-ins for further metadata formats.
        extract_timeout: Seconds that an extractor or an outside program may take over one file.
        stop_words: Words to leave out of the index formats: a list, a language's name, or True for English.
        stem: The language whose stemmer the index formats apply, or True for English.
        manifestations: Extensions, the most preferred first, whose files become one record where they
            share a name. True takes the common document formats.
        storage_options: fsspec's options for the remote root, or for each by its prefix.
        robots: Whether to announce the endpoint and the sitemap in `robots.txt`.
        announce: The URL of a registry node, or several, at which to register the site. It needs `base_url`.
        harvest_share: The most of each worker's time that harvesting may take, above 0 and up to 1. By
            default it has no cap while the site is quiet, and gives way while it is busy.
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
        announce: str | Iterable[str] | None = None,
        harvest_share: float | None = None,
        harvest_requests: int | None = None,
        login_url: str | Iterable[str] | None = None,
    ) -> None:
        given = locals()
        self._settings = options.check({option: given[option] for option in options.OPTIONS})
        if app is None and self._settings.pages:
            raise UsageError("pages: dynamic pages need an app to render them")
        self._wrapped = app
        self._app = StaticSite(self._settings) if app is None else app
        self._keeper, self._pacer = Refresher(self._settings), Throttle(self._settings.harvest_share)
        self._slots = Slots(self._settings.harvest_requests)
        prefix = os.fsencode(self._settings.mount).decode("latin-1")
        self._offers = offers(self._settings.formats)
        self._routes = {prefix + route: route for route in routes.ALL}
        if robots:
            self._routes[routes.ROBOTS] = routes.ROBOTS
        announce_to_registries(self._settings)

    def __call__(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        route = self._routes.get(environ.get("PATH_INFO", ""))
        if route is None:
            self._pacer.others[0] += 1
            return self._app(environ, start_response)
        return self._respond(environ, route, count_workers(environ, start_response))(environ, start_response)

    def _respond(self, environ: WSGIEnvironment, route: str, workers: Workers) -> WSGIApplication:
        try:
            return transport.schema(route) if route in transport.SCHEMAS else self._answer(environ, route, workers)
        except HTTPException as refusal:
            return refusal
        except Busy as busy:
            log_once(f"answering 503: {busy}", logging.INFO)
            response = _unavailable("The repository is busy. Please ask again shortly.", busy.retry_after)
            response.headers[headers.BUSY] = "true"
            return response
        except ModoaiError as fault:
            log_once(f"answering 503: {fault}")
        except (OSError, sqlite3.Error) as fault:
            log_once(f"answering 503: {explain(fault)}")
        except Exception:
            log.exception("answering 503")
        return _unavailable("The repository cannot answer just now. The site's log says why.", RETRY_SECONDS)

    def _answer(self, environ: WSGIEnvironment, route: str, workers: Workers) -> WSGIApplication:
        settings, request = self._settings, Request(environ)
        site_url = settings.base_url or urls.site_url(environ)
        if not site_url:
            raise BadRequest("The Host header does not name a host.")
        endpoint = site_url + settings.mount_url_path
        if route == routes.ROBOTS:
            return robots_txt.announce(self._app, environ, endpoint) if request.method in ("GET", "HEAD") else self._app
        visitor = None if self._wrapped is None else AppClient.like(self._wrapped, environ, settings.base_url)
        asking, state = caller.from_request(environ, settings.proxies), settings.state_folder()
        with (
            self._slots.take(workers, state),
            self._pacer.turn(may_wait=workers.threads > 1),
            Catalog(state) as catalog,
            ExtractionRunner(settings, sight := Visibility(settings, catalog, asking, visitor)) as desk,
        ):
            ownership.claim(settings, catalog)
            view = SiteRepository(desk, self._keeper, self._offers, site_url)
            if route in routes.SITEMAPS:
                response = _send_sitemap(request, Sitemaps(view, desk, site_url, route))
            elif login_page.is_asked_for(request):
                view.refresh(None)
                is_accepted = logins.verdict(sight, ask_app=True, search=True) == headers.LOGIN_ACCEPTED
                return login_page.respond(is_accepted, endpoint, next(iter(settings.login_url), None))
            else:
                server = Server(view, endpoint + "/" * (route == "/"), settings.page_bytes)
                login = partial(_login_for_pages, request, sight, endpoint)
                response = transport.respond(request, server, for_a_person=route == transport.BROWSE, login=login)
            if verdict := logins.verdict(sight, ask_app="resumptionToken" not in request.args):
                response.headers[headers.LOGIN] = verdict
            if sight.left_out:
                catalog.retry_later(sight.left_out)
                response.headers[headers.INCOMPLETE] = "true"
            view.vouch()
            return response


def _login_for_pages(request: Request, sight: Visibility, endpoint: str) -> browsing.Login:
    is_accepted = logins.verdict(sight, ask_app=True, search=True) == headers.LOGIN_ACCEPTED
    name = request.authorization.username if request.authorization else None
    return browsing.Login(f"{endpoint}?{login_page.QUERY}", (name or "a member") if is_accepted else None)


def _unavailable(text: str, retry_after: float) -> Response:
    seconds = str(max(1, math.ceil(retry_after)))
    return Response(text, 503, {"Retry-After": seconds, "Cache-Control": "no-store"}, mimetype="text/plain")


def _send_sitemap(request: Request, sitemaps: Sitemaps) -> Response:
    if request.method not in ("GET", "HEAD"):
        raise MethodNotAllowed(["GET", "HEAD"])
    return transport.send(request, sitemaps.write(request), "application/xml")


def settings_for(arguments: Mapping[str, Any]) -> Settings:
    """What `ModOAI` would make of these arguments, for commands that serve nothing."""
    return options.check({**(ModOAI.__init__.__kwdefaults__ or {}), **arguments})
