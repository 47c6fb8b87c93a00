"""Promise 5: the site comes first."""

import asyncio
import os
import sqlite3
import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st
from werkzeug.wrappers import Response

from modoai import ModOAI, asgi
from modoai.plugins import Extractor
from tests.support.apps import Scripted


def damage(site, fault):
    file = site.state / "catalog.sqlite"
    if fault == "garbage":
        file.write_bytes(b"not a database" * 1000)
    elif fault == "truncated":
        os.truncate(file, 5000)
    elif fault == "newer":
        db = sqlite3.connect(file)
        db.execute("PRAGMA user_version = 99")
        db.close()
    elif fault == "state is a file":
        site.state.rename(site.folder / "aside")
        site.state.write_text("")
    elif fault == "no root":
        site.root.rename(site.folder / "aside")


FAULTS = ["garbage", "truncated", "newer", "state is a file", "no root"]


@given(
    st.text(st.characters(max_codepoint=255)).map("/{}".format)
    | st.sampled_from(["", "/modoai2", "/modoai/x", "/x/modoai"]),
    st.sampled_from(["GET", "POST", "BREW"]),
    st.sampled_from([None, *FAULTS]),
)
def test_other_requests_pass_through_untouched_whatever_state_we_are_in(make_site, path, method, fault):
    calls, result = [], object()
    site = make_site(["a.txt"])
    site.paths()
    damage(site, fault)
    app = ModOAI(lambda *request: calls.append(request) or result, site.root, state=site.state)
    environ, start_response = {"PATH_INFO": path, "REQUEST_METHOD": method}, object()
    assert app(environ, start_response) is result
    ((passed_environ, passed_start_response),) = calls
    assert passed_environ is environ and passed_start_response is start_response
    assert environ == {"PATH_INFO": path, "REQUEST_METHOD": method}

    async def asgi_app(*request):
        calls.append(request)

    for scope in ({"type": "http", "path": path, "method": method}, {"type": "websocket", "path": "/modoai"}):
        request, before = (scope, object(), object()), dict(scope)
        asyncio.run(asgi.ModOAI(asgi_app, site.root, state=site.state)(*request))
        assert list(map(id, calls[-1])) == list(map(id, request)) and scope == before


@pytest.mark.on_both_interfaces
@pytest.mark.parametrize("app", [None, Scripted])
@pytest.mark.parametrize("fault", FAULTS[:-1])
def test_a_broken_catalog_gives_503_and_one_log_line_while_the_site_serves(make_site, caplog, app, fault):
    site = make_site(["a.txt"], app)
    site.paths()
    damage(site, fault)
    for _ in range(2):
        response = site.get("/modoai?verb=ListSets")
        assert response.status_code == 503 and str(site.folder) not in response.text
    assert len(caplog.records) == 1 and not caplog.records[0].exc_info
    assert ("upgrade modoai" in caplog.text) == (fault == "newer")
    assert site.get("/a.txt").text == "a.txt"


def test_a_file_that_breaks_its_extractor_still_gets_its_record(make_site, caplog):
    site = make_site(["a.txt", "b.html"], extractors=[Extractor(lambda content: 1 / 0, types="text/plain")])
    assert site.paths("ListRecords", "tf_basic") == {"/a.txt", "/b.html"}
    assert "/a.txt has no words" in caplog.text


def test_the_catalog_is_safe_across_a_fork(make_site):
    site = make_site(["a.txt"])
    site.changes()
    if (child := os.fork()) == 0:
        site.write("b.txt")
        os._exit(0 if site.paths() == {"/a.txt", "/b.txt"} else 1)
    assert os.waitpid(child, 0)[1] == 0
    assert site.changes() == {"/b.txt": True}


def test_the_state_is_private(make_site, tmp_path):
    make_site(["a.txt"], state=None).paths()
    (catalog,) = tmp_path.glob("cache/modoai/*/catalog.sqlite")
    assert not (catalog.stat().st_mode | catalog.parent.stat().st_mode) & 0o077


@pytest.mark.parametrize(
    "option",
    [
        *({"inline_limit": 8_000_000}, {"page_bytes": 0}, {"page_bytes": "1MB"}, {"mount": "/"}, {"root": {}}),
        *({"base_url": "example.org"}, {"base_url": "http://a:b@example.org"}, {"admin_email": "me"}, {"exclude": [1]}),
        *({"state": "public/state"}, {"root": {"/~*": "home"}}, {"pages": ["news"]}, {"app_timeout": 0}),
    ],
)
def test_an_option_that_cannot_work_is_named_at_once(option):
    with pytest.raises(ValueError, match=f"^{next(iter(option))}: "):
        ModOAI(Response(), **{"root": "public", **option})


def test_the_middleware_loads_no_search_engine_command_line_or_parser_of_documents():
    code = "import sys; from modoai import ModOAI; ModOAI(None, '.'); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"tantivy", "whoosh", "modoai.cli", "modoai.search", "modoai.harvester", "pypdfium2"} & set(loaded)
    assert "modoai.provider.web.asgi_middleware" not in loaded
