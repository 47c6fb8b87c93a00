"""Harvesters never have every worker."""

import socket
import sys
import threading
import urllib.error
import urllib.request
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

from modoai.provider.web import slots
from tests.support.apps import Scripted
from tests.support.servers import eventually, free_port, running

LIST = "/modoai?verb=ListIdentifiers&metadataPrefix=oai_dc"
SLOW_APP = """
import os, time
from modoai import ModOAI

def files(environ, start_response):
    while environ["PATH_INFO"] == "/slow.txt" and not os.path.exists("go"):
        time.sleep(0.01)
    start_response("200 OK", [])
    return [environ["PATH_INFO"][1:].encode()]

app = ModOAI(files, root="public", state="state", app_timeout=60)
"""


@contextmanager
def harvests_in_progress(site, number, **environ):
    arrived, released = threading.Semaphore(0), threading.Event()
    site.wrapped.routes["/a.txt"] = lambda request: arrived.release() or (released.wait() and None)
    with ThreadPoolExecutor() as pool:
        try:
            responses = [pool.submit(site.get, LIST, **environ) for _ in range(number)]
            assert all(arrived.acquire(timeout=20) for _ in responses)
            site.wrapped.routes.clear()
            yield
        finally:
            released.set()
    assert {response.result().status_code for response in responses} == {200}


@pytest.mark.parametrize(
    ("server", "option", "allowed"),
    [({"multiprocess": True}, None, 1), ({"multithread": True}, None, 3), ({"multiprocess": True}, 2, 2)],
)
def test_further_harvesters_are_asked_to_come_back(make_site, monkeypatch, server, option, allowed):
    monkeypatch.setattr(slots, "QUEUE_SECONDS", 0.01)
    site = make_site(["a.txt"], Scripted, harvest_requests=option, app_timeout=60)
    with harvests_in_progress(site, allowed, **server):
        refused = site.get(LIST, **server)
        assert (refused.status_code, refused.headers["Retry-After"]) == (503, "1")
        assert (refused.headers["Cache-Control"], refused.headers["Modoai-Busy"]) == ("no-store", "true")
        assert site.get("/a.txt", **server).status_code == 200
    assert site.get(LIST, **server).status_code == 200


@pytest.mark.parametrize(
    ("options", "allowed"), [(["--workers=2"], 1), (["--workers=4", "--preload"], 2), (["--threads=2"], 1)]
)
def test_gunicorn_keeps_workers_for_visitors(make_site, options, allowed):
    site, port = make_site(["slow.txt", "quick.txt"]), free_port()
    (site.folder / "slow_app.py").write_text(SLOW_APP)
    command = [sys.executable, "-m", "gunicorn", "--no-control-socket", f"-b127.0.0.1:{port}", *options, "slow_app:app"]

    def status_of(url):
        try:
            with urllib.request.urlopen(url, timeout=30) as response:
                return response.status
        except urllib.error.HTTPError as refusal:
            with refusal:
                return refusal.code

    with running(command, port, cwd=site.folder) as url, ThreadPoolExecutor(8) as pool:
        harvests = [pool.submit(status_of, url + LIST) for _ in range(8)]
        try:
            eventually(lambda: sum(each.done() for each in harvests) == 8 - allowed, seconds=30)
            assert status_of(url + "/quick.txt") == 200
        finally:
            (site.folder / "go").touch()
        assert sorted(each.result() for each in harvests) == [200] * allowed + [503] * (8 - allowed)


def test_a_harvester_that_keeps_its_connection_open_after_a_503_holds_no_worker(make_site):
    site, (ours, theirs) = make_site(["a.txt"], Scripted, app_timeout=60), socket.socketpair()
    with ours, theirs, harvests_in_progress(site, 1, multiprocess=True):
        assert site.get(LIST, multiprocess=True, environ_overrides={"gunicorn.socket": ours}).status_code == 503
        ours.setblocking(False)
        assert ours.recv(1) == b""  # gunicorn reads up to the end before it takes the next request.
