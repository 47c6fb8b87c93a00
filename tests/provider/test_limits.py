"""The site comes first: under load, on a huge site, and when the state folder fails."""

import logging
import os
import resource
import shutil
import tempfile
import threading
import time
from pathlib import Path
from types import SimpleNamespace

import pytest

from modoai.exceptions import Busy
from modoai.provider.scan import refresher
from modoai.provider.scan.scanner import Scanner
from modoai.provider.web import throttle
from tests.support.servers import eventually
from tests.support.site import Site

LIST = "/modoai?verb=ListIdentifiers&metadataPrefix=oai_dc"


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=100.0, cpu=0.0, slept=[])
    clock.monotonic, clock.thread_time = lambda: clock.now, lambda: clock.cpu
    clock.sleep = lambda seconds: (clock.slept.append(round(seconds, 3)), setattr(clock, "now", clock.now + seconds))
    monkeypatch.setattr(throttle, "time", clock)
    return clock


def work(pacing, clock, seconds, others=0, may_wait=True):
    with pacing.paced(may_wait=may_wait):
        clock.now, clock.cpu = clock.now + seconds, clock.cpu + seconds
        pacing.site_requests[0] += others


def test_harvesting_gives_way_only_while_the_site_is_busy(clock):
    pacing = throttle.Throttle(None)
    for seconds, others in ((0.01, 0), (1, 5), (0.01, 20), (1, 500), (0, 0)):
        work(pacing, clock, seconds, others)
    assert clock.slept == [0, 0, 0, 0.19, 2]


@pytest.mark.filterwarnings("ignore:.*use of fork")
def test_harvesting_gives_way_to_the_visitors_of_another_worker(clock):
    pacing = throttle.Throttle(None)
    with pacing.paced(may_wait=True):
        clock.cpu += 0.01
        if not (worker := os.fork()):
            pacing.site_requests[0] += 20
            os._exit(0)
        os.waitpid(worker, 0)
    work(pacing, clock, 0)
    assert clock.slept == [0, 0.19]


def test_a_cap_holds_on_a_quiet_site_too(clock):
    pacing = throttle.Throttle(0.25)
    work(pacing, clock, 1), work(pacing, clock, 2)
    with pytest.raises(Busy) as refusal:
        work(pacing, clock, 1)
    assert (clock.slept, refusal.value.retry_after) == ([0, 3], 6)


def test_a_capped_worker_with_one_thread_says_when_to_come_back(make_site):
    site = make_site(["a.txt"], harvest_share=0.0001)
    first, second = site.get(LIST), site.get(LIST)
    assert (first.status_code, second.status_code, site.get("/a.txt").text) == (200, 503, "a.txt")
    assert int(second.headers["Retry-After"]) > 0


def test_a_site_that_is_still_being_scanned_gives_503_and_the_scan_goes_on(make_site, monkeypatch):
    site, go, sweep = make_site(["a.txt"]), threading.Event(), Scanner.sweep
    monkeypatch.setattr(refresher, "TIMEOUT_SECONDS", 0.2)
    monkeypatch.setattr(Scanner, "sweep", lambda self: go.wait() and sweep(self))
    assert site.get(LIST).headers["Retry-After"] and site.get("/a.txt").text == "a.txt"
    go.set()
    eventually(lambda: "a.txt" in site.get(LIST).text)


@pytest.mark.parametrize("whole_folder", [False, True])
def test_after_the_catalog_is_deleted_no_harvester_misses_a_change(make_site, caplog, whole_folder):
    site = make_site(["a.txt"])
    site.changes()
    time.sleep(1.1)
    shutil.rmtree(site.state) if whole_folder else (site.state / "catalog.sqlite").unlink()
    site.write("old.txt", mtime=1)
    assert site.changes() == {"/a.txt": True, "/old.txt": True} and "is gone" in caplog.text


def read_only(site):
    for path in (*site.state.iterdir(), site.state):
        path.chmod(0o555)
    if os.getuid() == 0:
        os.setuid(65534)


def full(site):
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))


@pytest.mark.parametrize(("spoil", "line"), [(read_only, "cannot be written"), (full, "disk is full")])
def test_a_state_folder_that_takes_no_writes_gives_503_and_a_line_while_the_site_serves(spoil, line):
    with tempfile.TemporaryDirectory() as name:
        os.chmod(name, 0o755)
        site, (ours, theirs) = Site(Path(name), ["a.txt"]), os.pipe()
        site.changes(), site.get("/a.txt"), site.write("b.txt")
        if (child := os.fork()) == 0:
            try:
                with open(theirs, "w") as report:
                    logging.getLogger("modoai").addHandler(logging.StreamHandler(report))
                    spoil(site)
                    print(site.get(LIST).status_code, site.get("/b.txt").text, file=report)
            finally:
                os._exit(0)
        os.close(theirs), os.waitpid(child, 0)
        with open(ours) as report:
            logged, answers = report.read().splitlines()
        assert line in logged and answers == "503 text"
        for path in (site.state, *site.state.iterdir()):
            path.chmod(0o700)
        assert site.changes() == {"/b.txt": True}
