"""Commands whose standard output or standard error cannot be written."""

import os
import subprocess

import pytest
import urllib3

from tests.support.repository import Repository
from tests.support.servers import MODOAI, free_port, running

REDIRECTIONS = {"closed": ">&-", "no reader": "", "full": ">/dev/full"}


@pytest.fixture
def unread_pipe():
    """What `| head -1` leaves behind."""
    reader, writer = os.pipe()
    os.close(reader)
    yield writer
    os.close(writer)


def redirected(redirection, *arguments):
    return ["sh", "-c", f'exec "$@" {redirection}', "sh", *MODOAI, *map(str, arguments)]


@pytest.fixture
def run(unread_pipe, monkeypatch):
    monkeypatch.delenv("PYTHONUNBUFFERED", raising=False)

    def run(redirection, *arguments):
        command = redirected(redirection, *arguments)
        return subprocess.run(command, stdout=unread_pipe, stderr=subprocess.PIPE, text=True, timeout=60)

    return run


@pytest.mark.parametrize(
    ("output", "message"), [("closed", "standard output is closed"), ("no reader", ""), ("full", "No space left")]
)
def test_results_that_are_lost_give_status_1_and_at_most_one_line(output, message, run, host, harvest, store):
    harvest(host(Repository()))
    for arguments in (["export", "--store", store], ["--version"]):
        ended = run(REDIRECTIONS[output], *arguments)
        assert ended.returncode == 1 and message in ended.stderr
        assert len(ended.stderr.splitlines()) == (1 if message else 0)


@pytest.mark.parametrize("output", REDIRECTIONS)
def test_urls_that_could_not_be_printed_come_again(output, run, host, modoai, store):
    arguments = ["harvest", host(Repository(3)), host(Repository(2)), "--urls", "--store", store]
    ended = run(REDIRECTIONS[output], *arguments)
    assert ended.returncode == 1 and "Traceback" not in ended.stderr and "Exception" not in ended.stderr
    assert len(modoai(*arguments).out.splitlines()) == 5
    assert modoai(*arguments).out == ""


def test_a_harvest_is_finished_though_its_summary_is_lost(run, host, modoai, store):
    url = host(Repository(3))
    assert run(">&-", "harvest", f"{url}/one", f"{url}/two", "--store", store).returncode == 1
    assert len(modoai("export", "--store", store).lines) == 6


@pytest.mark.parametrize("redirection", ["2>&-", "2>&1", "<&- >&- 2>&-"])
def test_the_status_survives_without_standard_error(redirection, run):
    assert run(redirection, "no-such-command").returncode == 2


def test_a_server_needs_no_standard_output(make_site, tmp_path):
    site, port = make_site(["a.txt"]), free_port()
    command = redirected(">&-", "serve", site.root, "--port", port, "--workers", 1, "--verbose")
    with (tmp_path / "log").open("w") as log, running(command, port, stderr=log) as url:
        assert urllib3.request("GET", f"{url}/a.txt").data == b"a.txt"
    assert "Traceback" not in (tmp_path / "log").read_text()
