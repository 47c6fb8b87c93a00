"""Serves the root itself, where no app is wrapped, under the rules that the records follow."""

import hashlib
import os
from collections.abc import Iterable
from functools import lru_cache
from urllib.parse import quote
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from werkzeug import Request, Response, exceptions
from werkzeug.datastructures import Headers
from werkzeug.http import http_date, quote_header_value
from werkzeug.utils import redirect
from werkzeug.wsgi import FileWrapper, wrap_file

from modoai.exceptions import ModoaiError
from modoai.filters import caller as callers
from modoai.filters.audience import Audience
from modoai.filters.caller import Caller
from modoai.logs import log_once
from modoai.provider import urls
from modoai.provider.access.visibility import Access, access_by_rules
from modoai.provider.files import disk, mime
from modoai.provider.files.remote.backend import CHUNK_BYTES
from modoai.provider.files.tree import File, FileTree, Folder
from modoai.provider.settings import Settings
from modoai.provider.web import conditional

INDEX_NAMES = ("index.html", "index.htm")
RETRY_SECONDS = 60
_http_date = lru_cache(maxsize=256)(http_date)


def headers(file: File, content_type: str) -> list[tuple[str, str]]:
    status = file.status
    return [
        ("Content-Type", content_type),
        ("Content-Length", str(file.size)),
        ("Last-Modified", _http_date(min(max(int(status.st_mtime), 0), 253_402_300_799))),
        ("ETag", f'"{hashlib.sha256(disk.fingerprint(status).encode()).hexdigest()[:24]}"'),
        ("Accept-Ranges", "bytes"),
        ("Cache-Control", "private, no-cache" if file.audience.rules or file.audience.outages else "no-cache"),
        ("X-Content-Type-Options", "nosniff"),
    ]


class StaticSite:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings

    def __call__(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        response: WSGIApplication
        try:
            response = self._respond(Request(environ))
        except disk.Gone:
            response = exceptions.NotFound()
        except exceptions.HTTPException as refusal:
            response = refusal
        except (OSError, ModoaiError) as fault:
            log_once(f"a file cannot be served: {fault}")
            response = _unavailable()
        return response(environ, start_response)

    def _respond(self, request: Request) -> WSGIApplication:
        if request.method not in ("GET", "HEAD"):
            raise exceptions.MethodNotAllowed(["GET", "HEAD"])
        site, caller = FileTree(self._settings), callers.from_request(request.environ, self._settings.proxies)
        path = urls.from_wsgi(request.environ.get("PATH_INFO", ""))
        if stand_in := next(
            (self._settings.stand_ins.get(root.prefix) for root in site.roots if f"{path}/".startswith(root.prefix)),
            None,
        ):
            stand_in.keep_up_for_a_visitor()
        found = site.find(path or "/")
        if isinstance(found, Folder) and path.endswith("/"):
            indexes = (site.find(path + name) for name in INDEX_NAMES)
            found = next((index for index in indexes if isinstance(index, File)), None)
        if isinstance(found, File):
            _admit(found.audience, caller)
            return _send(found, request)
        # A refusal comes before a 404 or a redirect, so that none of them tells what is there.
        _admit(site.guard(found.path if isinstance(found, Folder) else path), caller)
        if isinstance(found, Folder):
            here = urls.from_wsgi(request.environ.get("SCRIPT_NAME", "")) + path
            query = quote(request.query_string, safe="%&=+")
            return redirect(f"./{urls.to_url_path(here.rpartition('/')[2])}/{query and '?'}{query}", 301)
        raise exceptions.NotFound()


def _unavailable() -> Response:
    error = exceptions.ServiceUnavailable(retry_after=RETRY_SECONDS)
    return Response(error.get_body(), error.code, [*error.get_headers(), ("Cache-Control", "no-store")])


def _admit(audience: Audience, caller: Caller) -> None:
    if access_by_rules(audience, caller, public=True) is Access.FULL:
        if audience.is_unavailable(caller):
            raise exceptions.HTTPException(response=_unavailable())
        return
    realm = audience.challenge(caller)
    refusal = (exceptions.Forbidden() if realm is None else exceptions.Unauthorized()).get_response()
    refusal.headers["Cache-Control"] = "private, no-store"
    if realm is not None:
        printable = "".join(char for char in realm if " " <= char != "\x7f")
        refusal.headers["WWW-Authenticate"] = f"Basic realm={quote_header_value(printable, allow_token=False)}"
    raise exceptions.HTTPException(response=refusal)


def _send(file: File, request: Request) -> Response:
    stream = file.open()
    try:
        if not file.stand_in:
            file = file._replace(status=os.fstat(stream.fileno()))
        kind = mime.by_name(file.path.rpartition("/")[2]) or mime.by_content(file.start())
        fields = Headers(headers(file, kind))
        new_size = file.stand_in.size_if_changed(file.disk) if file.stand_in else None
        if new_size is not None:  # The remote file has changed since it was listed, so we have no validators for it.
            fields["Content-Length"] = str(new_size)
            del fields["ETag"], fields["Last-Modified"]
        if conditional.is_cached(request, fields):
            stream.close()
            return Response(status=304, headers=fields)
        if new_size is None and (ranges := conditional.wanted_ranges(request, fields, file.size)):
            return conditional.partial_response(stream, ranges, fields, file.size)
        # A server's own wrapper wants a descriptor.
        body = FileWrapper(stream, CHUNK_BYTES) if file.stand_in else wrap_file(request.environ, stream)
        return Response(body, headers=fields, direct_passthrough=True)
    except BaseException:
        stream.close()
        raise
