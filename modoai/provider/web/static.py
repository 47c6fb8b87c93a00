"""Serves the files themselves when no app is wrapped. It applies the same access rules as the records follow."""

import os
from collections.abc import Iterable
from contextlib import suppress
from urllib.parse import quote
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from werkzeug import Request, Response, exceptions
from werkzeug.datastructures import Headers
from werkzeug.http import quote_header_value
from werkzeug.utils import redirect
from werkzeug.wsgi import FileWrapper, wrap_file

from modoai import mime
from modoai.exceptions import ModoaiError
from modoai.filters.audience import Audience
from modoai.filters.caller import Caller
from modoai.logs import log_once
from modoai.provider import urls
from modoai.provider.access.rules import Access, access_by_rules
from modoai.provider.addresses import INDEX_NAMES, PublicAddresses
from modoai.provider.files import disk
from modoai.provider.files.file import File
from modoai.provider.files.folders import SiteFolders
from modoai.provider.files.headers import file_headers
from modoai.provider.files.remote.backend import CHUNK_BYTES
from modoai.provider.files.tree import FileTree, Folder
from modoai.provider.settings import Settings
from modoai.provider.web import conditional, unavailable, wsgi_request

RETRY_AFTER_AN_OUTAGE = 60
ETAG_WAIT_SECONDS = 0.05


class StaticSite:
    def __init__(self, settings: Settings, folders: SiteFolders) -> None:
        self._settings = settings
        self._folders = folders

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
        tree = FileTree(self._settings, self._folders)
        caller = wsgi_request.caller(request.environ, self._settings.proxies)
        path = wsgi_request.path(request.environ, "PATH_INFO")
        prefix = next((root.prefix for root in tree.roots if f"{path}/".startswith(root.prefix)), "")
        if stub_tree := self._folders.stub_trees.get(prefix):
            stub_tree.refresh_without_delay()
        found = tree.find(path or "/")
        if isinstance(found, Folder) and path.endswith("/"):
            indexes = (tree.find(path + name) for name in INDEX_NAMES)
            found = next((index for index in indexes if isinstance(index, File)), None)
        if isinstance(found, File):
            _check_access(found.audience, caller)
            return _send(found, request, self._digest(found))
        site_url = self._settings.base_url or wsgi_request.site_url(request.environ)
        page = PublicAddresses(self._settings, tree, site_url, has_app=False).file_at(path)
        if page and access_by_rules(page.audience, caller, public=True) is Access.FULL:
            _check_access(page.audience, caller)
            return _send(page, request, self._digest(page))
        # A refusal comes before a 404 or a redirect, so that neither shows what exists in a protected folder.
        _check_access(tree.audience_of_url(found.path if isinstance(found, Folder) else path), caller)
        if isinstance(found, Folder):
            here = wsgi_request.path(request.environ, "SCRIPT_NAME") + path
            query = quote(request.query_string, safe="%&=+")
            location = f"./{urls.to_url_path(here.rpartition('/')[2])}/"
            return redirect(f"{location}?{query}" if query else location, 301)
        raise exceptions.NotFound()

    def _digest(self, file: File) -> str | None:
        """Returns the content's digest for the ETag, or None if the visitor would have to wait for it."""
        with suppress(disk.Changed, OSError):
            if self._settings.shared_catalog:  # Only the leader hashes its files unasked.
                return self._folders.digests.of(file, ETAG_WAIT_SECONDS)
            if self._settings.compare == "content":
                return self._folders.digests.if_cheap(file)
        return None


def _unavailable() -> Response:
    return unavailable.response("This file cannot be served just now.", RETRY_AFTER_AN_OUTAGE)


def _check_access(audience: Audience, caller: Caller) -> None:
    """Raises the response 401, 403 or 503, unless the caller may have the file."""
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


def _send(file: File, request: Request, digest: str | None) -> Response:
    stream = file.open()
    try:
        if not file.stub_tree and file.fingerprint_now(stream) != disk.fingerprint(file.status):
            file = file._replace(status=os.fstat(stream.fileno()))
            digest = None
        kind = mime.by_name(file.path.rpartition("/")[2]) or mime.by_content(file.read_start())
        fields = Headers(file_headers(file, kind, disk.modified(file.status), digest))
        new_size = file.stub_tree.size_if_changed(file.disk) if file.stub_tree else None
        if new_size is not None:  # The remote file has changed since it was listed, so we have no validators for it.
            fields["Content-Length"] = str(new_size)
            del fields["ETag"], fields["Last-Modified"]
        if conditional.is_cached(request, fields):
            stream.close()
            return Response(status=304, headers=fields)
        if new_size is None and (ranges := conditional.wanted_ranges(request, fields, file.size)):
            return conditional.partial_response(stream, ranges, fields, file.size)
        # A server's own file wrapper needs a file descriptor, which a remote file does not have.
        body = FileWrapper(stream, CHUNK_BYTES) if file.stub_tree else wrap_file(request.environ, stream)
        return Response(body, headers=fields, direct_passthrough=True)
    except BaseException:
        stream.close()
        raise
