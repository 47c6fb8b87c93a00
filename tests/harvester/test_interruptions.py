"""Promise 4: a harvest that is really killed, or runs out of disk, ends in the same state as an unbroken one."""

import itertools
import os
import resource
import signal
import subprocess
import sys
import time

import bagit
import pytest
from warcio.archiveiterator import ArchiveIterator

from tests.support.servers import MODOAI
from tests.support.site import tree

# A SIGKILL just before the nth transaction, commit, rename or removal. Each line of input gives an n.
KILLED_AT_STEP = """
import os, signal, sqlite3, sys
from modoai import cli
from modoai.harvester.index import sync

def step(*_):
    global left
    if (left := left - 1) < 0:
        os.kill(os.getpid(), signal.SIGKILL)

def connect(*arguments, real=sqlite3.connect, **options):
    db = real(*arguments, **options)
    db.set_trace_callback(lambda sql: sql.startswith(("COMMIT", "BEGIN")) and step())
    return db

sqlite3.connect = connect
sys.addaudithook(lambda event, _: event in ("os.rename", "os.remove", "os.utime") and step())
for left in map(int, sys.stdin):
    if (child := os.fork()) == 0:
        os._exit(cli.main(sys.argv[1:]))
    print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), file=sys.stderr, flush=True)
"""


@pytest.fixture
def site(make_site, host):
    files = {f"d{number % 3}/{number}.txt": f"tide word{number} " * number * 20 for number in range(1, 10)}
    site = make_site(files, page_bytes=9000, inline_limit=1000)
    site.endpoint = host(site) + "/modoai"
    return site


def flags(site, folder, outputs=True):
    archives = ["--mirror", folder / "m", "--bag", folder / "b", "--warc", folder / "w.warc.gz"] if outputs else []
    return ["harvest", site.endpoint, "--store", folder / "s", "--format", "oai_dc", *archives]


def state(modoai, folder):
    records = modoai("export", "--store", folder / "s", "--format", "oai_dc").lines
    hits = sorted(line["identifier"] for line in modoai("search", "tide", "--store", folder / "s", "--json").lines)
    assert bagit.Bag(str(folder / "b")).is_valid() and modoai("verify", "--store", folder / "s").status == 0
    with (folder / "w.warc.gz").open("rb") as stream:
        warc = [
            (each.rec_type, each.rec_headers["WARC-Target-URI"] or "", each.content_stream().read())
            for each in ArchiveIterator(stream, check_digests="raise")
        ]
    return records, hits, tree(folder / "m"), tree(folder / "b/data"), sorted(warc), sorted(os.listdir(folder))


@pytest.mark.slow
def test_after_kill_9_at_any_step_the_next_run_ends_as_an_unbroken_one(site, modoai, tmp_path):
    broken, unbroken, kills = tmp_path / "broken", tmp_path / "unbroken", 0
    command = [sys.executable, "-c", KILLED_AT_STEP, *map(str, flags(site, broken))]
    pipes = {"stdin": subprocess.PIPE, "stderr": subprocess.PIPE, "stdout": subprocess.DEVNULL}
    with subprocess.Popen(command, **pipes, text=True, bufsize=1) as runner:
        for _ in range(2):
            for steps in itertools.count():
                runner.stdin.write(f"{steps}\n")
                status = next(line for line in runner.stderr if not line.startswith("modoai: ")).strip()
                if status != "-9":
                    break
                kills += 1
            assert (status, modoai(*flags(site, unbroken)).status) == ("0", 0)
            assert state(modoai, broken) == state(modoai, unbroken)
            site.write("d1/1.txt", "tide edited"), site.write("new.txt"), (site.root / "d2/2.txt").unlink(True)
    assert kills > 40


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGINT])
def test_a_signal_between_pages_resumes_from_the_last_whole_one(site, host, modoai, tmp_path, number):
    asked, running = [], []

    def signalling(environ, start_response):
        asked.append(environ["QUERY_STRING"])
        if len(asked) == 6:
            time.sleep(0.3)
            running[0].send_signal(number)
            running[0].wait()
        return site.app(environ, start_response)

    site.restart(page_bytes=1)
    site.endpoint = host(signalling) + "/modoai"
    command = [*MODOAI, *map(str, flags(site, tmp_path, False))]
    # If the tests run in a shell's background, SIGINT is ignored, and the command would inherit that.
    running.append(
        subprocess.Popen(
            command, stderr=subprocess.PIPE, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
        )
    )
    assert b"Traceback" not in running[0].communicate()[1] and running[0].returncode in (130, -9)
    assert modoai(*flags(site, tmp_path, False), "--json").lines[0]["added"] == 5 and asked[7] == asked[5]


def test_a_full_disk_gets_one_line_and_loses_nothing(site, modoai, tmp_path):
    site.write("large.bin", os.urandom(600_000))
    for limit in (0, 20_000, 110_000, 160_000, 250_000, 500_000):
        done = subprocess.run(
            [*MODOAI, *map(str, flags(site, tmp_path / "broken"))],
            preexec_fn=lambda limit=limit: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit)),
            capture_output=True,
            text=True,
        )
        assert done.returncode == 1 and done.stderr.startswith("modoai: ") and "Traceback" not in done.stderr
    assert modoai(*flags(site, tmp_path / "broken")).status == modoai(*flags(site, tmp_path / "whole")).status == 0
    assert state(modoai, tmp_path / "broken") == state(modoai, tmp_path / "whole")


def test_two_harvests_at_once_leave_one_sound_store(site, modoai, tmp_path):
    command = [*MODOAI, *map(str, flags(site, tmp_path / "shared"))]
    runs = [subprocess.Popen(command, stdout=subprocess.DEVNULL) for _ in range(3)]
    assert [run.wait() for run in runs] == [0, 0, 0] and modoai(*flags(site, tmp_path / "alone")).status == 0
    assert state(modoai, tmp_path / "shared") == state(modoai, tmp_path / "alone")
