"""The portal as a WSGI app."""

import json
import os
import sqlite3
import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from werkzeug import Request, Response
from werkzeug.exceptions import HTTPException, MethodNotAllowed, NotFound, ServiceUnavailable
from werkzeug.http import parse_accept_header

from modoai import metrics
from modoai.exceptions import ModoaiError, UsageError
from modoai.harvester.store.store import Store
from modoai.logs import log_once
from modoai.portal import json_results, results, status, suggestions
from modoai.portal.aggregator import Aggregator
from modoai.portal.index_reader import IndexReader
from modoai.portal.new_documents import NewDocuments
from modoai.portal.rendering import render
from modoai.portal.search_params import ALERT_DAYS, SearchParams
from modoai.portal.sru import server as sru
from modoai.protocol import transport
from modoai.protocol.routes import BROWSE, SCHEMAS
from modoai.protocol.server import Server
from modoai.search import engines, languages, synonyms
from modoai.search.fields import digest

FEED_SIZE = 200
PAGE_BYTES = 1_000_000
MAX_PREFERRED_LANGUAGES = 10
_POLICY = (
    "default-src 'none'; style-src 'self'; script-src 'self'; connect-src 'self'; img-src data:; form-action 'self'; "
    "base-uri 'none'"
)
_TEMPLATES = Path(__file__).with_name("templates")
_STATIC_TYPES = {"/style.css": "text/css", "/suggest.js": "text/javascript"}


class Portal:
    """Search pages, feeds, SRU and OAI-PMH over a store. It answers under any `SCRIPT_NAME`.

    Args:
        store: The store's folder. With a shared index as the `engine`, it may be None.
        name: The name shown on the portal's pages.
        base_url: The portal's public URL, for feeds and protocols. By default it is taken from each request.
        admin_email: The contact address that Identify gives.
        engine: The search engine. By default it is the one that the store uses.
        wordnet: The folder of WordNet's database.
    """

    def __init__(
        self,
        store: str | os.PathLike[str] | None,
        *,
        name: str = "modoai",
        base_url: str | None = None,
        admin_email: str = "webmaster@localhost.localdomain",
        engine: str | None = None,
        wordnet: str | os.PathLike[str] = synonyms.FOLDER,
    ) -> None:
        if store is None and not (engine and engines.is_shared(engine)):
            raise UsageError("store: give its folder, or the URL of a shared index as the engine")
        self._folder = None if store is None else Path(store).absolute()
        self._index_reader = IndexReader(self._folder, engines.checked(engine) if engine else None, Path(wordnet))
        self._name = name
        self._base_url = base_url.rstrip("/") if base_url else None
        self._admin_email = admin_email
        self._routes: dict[str, Callable[[Request], Response]] = {
            "/": self._search,
            "/record": self._record,
            "/status": self._status,
            "/status.json": self._status_json,
            "/metrics": self._metrics,
            "/feed": self._feed,
            "/opensearch.xml": self._opensearch_description,
            "/search.json": self._search_json,
            "/suggest.json": self._suggest_json,
            "/help": self._help,
            **dict.fromkeys(_STATIC_TYPES, self._static),
            "/sru": self._sru,
            "/oai": self._oai,
        }

    def __call__(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        return self._respond(Request(environ))(environ, start_response)

    def _respond(self, request: Request) -> WSGIApplication:
        first, _, rest = request.path[1:].partition("/")
        try:
            route = self._routes.get(f"/{first}")
            if route is None or (rest and first not in ("record", "sru", "oai")):
                raise NotFound("There is no such page.")
            if request.method not in ("GET", "HEAD") and first not in ("sru", "oai"):
                raise MethodNotAllowed(["GET", "HEAD"])
            return route(request)
        except NotFound as refusal:
            return self._page(request, "message.html", 404, message=refusal.description)
        except UsageError as refusal:
            if first.endswith(".json"):
                return _json(request, {"error": str(refusal)}, 400)
            return self._page(request, "message.html", 400, message=str(refusal))
        except HTTPException as refusal:
            return refusal
        except (ModoaiError, OSError, sqlite3.Error) as error:
            log_once(f"answering 503: {error}")
            message = "The portal cannot answer just now."
            if first.endswith(".json"):
                return _json(request, {"error": message}, 503)
            return ServiceUnavailable(message, retry_after=5)

    def _search(self, request: Request) -> Response:
        params = SearchParams.read(request.args)
        snapshot = self._index_reader.snapshot()
        found = results.search(snapshot, params, _preferred_languages(request))
        has_wordnet = snapshot.thesaurus.is_installed
        return _varying_by_language(self._page(request, "search.html", params=params, has_wordnet=has_wordnet, **found))

    def _search_json(self, request: Request) -> Response:
        params = SearchParams.read(request.args)
        found = results.search(self._index_reader.snapshot(), params, _preferred_languages(request))
        return _varying_by_language(_json(request, json_results.page(found, params.q, self._home(request))))

    def _suggest_json(self, request: Request) -> Response:
        params = SearchParams.read(request.args)
        hits = suggestions.titles(self._index_reader.snapshot(), params, _preferred_languages(request))
        # A browser drops the answer unless it repeats the text exactly as it was typed.
        data = json_results.suggestions(hits, request.args.get("q", ""), self._home(request))
        return _varying_by_language(_json(request, data, mimetype="application/x-suggestions+json"))

    def _help(self, request: Request) -> Response:
        return self._page(request, "help.html")

    def _record(self, request: Request) -> Response:
        name = request.path.removeprefix("/record/")
        if not name.isalnum() or not (found := results.record(self._index_reader.snapshot(), name)):
            raise NotFound("There is no such record. Its source may have deleted it.")
        return self._page(request, "record.html", **found)

    def _status(self, request: Request) -> Response:
        snapshot = self._index_reader.snapshot()
        rows, failed_private = self._own_sources()
        chart = None
        if self._folder:
            with Store(self._folder, reading=True) as store:
                chart = status.chart(store)
        return self._page(
            request,
            "status.html",
            rows=status.with_other_stores(rows, snapshot),
            chart=chart,
            failed_private=failed_private,
            has_wordnet=snapshot.thesaurus.is_installed,
            home=self._home(request),
        )

    def _status_json(self, request: Request) -> Response:
        rows, failed_private = self._own_sources()
        rows = status.with_other_stores(rows, self._index_reader.snapshot())
        return _json(request, status.as_json(rows, failed_private))

    def _metrics(self, request: Request) -> Response:
        response = transport.send(request, status.as_metrics(*self._own_sources()), "text/plain")
        response.content_type = metrics.CONTENT_TYPE
        return response

    def _own_sources(self) -> tuple[list[status.Row], int]:
        """Returns the public sources of the portal's own store, and the number of private ones that have failed."""
        if not self._folder:
            return [], 0
        with Store(self._folder, reading=True) as store:
            return status.rows(store), status.count_failed_private(store)

    def _feed(self, request: Request) -> Response:
        params = SearchParams.read(request.args)
        kind = "atom" if request.args.get("format") == "atom" else "rss"
        params = replace(params, days=params.days or ALERT_DAYS)
        new = NewDocuments(self._index_reader.snapshot(), params)
        items, home = new.newest(FEED_SIZE), self._home(request)
        updated = items[0].first_seen if items else int(time.time())
        values = {"name": self._name, "home": home, "params": params, "snippets": new.snippets, "repairs": new.repairs}
        xml = render(f"{kind}.xml", items=items, updated=updated, **values)
        # An empty feed has the present time in it, which is no change. The tag is weak, since it ignores compression.
        etag = digest(xml) if items else digest(kind, self._name, home, params.query_string(), *new.repairs)
        response = transport.send(request, xml, f"application/{kind}+xml")
        response.headers["Cache-Control"] = "no-cache"
        response.set_etag(etag, weak=True)
        response.make_conditional(request)
        return response

    def _opensearch_description(self, request: Request) -> Response:
        xml = render("opensearch.xml", name=self._name, home=self._home(request))
        return transport.send(request, xml, "application/opensearchdescription+xml")

    def _static(self, request: Request) -> Response:
        name = request.path.strip("/")
        content = (_TEMPLATES / name).read_bytes()
        return Response(content, mimetype=_STATIC_TYPES[f"/{name}"], headers={"Cache-Control": "max-age=3600"})

    def _sru(self, request: Request) -> Response:
        xml = sru.answer(request, self._index_reader.snapshot(), self._name, f"{self._home(request)}/sru")
        return transport.send(request, xml, "text/xml")

    def _oai(self, request: Request) -> Response:
        route = request.path.removeprefix("/oai")
        if route in SCHEMAS:
            return transport.schema(route)
        if route not in ("", "/", BROWSE) or not self._folder:
            raise NotFound("There is no such page.")
        with Store(self._folder) as store:
            endpoint = f"{self._home(request)}/oai{'/' if route == '/' else ''}"
            server = Server(Aggregator(store, self._name, self._admin_email, endpoint), endpoint, PAGE_BYTES)
            return transport.respond(request, server, for_a_person=route == BROWSE)

    def _home(self, request: Request) -> str:
        return self._base_url or request.root_url.rstrip("/")

    def _page(self, request: Request, template: str, code: int = 200, **values: Any) -> Response:
        # Links are relative, so that they work behind any proxy.
        root = "../" * request.path[1:].count("/") or "./"
        if not request.environ.get("PATH_INFO") and request.root_path:
            root = f"./{request.root_path.rpartition('/')[2]}/"
        html = render(
            template,
            **{"name": self._name, "root": root, "params": SearchParams(), "has_store": self._folder, **values},
        )
        response = transport.send(request, html, "text/html")
        response.status_code = code
        response.headers["Content-Security-Policy"] = _POLICY
        response.headers["Cache-Control"] = "no-cache"
        return response


def _preferred_languages(request: Request) -> list[str]:
    """Returns the codes from the header Accept-Language, by their q-values. `de-AT` counts as `de`."""
    accepted = parse_accept_header(request.headers.get("Accept-Language"))
    by_quality = sorted(accepted, key=lambda each: -each[1])[:MAX_PREFERRED_LANGUAGES]
    return [code for tag, quality in by_quality if quality and (code := languages.code_of(tag[:40]))]


def _varying_by_language(response: Response) -> Response:
    response.vary.add("Accept-Language")
    return response


def _json(request: Request, data: object, code: int = 200, mimetype: str = "application/json") -> Response:
    """Any website may read the answer. It has only public records."""
    response = transport.send(request, json.dumps(data), mimetype)
    response.status_code = code
    response.headers["Access-Control-Allow-Origin"] = "*"
    response.headers["Cache-Control"] = "no-cache"
    return response
