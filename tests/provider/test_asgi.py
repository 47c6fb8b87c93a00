"""What is special to ASGI, under a real uvicorn. The mark `on_both_interfaces` covers all that it shares with WSGI."""

import asyncio
import inspect
import socket
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, asynccontextmanager
from contextvars import ContextVar

import flask
import httpx
import pytest
import urllib3
import uvicorn
from django.core.handlers.asgi import ASGIHandler
from django.core.handlers.wsgi import WSGIHandler
from fastapi import BackgroundTasks, FastAPI, Request, WebSocket
from fastapi.responses import PlainTextResponse, StreamingResponse
from fastapi.staticfiles import StaticFiles
from starlette.middleware.base import BaseHTTPMiddleware
from starlette.testclient import TestClient
from uvicorn.lifespan.on import LifespanOn
from websockets.sync.client import connect

import modoai
from modoai.asgi import ModOAI
from modoai.provider.files.file import File
from modoai.provider.web import asgi_subrequest
from tests.support.asgi import under_uvicorn
from tests.support.servers import eventually, free_port, running

LIST = "/modoai?verb=ListIdentifiers&metadataPrefix=oai_dc"
ANN = {"Cookie": "user=ann"}
BOTH = {"/open.txt", "/secret.txt"}
user = ContextVar("user", default=None)


@pytest.fixture
def options(tmp_path):
    (tmp_path / "public").mkdir()
    for path in BOTH:
        (tmp_path / "public" / path[1:]).write_text(path)
    return {"root": tmp_path / "public", "state": tmp_path / "state"}


@pytest.fixture
def serve():
    with ExitStack() as stack:
        yield lambda app, **options: stack.enter_context(under_uvicorn(app, **options))


def get(url, headers=None):
    return urllib3.request("GET", url, headers=headers, retries=False, timeout=20)


def paths(url, headers=None):
    with modoai.Client(f"{url}/modoai", headers=headers or {}) as client:
        return {"/" + header.identifier.split("/", 3)[3] for header in client.list_identifiers()}


def with_files(app, options):
    app.mount("/", StaticFiles(directory=options["root"]))
    return app


def is_refused(request):
    return request.url.path.endswith("/secret.txt") and request.cookies.get("user") != "ann"


class Login:
    def __init__(self, app):
        self.app = app

    async def __call__(self, scope, receive, send):
        app = PlainTextResponse("no", 403) if scope["type"] == "http" and is_refused(Request(scope)) else self.app
        await app(scope, receive, send)


class LoginInAnotherTask(BaseHTTPMiddleware):
    async def dispatch(self, request, call_next):
        return PlainTextResponse("no", 403) if is_refused(request) else await call_next(request)


class LoginThatStartsATask(Login):
    async def __call__(self, scope, receive, send):
        is_for_app = scope["type"] != "http" or not is_refused(Request(scope))
        await asyncio.create_task((self.app if is_for_app else PlainTextResponse("no", 403))(scope, receive, send))


def login_function(app):
    async def guard(scope, receive, send):
        refused = scope["type"] == "http" and is_refused(Request(scope))
        await (PlainTextResponse("no", 403) if refused else app)(scope, receive, send)

    return guard


def added(app, *layers):
    for layer in layers:
        app.add_middleware(layer)
    return app


def mounted(app, path="/"):
    parent = FastAPI()
    parent.mount(path, app)
    return parent


STACKS = {
    "ours outermost": lambda app, ours: ours(added(app, LoginInAnotherTask)),
    "login added earlier": lambda app, ours: added(app, Login, ours),
    "login added later": lambda app, ours: added(app, ours, Login),
    "login added later, in another task": lambda app, ours: added(app, ours, LoginInAnotherTask),
    "login wrapped around ours": lambda app, ours: Login(ours(app)),
    "login wrapped around the app": lambda app, ours: Login(added(app, ours)),
    "two wrappers, in two tasks": lambda app, ours: Login(BaseHTTPMiddleware(ours(app), lambda r, next: next(r))),
    "ours mounted": lambda app, ours: added(mounted(ours(app)), LoginInAnotherTask),
    "static site mounted": lambda app, ours: added(mounted(ours(None)), Login),
    "static site wrapped": lambda app, ours: Login(ours(None)),
    "login that starts a task": lambda app, ours: LoginThatStartsATask(ours(None)),
}


def in_another_task(app):
    return BaseHTTPMiddleware(app, lambda request, call_next: call_next(request))


STACKS_OF_SEVERAL_TASKS = {
    "login wrapped around the app": lambda app, ours: Login(added(app, ours, in_another_task, in_another_task)),
    "login wrapped around a mount": lambda app, ours: Login(added(mounted(ours(app)), in_another_task)),
    "login added later": STACKS["login added later, in another task"],
    "login that starts a task": STACKS["login that starts a task"],
}


@pytest.mark.parametrize("stack", STACKS_OF_SEVERAL_TASKS)
def test_a_login_in_another_task_is_found_without_a_lifespan_event(serve, options, stack):
    app = STACKS_OF_SEVERAL_TASKS[stack](with_files(FastAPI(), options), lambda app: ModOAI(app, **options))
    for listed in (TestClient(app).get(LIST).content, get(serve(app, lifespan="off") + LIST).data):
        assert b"/open.txt" in listed and b"secret" not in listed


def test_the_endpoint_stops_if_it_cannot_tell_which_task_is_the_outermost(options, caplog):
    app = LoginThatStartsATask(LoginThatStartsATask(ModOAI(None, **options)))
    client = httpx.AsyncClient(transport=httpx.ASGITransport(app), base_url="http://localhost")
    assert asyncio.run(client.get(LIST)).status_code == 503 and "wrap the app that the server runs" in caplog.text


def test_starlettes_test_client_does_not_count_as_a_middleware(options):
    assert b"/open.txt" in TestClient(ModOAI(with_files(FastAPI(), options), **options)).get(LIST).content


@pytest.mark.parametrize("stack", STACKS)
def test_no_order_of_middleware_skips_the_login(serve, options, stack):
    url = serve(STACKS[stack](with_files(FastAPI(), options), lambda app: ModOAI(app, robots=True, **options)))
    assert (paths(url, ANN), paths(url)) == (BOTH, {"/open.txt"})
    assert b"secret" not in get(f"{url}/modoai/resourcelist.xml").data
    assert get(f"{url}/robots.txt").data.count(b"OAI-PMH:") == 1


@pytest.mark.parametrize(
    "stack",
    [
        lambda app, ours: login_function(ours(app)),
        lambda app, ours: login_function(added(app, ours, lambda app: BaseHTTPMiddleware(app, lambda r, n: n(r)))),
        lambda app, ours: added(mounted(added(app, ours)), Login),
    ],
    ids=["in a function", "in a function and another task", "in a mounted app"],
)
def test_a_login_that_cannot_be_reached_stops_the_endpoint_and_not_the_site(serve, options, stack, caplog):
    url = serve(stack(with_files(FastAPI(), options), lambda app: ModOAI(app, robots=True, **options)))
    assert [get(url + path).status for path in (LIST, "/open.txt", "/robots.txt")] == [503, 200, 404]
    assert "wrap the app that the server runs" in caplog.text


def test_a_mount_is_part_of_the_sites_address(serve, options):
    url = serve(added(mounted(ModOAI(StaticFiles(directory=options["root"]), **options), "/files"), Login))
    assert paths(f"{url}/files") == {"/files/open.txt"}


def test_the_app_gets_the_lifespan_state_and_nothing_that_is_left_from_the_harvesters_request(serve, options):
    @asynccontextmanager
    async def lifespan(app):
        yield {"pool": "open"}

    def remember_user(app):
        async def remember(scope, receive, send):
            if scope["type"] == "http" and (name := Request(scope).cookies.get("user")):
                scope["user"] = scope["state"]["user"] = name
                user.set(name)
            await app(scope, receive, send)

        return remember

    app, seen = FastAPI(lifespan=lifespan), set()

    @app.get("/secret.txt", response_class=PlainTextResponse)
    def secret(request: Request):
        names = request.scope.get("user"), getattr(request.state, "user", None), user.get()
        seen.add((request.client.host, request.state.pool, *names))
        return "/secret.txt"

    app.add_middleware(ModOAI, **options)
    assert paths(serve(added(with_files(app, options), remember_user)), ANN) == BOTH
    assert seen == {("127.0.0.1", "open", "ann", "ann", "ann"), ("192.88.99.1", "open", None, None, None)}


def test_a_mounted_middleware_does_not_take_a_requests_state_for_the_lifespans(serve, options, caplog):
    @asynccontextmanager
    async def lifespan(app):
        yield {"pool": "open"}

    app = FastAPI(lifespan=lifespan)
    app.mount("/", ModOAI(None, **options))
    assert get(serve(app) + LIST).status == 503 and "lifespan state" in caplog.text


def test_the_app_sees_the_callers_headers_as_they_were_sent(serve, options):
    app, seen = FastAPI(), []

    @app.get("/secret.txt")
    async def secret(request: Request):
        seen.append([pair for pair in request.headers.items() if pair[0].startswith(("x", "range"))])

    sent = [("x_user", "ann"), ("x-group", "a"), ("x-group", "b")]
    get(serve(ModOAI(with_files(app, options), **options)) + LIST, urllib3.HTTPHeaderDict([*sent, ("range", "0-")]))
    assert seen[0] == sent


@pytest.mark.parametrize("in_path", [True, False], ids=["root_path in path", "root_path not in path"])
def test_a_root_path_is_part_of_the_identifiers(serve, options, in_path):
    app, seen = FastAPI(), set()

    @app.get("/{name}", response_class=PlainTextResponse)
    async def file(name: str, request: Request):
        seen.add((request.scope["root_path"], request.scope["path"]))
        return f"/{name}"

    middleware = ModOAI(app, **options)

    class EarlierUvicorn:
        async def __call__(self, scope, receive, send):
            await middleware({**scope, "root_path": "/site"}, receive, send)

    url = serve(middleware, root_path="/site") if in_path else serve(EarlierUvicorn())
    assert paths(url) == {f"/site{path}" for path in BOTH}
    assert seen == {("/site", "/site" * in_path + path) for path in BOTH}


def test_websockets_and_streams_pass_through(serve, options):
    app, may_end = FastAPI(), threading.Event()

    @app.websocket("/modoai")
    async def echo(socket: WebSocket):
        await socket.accept()
        await socket.send_text(await socket.receive_text())

    @app.get("/events")
    def events():
        return StreamingResponse(b"1" if first or may_end.wait(20) else b"" for first in (True, False))

    url = serve(ModOAI(app, **options))
    with connect(f"ws{url[4:]}/modoai") as websocket:
        websocket.send("hello")
        assert websocket.recv() == "hello"
    response = urllib3.request("GET", f"{url}/events", preload_content=False)
    assert response.read(1) == b"1"
    may_end.set()
    assert response.read() == b"1"


def test_a_subrequest_that_takes_too_long_is_cancelled(serve, options):
    app, cancelled = FastAPI(), threading.Event()

    @app.get("/secret.txt")
    async def hang():
        try:
            await asyncio.Future()
        finally:
            cancelled.set()

    response = get(serve(ModOAI(with_files(app, options), app_timeout=0.2, **options)) + LIST)
    assert b"open.txt" in response.data and "Modoai-Incomplete" in response.headers
    assert cancelled.wait(10)


def test_an_endless_body_is_read_only_as_far_as_needed_and_then_stopped(serve, options):
    chunks, ended = [], []
    files = StaticFiles(directory=options["root"])

    async def app(scope, receive, send):
        if scope.get("path") != "/secret.txt":
            return await files(scope, receive, send)
        chunks.append(0)
        try:
            await send({"type": "http.response.start", "status": 200})
            while True:
                chunks[-1] += 1
                await send({"type": "http.response.body", "body": bytes(65536), "more_body": True})
        finally:
            ended.append(True)

    assert paths(serve(ModOAI(app, **options), lifespan="off")) == {"/open.txt"}
    eventually(lambda: len(ended) == len(chunks))
    assert max(chunks) * 65536 <= 2 * asgi_subrequest.READ_AHEAD_BYTES


def test_a_background_task_after_a_complete_response_is_not_cancelled(serve, options, monkeypatch):
    monkeypatch.setattr(asgi_subrequest, "SECONDS_TO_STOP", 0)
    app, finished = FastAPI(), threading.Event()

    @app.get("/secret.txt", response_class=PlainTextResponse)
    async def secret(tasks: BackgroundTasks):
        tasks.add_task(asyncio.sleep, 0.2)
        tasks.add_task(finished.set)
        return "/secret.txt"

    assert paths(serve(ModOAI(with_files(app, options), **options))) == BOTH
    assert finished.wait(10)


def test_a_crowd_of_harvesters_leaves_the_loop_and_the_apps_threads_to_visitors(serve, options, monkeypatch):
    monkeypatch.setattr("modoai.provider.web.slots.QUEUE_SECONDS", 0)
    app, entered, released = FastAPI(), [], threading.Event()
    app.get("/secret.txt")(lambda: entered.append(True) or released.wait(20))
    app.get("/visit")(lambda: "welcome")
    url = serve(ModOAI(with_files(app, options), app_timeout=20, **options))
    with ThreadPoolExecutor(50) as crowd:
        harvests = [crowd.submit(get, url + LIST) for _ in range(50)]
        eventually(lambda: sum(each.done() for each in harvests) == 44 and len(entered) == 6)
        assert get(f"{url}/visit").json() == "welcome"
        released.set()
    assert sorted(each.result().status for each in harvests) == [200] * 6 + [503] * 44


def test_a_download_that_the_client_leaves_is_not_read_to_its_end(serve, options, monkeypatch, caplog):
    with (options["root"] / "large.bin").open("wb") as file:
        file.truncate(10**12)
    opened, open_file = [], File.open
    monkeypatch.setattr(File, "open", lambda file: opened.append(open_file(file)) or opened[-1])
    url = serve(ModOAI(None, compare="stat", **options), lifespan="on")
    address = "127.0.0.1", int(url.rpartition(":")[2])
    with socket.create_connection(address) as client:
        client.sendall(b"POST /modoai HTTP/1.1\r\nHost: x\r\nContent-Length: 99\r\n\r\nverb=")
    with socket.create_connection(address) as client:
        client.sendall(b"GET /large.bin HTTP/1.1\r\nHost: x\r\n\r\n")
        assert client.recv(12) == b"HTTP/1.1 200"
    eventually(lambda: all(stream.closed for stream in opened))
    assert get(f"{url}/open.txt").data == b"/open.txt" and not caplog.records


@pytest.mark.parametrize("kind", ["function", "async function", "async generator"])
def test_an_async_pages_callable_runs_on_the_loop_and_a_sync_one_does_not(serve, options, kind):
    app, threads = FastAPI(), {}

    @app.get("/news")
    async def news():
        threads["loop"] = threading.current_thread()

    def function():
        threads["pages"] = threading.current_thread()
        return ["/news"]

    async def async_function():
        return function()

    async def async_generator():
        yield function()[0]

    pages = {"function": function, "async function": async_function, "async generator": async_generator}[kind]
    assert paths(serve(ModOAI(with_files(app, options), pages=pages, **options))) == BOTH | {"/news"}
    assert (threads["pages"] is threads["loop"]) == (kind != "function")


async def async_function(*arguments):
    return []


@pytest.mark.parametrize("app", [FastAPI(), object.__new__(ASGIHandler), async_function, lambda scope, _, send: 0])
def test_the_wsgi_middleware_refuses_an_asgi_app(app):
    with pytest.raises(ValueError, match=r"from modoai\.asgi import ModOAI"):
        modoai.ModOAI(app, "public")


def test_the_wsgi_middleware_refuses_async_pages():
    with pytest.raises(ValueError, match=r"^pages: .*from modoai\.asgi import ModOAI"):
        modoai.ModOAI(flask.Flask("site"), "public", pages=async_function)


@pytest.mark.parametrize("app", [flask.Flask("site"), object.__new__(WSGIHandler), lambda environ, start_response: []])
def test_the_asgi_middleware_refuses_a_wsgi_app(app):
    with pytest.raises(ValueError, match="from modoai import ModOAI"):
        ModOAI(app, "public")


@pytest.mark.parametrize(
    ("middleware", "wrong", "message"),
    [
        (modoai.ModOAI, {}, "from modoai.asgi import ModOAI"),
        (ModOAI, {"page_bytes": 0}, "page_bytes: "),
        (ModOAI, {"exlude": "*.log"}, "exlude"),
    ],
)
def test_a_mistake_in_add_middleware_keeps_the_server_from_starting(options, caplog, middleware, wrong, message):
    app = FastAPI()
    app.add_middleware(middleware, **options, **wrong)
    lifespan = LifespanOn(uvicorn.Config(app, log_config=None))
    asyncio.run(lifespan.startup())
    assert lifespan.should_exit and message in caplog.text


def test_the_signature_of_the_class_shows_the_options():
    assert list(inspect.signature(ModOAI).parameters)[:3] == ["app", "root", "mount"]


DJANGO_SITE = """
import asyncio, pathlib
from django.conf import settings
from django.core.asgi import get_asgi_application
from django.core.signals import request_finished, request_started
from django.http import HttpResponse, JsonResponse
from django.urls import path
from django.views.static import serve
from modoai.asgi import ModOAI

settings.configure(ROOT_URLCONF=__name__, ALLOWED_HOSTS=["*"], SECRET_KEY="test")
active = []
request_started.connect(lambda **_: active.append(1), weak=False)
request_finished.connect(lambda **_: active.pop(), weak=False)

def file(request, name):
    if name == "secret.txt" and request.COOKIES.get("user") != "ann":
        return HttpResponse(status=403)
    return serve(request, name, "public")

async def hang(request):
    await asyncio.Future()

urlpatterns = [
    path("active", lambda request: HttpResponse(str(len(active)))),
    path("news", lambda request: HttpResponse("rain")),
    path("hang", hang),
    path("<name>", file),
]
app = ModOAI(get_asgi_application(), "public", state="state", pages=["/news", "/hang"], app_timeout=1)
"""


@pytest.mark.slow
def test_django_is_asked_and_finishes_every_request(tmp_path, options):
    (tmp_path / "django_site.py").write_text(DJANGO_SITE)
    (options["root"] / "large.bin").write_bytes(bytes(3_000_000))
    port = free_port()
    with running([sys.executable, "-m", "uvicorn", "django_site:app", "--port", port], port, cwd=tmp_path) as url:
        for headers in (ANN, None):
            listed = get(url + LIST, headers).data.decode()
            found = {name for name in ("open.txt", "secret.txt", "large.bin", "news", "hang") if f"/{name}<" in listed}
            assert found == {"open.txt", "large.bin", "news"} | ({"secret.txt"} if headers else set())
        eventually(lambda: get(f"{url}/active").data == b"1")
