"""Indexing in worker processes."""

import errno
import fcntl
import multiprocessing
import os
import signal
import subprocess
import sys

import pytest

from modoai.harvester.index import sync, workers


@pytest.fixture
def with_workers(monkeypatch):
    monkeypatch.setattr(workers, "MIN_RECORDS", 1)
    monkeypatch.setattr(workers, "_CHUNK_RECORDS", 2)
    monkeypatch.setattr(workers, "_cores", lambda: 2)


@pytest.fixture
def site(make_site):
    return make_site({f"{number}.txt": "heron " * number + f"otter{number}" for number in range(1, 31)})


@pytest.mark.parametrize("engine", ["tantivy", "whoosh"])
def test_workers_build_the_same_index_as_one_process(site, host, harvest, modoai, store, request, monkeypatch, engine):
    harvest(host(site) + "/modoai", "--engine", engine)
    alone = modoai("search", "heron OR otter7", "--store", store, "--json").lines
    request.getfixturevalue("with_workers")
    monkeypatch.setattr(sync, "BATCH", 25)
    assert modoai("reindex", "--store", store).out == "30 records in the index\n"
    assert modoai("search", "heron OR otter7", "--store", store, "--json").lines == alone


@pytest.mark.usefixtures("with_workers")
def test_a_killed_worker_fails_the_command_and_the_index_is_finished_later(
    site, host, modoai, found, store, monkeypatch
):
    url, test_process = host(site) + "/modoai", os.getpid()
    to_document = sync.to_document

    def die_in_a_worker(record, *rest):
        if record.identifier.endswith("/7.txt") and os.getpid() != test_process:
            os.kill(os.getpid(), signal.SIGKILL)
        return to_document(record, *rest)

    monkeypatch.setattr(sync, "to_document", die_in_a_worker)
    result = modoai("harvest", url, "--store", store)
    assert result.status == 1 and "an indexing process was killed" in result.err
    assert found("otter7") == ["7.txt"]


def test_the_workers_of_a_killed_process_release_its_locks(tmp_path):
    script = """
import fcntl, os, sys
from modoai.harvester.index import workers
workers._cores = lambda: 2
with open(sys.argv[1], "w") as file:
    fcntl.flock(file, fcntl.LOCK_EX)
    with workers.started(workers.MIN_RECORDS, may_fork=True):
        os.kill(os.getpid(), 9)
"""
    # The workers have the pipe too, so it ends only when they do.
    done = subprocess.run([sys.executable, "-c", script, tmp_path / "lock"], stdout=subprocess.PIPE, timeout=60)
    assert done.returncode == -signal.SIGKILL
    with (tmp_path / "lock").open() as file:
        fcntl.flock(file, fcntl.LOCK_EX)


@pytest.mark.usefixtures("with_workers")
def test_a_system_that_allows_only_one_more_process_still_gets_its_index(
    site, host, harvest, modoai, store, monkeypatch
):
    harvest(host(site) + "/modoai")
    forks = [os.fork]

    def fork_once():
        if not forks:
            raise BlockingIOError(errno.EAGAIN, "Resource temporarily unavailable")
        return forks.pop()()

    before = multiprocessing.active_children()
    monkeypatch.setattr(os, "fork", fork_once)
    assert modoai("reindex", "--store", store).out == "30 records in the index\n"
    assert (forks, multiprocessing.active_children()) == ([], before)
