"""Loading a site's app by its name."""

import sys

import pytest

from modoai.exceptions import ModoaiError, UsageError
from modoai.provider.web.loaded_app import load

FLASK = """
import flask
from werkzeug.middleware.proxy_fix import ProxyFix
from modoai import ModOAI
app = flask.Flask("site")
app.get("/who")(lambda: f"{flask.request.url} {flask.request.remote_addr} {flask.request.headers.get('x-key')}")
"""
FASTAPI = """
import contextlib, pathlib, fastapi
from modoai.asgi import ModOAI

@contextlib.asynccontextmanager
async def lifespan(app):
    yield {"header": "x-key"}
    pathlib.Path("stopped").touch()

app = fastapi.FastAPI(lifespan=lifespan)

@app.get("/who", response_class=fastapi.responses.PlainTextResponse)
def who(request: fastapi.Request):
    return f"{request.url} {request.client.host} {request.headers.get(request.state.header)}"
"""
OPTIONS = "root='public', name='Ours'"


@pytest.fixture
def write(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    yield (tmp_path / "loaded_site.py").write_text
    sys.modules.pop("loaded_site", None)


def text(client):
    return client.get("/who", lambda status, headers, body: b"".join(body).decode())


@pytest.mark.parametrize(
    ("source", "line"),
    [
        (FLASK, ""),
        (FLASK, f"app = ModOAI(app, {OPTIONS})"),
        (FLASK, f"app.wsgi_app = ProxyFix(ModOAI(app.wsgi_app, {OPTIONS}))"),
        (FLASK, f"inner = ModOAI(app, {OPTIONS})\ndef app(environ, start): return inner(environ, start)"),
        (FASTAPI, ""),
        (FASTAPI, f"app = ModOAI(app, {OPTIONS})"),
        (FASTAPI, f"app.add_middleware(ModOAI, {OPTIONS})"),
    ],
    ids=lambda value: {FLASK: "Flask", FASTAPI: "FastAPI"}.get(value, value[:20]),
)
def test_the_settings_are_found_and_the_app_is_asked_as_the_caller(write, tmp_path, source, line):
    write(source + line)
    with load("loaded_site:app") as loaded:
        assert (loaded.settings and loaded.settings.name) == ("Ours" if line else None)
        client = loaded.client("https://example.org/site", "10.1.2.3", {"X-Key": "k"})
        assert text(client) == "https://example.org/site/who 10.1.2.3 k"
        assert text(client.anonymous()) == "https://example.org/site/who 192.88.99.1 None"
        assert not loaded.fault
    assert (tmp_path / "stopped").exists() == (source == FASTAPI)


@pytest.mark.parametrize(
    ("line", "fault"),
    [
        (f"inner = ModOAI(app, {OPTIONS})\nasync def app(scope, *rest): await inner(scope, *rest)", "inside `app`"),
        (f"app.mount('/files', ModOAI(fastapi.FastAPI(), {OPTIONS}))", "is mounted"),
        (f"inner = fastapi.FastAPI()\ninner.add_middleware(ModOAI, {OPTIONS})\napp.mount('/a', inner)", "mounted app"),
    ],
    ids=["function", "mounted", "in a mounted app"],
)
def test_the_audit_warns_of_an_asgi_set_up_that_gives_503(modoai, write, line, fault):
    write(FASTAPI + line)
    first_warning = modoai("audit", "--app", "loaded_site:app").err.splitlines()[0]
    assert "would answer 503" in first_warning and fault in first_warning


@pytest.mark.parametrize(
    ("name", "source", "message"),
    [
        ("loaded_site:", "", "write it as module:name"),
        ("loaded_site", "", "has no attribute 'application'"),
        ("no_such_site:app", "", "No module named 'no_such_site'"),
        ("loaded_site:app", "", "has no attribute 'app'"),
        ("loaded_site:app", "1 / 0", "ZeroDivisionError"),
        ("loaded_site:app", "def app(): pass", "neither a WSGI app nor an ASGI app"),
    ],
)
def test_an_app_that_cannot_be_loaded_gets_one_line(write, name, source, message):
    write(source)
    with pytest.raises(UsageError, match=message), load(name):
        pass


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (FASTAPI.replace("    yield", "    1 / 0\n    yield"), "ZeroDivisionError"),
        (FASTAPI + "app.add_middleware(ModOAI, root='public', page_bytes=0)", "page_bytes"),
    ],
    ids=["lifespan", "option"],
)
def test_a_failed_startup_is_reported(write, source, message):
    write(source)
    with pytest.raises(ModoaiError, match=f"failed to start: .*{message}"), load("loaded_site:app"):
        pass
