"""A registry node as a WSGI app."""

import json
import logging
import os
import sqlite3
import threading
import time
from collections.abc import Iterable, Sequence
from functools import cache
from math import ceil
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlencode, urlsplit
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from jinja2 import Environment, StrictUndefined, Template
from werkzeug import Request, Response
from werkzeug.exceptions import HTTPException, InternalServerError, MethodNotAllowed, NotFound, RequestEntityTooLarge
from werkzeug.utils import redirect

from modoai.exceptions import ModoaiError, UsageError, printable
from modoai.filters.caller import parse_address
from modoai.harvester.http import public_address
from modoai.logs import log_once
from modoai.protocol import datestamps, transport
from modoai.protocol.xmltext import escape, legal
from modoai.registry import background, gossip, key, submission, urls
from modoai.registry.background import Membership
from modoai.registry.blocks import InvalidMessage, Transaction, sha512
from modoai.registry.rate_limit import WINDOW_SECONDS, RateLimiter
from modoai.registry.state.chain import Chain, Registration
from modoai.registry.state.peers import MAX_MEMBERS

MAX_FORM_BYTES = 10_000
CHECKS_AT_ONCE = 4
PAGE_SIZE = 200
REPEAT_SECONDS = 30
"""For this long after a URL was accepted, a browser that sends it again is told that it is accepted."""
_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:; form-action 'self'; base-uri 'none'"


PathName = str | os.PathLike[str]


class _SubmissionResult(NamedTuple):
    """The HTTP status and the message for a submitted URL. `url` is the URL of its entry, if it has one."""

    status: int
    notice: str
    url: str = ""


class Registry:
    """A node of one or more networks. The first network is served at `/`, and every network at `/<its id>/`.

    Args:
        keys: The key file, or several.
        state: The folder for the node's databases.
        port: The port on which the node answers at `/`. It is announced to the tracker and to peers.
        base_url: The node's public URL. It is announced to peers in place of the port.
        peers: URLs of nodes to start from.
        allow_private: Whether the node may call loopback, private and link-local addresses.
    """

    def __init__(
        self,
        keys: PathName | Sequence[PathName],
        state: PathName,
        *,
        port: int | None = None,
        base_url: str | None = None,
        peers: Sequence[str] = (),
        allow_private: bool = False,
    ) -> None:
        loaded = [key.load(Path(each)) for each in ([keys] if isinstance(keys, str | os.PathLike) else keys)]
        seeds = list(map(_node_url, peers))
        own = _node_url(base_url) if base_url else None
        folder = Path(state).absolute()
        folder.mkdir(parents=True, exist_ok=True)
        self._networks = {each.network: Membership(each, folder, port, own, seeds, allow_private) for each in loaded}
        for membership in self._networks.values():
            membership.chain().close()  # A newer format is refused now, and not with the first request.
        self._rate_limiter = RateLimiter()
        self._check_slots = threading.Semaphore(CHECKS_AT_ONCE)
        self._started: dict[int, object] = {}

    def start(self) -> None:
        """Starts mining and gossiping in this process. If you do not call it, the first request does."""
        if self._started.setdefault(os.getpid(), token := object()) is token:
            for membership in self._networks.values():
                background.start(membership)

    def __call__(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        self.start()
        response: WSGIApplication
        try:
            response = self._respond(Request(environ))
        except HTTPException as refusal:
            response = refusal
        except (ModoaiError, OSError, sqlite3.Error) as error:
            log_once(f"answering 500: {error}")
            response = InternalServerError("The node cannot use its state just now.")
        return response(environ, start_response)

    def _respond(self, request: Request) -> Response:
        network, _, route = request.path.rpartition("/")
        membership = self._networks.get(network[1:]) if network else next(iter(self._networks.values()))
        if membership is None or route not in ("", "urls", "urls.json", "gossip"):
            raise NotFound()
        allowed = {"urls": ["GET", "HEAD", "POST"], "gossip": ["POST"]}.get(route, ["GET", "HEAD"])
        if request.method not in allowed:
            raise MethodNotAllowed(allowed)
        if route == "gossip":
            return self._gossip(request)
        with membership.chain() as chain:
            if request.method == "POST":
                return self._answer_post(request, membership, chain)
            if not route or "added" in request.args:
                # The notice is made from the entry, so that a link cannot put its own words on the page.
                added = chain.entry(request.args.get("added", ""))
                return self._page(request, chain, _accepted_notice(added.url) if added else "")
            if (
                route == "urls.json"
                or request.accept_mimetypes["application/json"] > request.accept_mimetypes["text/xml"]
            ):
                return transport.send(request, json.dumps(list(map(_as_json, chain.entries()))), "application/json")
            listed = "".join(f'<baseURL id="{sha512(url)}">{escape(url)}</baseURL>\n' for url, *_ in chain.entries())
            return transport.send(
                request, f'<?xml version="1.0" encoding="UTF-8"?>\n<BaseURLs>\n{listed}</BaseURLs>\n', "text/xml"
            )

    def _answer_post(self, request: Request, membership: Membership, chain: Chain) -> Response:
        request.max_content_length = MAX_FORM_BYTES
        try:
            given = request.form.getlist("baseURL")
        except RequestEntityTooLarge:
            given = []
            outcome = _SubmissionResult(400, "That is not accepted: the form is too long.")
        else:
            outcome = self._submit(given, request, membership, chain)
        if request.accept_mimetypes["text/html"] <= request.accept_mimetypes["text/plain"]:
            response = _text_response(outcome.notice)
        elif _was_just_added(chain.entry(outcome.url)):
            # Redirect a browser to a page that is safe to reload. The second request of a double click goes there too.
            return redirect(f"?{urlencode({'added': outcome.url})}", 303)
        else:
            response = self._page(request, chain, outcome.notice, typed=given[0] if given else "")
        response.status_code = outcome.status
        if outcome.status == 429:
            response.headers["Retry-After"] = str(WINDOW_SECONDS)
        return response

    def _submit(self, given: list[str], request: Request, membership: Membership, chain: Chain) -> _SubmissionResult:
        if len(given) != 1:
            return _SubmissionResult(400, "That is not accepted: give the form field baseURL, once.")
        try:
            url = urls.canonical(given[0])
        except ValueError as error:
            return _SubmissionResult(400, f"That is not accepted: {error}.")
        if chain.entry(url):
            return _SubmissionResult(409, f"{url} is registered already.", url)
        caller = parse_address(request.remote_addr or "")
        is_trusted = membership.allow_private and not public_address.is_public(caller)
        is_allowed = is_trusted or self._rate_limiter.allows(str(caller.packed[:8]), urlsplit(url).hostname or "")
        if not is_allowed or not self._check_slots.acquire(timeout=2):
            return _SubmissionResult(429, "Too many URLs have been submitted just now. Try again in a minute.")
        try:
            base_url, name = submission.find_repository(url, membership.allow_private)
        except ModoaiError as error:
            log_once(f"{url} is refused: {error}", logging.INFO)
            return _SubmissionResult(
                400, f"{url} does not answer as an OAI-PMH repository: {submission.plain_reason(error)}."
            )
        finally:
            self._check_slots.release()
        if not chain.submit(Transaction(base_url, datestamps.write(int(time.time())))):
            subject = url if base_url == url else f"{url} leads to {base_url}, which"
            return _SubmissionResult(409, f"{subject} is registered already.", base_url)
        chain.record_check(base_url, name)
        membership.wake_miner.set()
        return _SubmissionResult(200, _accepted_notice(base_url), base_url)

    def _gossip(self, request: Request) -> Response:
        """Answers a peer's message. All networks share this route, because a tracker knows only hosts and ports."""
        request.max_content_length = gossip.MAX_BYTES
        try:
            message = gossip.read(request.get_data())
            membership = self._networks.get(message.network) or next(iter(self._networks.values()))
            with membership.chain() as chain:
                before = chain.tip
                address = message.contacts.address
                answer = gossip.answer(chain, message, membership.contacts(chain))
                host = parse_address(request.remote_addr or "")
                caller = urls.of_address(str(host), address) if address.isdigit() else address
                chain.peers.add([caller])
                if chain.tip != before:
                    membership.notify_chain_changed()
        except InvalidMessage as refusal:
            log_once(f"a message from {request.remote_addr} is refused: {refusal}", logging.INFO)
            return _text_response(f"The message is refused: {refusal}.", 400)
        return Response(answer, mimetype="application/xml")

    def _page(self, request: Request, chain: Chain, notice: str, typed: str = "") -> Response:
        count = chain.count()
        requested = request.args.get("page", 1, int)
        pages = ceil(count / PAGE_SIZE)
        page = max(1, min(requested, pages))
        html = _template().render(
            key=chain.key,
            tip=chain.tip,
            count=count,
            page=page,
            pages=pages,
            notice=notice,
            typed=typed,
            entries=list(map(_as_json, chain.entries(skip=(page - 1) * PAGE_SIZE, limit=PAGE_SIZE))),
            waiting=list(chain.entries(waiting=True, limit=PAGE_SIZE)),
            peers=len(chain.peers.members(MAX_MEMBERS)),
            others=[each.key for each in self._networks.values() if each.key != chain.key],
            root="../" * request.path[1:].count("/"),
        )
        response = transport.send(request, legal(html), "text/html")
        response.headers["Content-Security-Policy"] = _POLICY
        return response


def _node_url(text: str) -> str:
    try:
        return urls.of_node(text)
    except ValueError as error:
        raise UsageError(f"{text} is not a node's URL: {error}") from None


def _accepted_notice(url: str) -> str:
    return f"{url} is accepted. It is listed as soon as its block is mined."


def _was_just_added(entry: Registration | None) -> bool:
    return entry is not None and 0 <= time.time() - datestamps.first_second(entry.created_at) < REPEAT_SECONDS


def _as_json(entry: Registration) -> dict[str, object]:
    answered = datestamps.write(entry.answered) if entry.answered else None
    return {
        "id": sha512(entry.url),
        "baseURL": entry.url,
        "name": entry.name,
        "created_at": entry.created_at,
        "last_answered": answered,
    }


def _text_response(text: str, status: int = 200) -> Response:
    return Response(f"{printable(text)}\n", status, {"X-Content-Type-Options": "nosniff"}, mimetype="text/plain")


@cache
def _template() -> Template:
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    return environment.from_string(Path(__file__).with_name("page.html").read_text(encoding="utf-8"))
