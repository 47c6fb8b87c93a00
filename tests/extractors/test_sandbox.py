"""Files that are parsed in a row share a process, but a crash or a timeout affects only the file that caused it."""

import io
import os
import threading
import time
from contextlib import closing

import pytest

from modoai.extractors.sandbox import Died, Sandbox


def work(task, content):
    if task == "crash":
        os.abort()
    time.sleep({"hang": 60, "slow": 0.4}.get(task, 0))
    return content


@pytest.fixture
def sandbox():
    with closing(Sandbox(work, seconds=1, max_bytes=1_500_000)) as sandbox:
        yield sandbox


@pytest.mark.parametrize(("fault", "reason"), [("crash", "crashed"), ("hang", "more than 1 seconds")])
def test_only_the_file_at_fault_is_lost(sandbox, fault, reason):
    before, bad, after = [sandbox.submit(task, io.BytesIO(task.encode())) for task in ("before", fault, "after")]
    assert (after(), before()) == (b"after", b"before")
    with pytest.raises(Died, match=reason):
        bad()


def test_it_goes_on_after_a_task_that_cannot_be_sent_and_after_closing(sandbox):
    with pytest.raises(TypeError):
        sandbox.submit(threading.Lock(), io.BytesIO())()
    assert sandbox.submit("echo", io.BytesIO(b"next"))() == b"next"
    sandbox.close()
    assert sandbox.submit("echo", io.BytesIO(b"again"))() == b"again"


def test_the_time_limit_holds_for_each_file_alone(sandbox):
    results = [sandbox.submit("slow", io.BytesIO(b"%d" % number)) for number in range(4)]
    assert [result() for result in results] == [b"0", b"1", b"2", b"3"]


def test_each_gets_its_own_bytes_up_to_the_limit(sandbox):
    contents = [os.urandom(size) for size in (1_400_000, 0, 600_000, 2_000_000, 1_500_000, 7, 1_500_001)]
    results = [sandbox.submit("echo", io.BytesIO(content)) for content in contents]
    assert [result() for result in results] == [content[:1_500_000] for content in contents]
