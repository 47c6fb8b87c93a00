"""Real node processes, and a real tracker."""

import os
import re
import signal
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from pathlib import Path

import pytest
import urllib3
from werkzeug import Request, Response

from modoai.registry import key
from tests.support import needs
from tests.support.chains import key_file, listed, node, submit
from tests.support.repository import Repository
from tests.support.servers import MODOAI, eventually, free_port, launched, running


def agree(nodes, expected):
    def same():
        first, *others = map(listed, nodes)
        return sorted(first) == sorted(expected) and all(each == first for each in others)

    eventually(same, 60)


@pytest.mark.slow
def test_five_nodes_converge_after_concurrent_submissions_a_partition_and_the_loss_of_the_first_node(host, tmp_path):
    file, repository, ports, apart = (
        key_file(tmp_path, difficulty=14),
        host(Repository()),
        [free_port() for _ in range(5)],
        set(),
    )

    def relay(number):
        @Request.application
        def app(request):
            sender = relays.index(re.search(rb'address="([^"]*)"', request.data)[1].decode())
            if (sender in apart) == (number in apart):
                with suppress(urllib3.exceptions.HTTPError):
                    answer = urllib3.request(
                        "POST", f"http://127.0.0.1:{ports[number]}/gossip", body=request.data, retries=False
                    )
                    return Response(answer.data, answer.status)
            return Response("cut off", 502)

        return host(app)

    def start(number, stack, *flags):
        return stack.enter_context(
            node(file, tmp_path / str(number), "--base-url", relays[number], *flags, port=ports[number])
        )

    def submit_everywhere(nodes, name):
        urls = [f"{repository}/{name}{number}" for number in range(2 * len(nodes))]
        with ThreadPoolExecutor(len(urls)) as pool:
            assert set(pool.map(submit, nodes * 2, urls)) == {200}
        return urls

    relays = [relay(number) for number in range(5)]
    with ExitStack() as founder, ExitStack() as others:
        nodes = [start(0, founder), *(start(number, others, "--peer", relays[0]) for number in range(1, 5))]
        agree(nodes, known := submit_everywhere(nodes, "a"))
        apart.update((3, 4))
        left, right = submit_everywhere(nodes[:3], "left"), submit_everywhere(nodes[3:], "right")
        agree(nodes[:3], known + left), agree(nodes[3:], known + right)
        apart.clear()
        agree(nodes, known := known + left + right)
        founder.close()
        agree(nodes[1:], known := known + submit_everywhere(nodes[1:], "b"))
        agree([start(0, founder), *nodes[1:]], known)


def test_a_url_that_got_a_200_survives_kill_9_and_mining_never_blocks_the_api(host, tmp_path, monkeypatch):
    file, repository, port = key_file(tmp_path, difficulty=0), host(Repository()), free_port()
    # The same node, with a miner that never finds anything.
    unlucky = "import sys; from modoai import cli; from modoai.registry import blocks as b; solve = b.solve;"
    unlucky += "b.solve = lambda puzzle, _, nonces: solve(puzzle, 500, nonces); cli.main(sys.argv[1:])"
    flags = ["registry", "run", file, "--state", tmp_path / "state", "--port", port, "--allow-private"]
    urls = [f"{repository}/{number}" for number in range(5)]
    with launched([MODOAI[0], "-c", unlucky, *flags], port) as process:
        assert [submit(f"http://127.0.0.1:{port}", url) for url in urls] == [200] * 5
        assert listed(f"http://127.0.0.1:{port}") == []
        os.killpg(process.pid, signal.SIGKILL)
    with node(file, tmp_path / "state") as url:
        agree([url], urls)


@pytest.mark.parametrize("scheme", ["http", "udp"])
def test_from_a_site_through_a_tracker_to_a_harvester_with_only_the_key(
    make_site, host, tmp_path, harvest, found, scheme
):
    opentracker, port = needs.program("opentracker", "opentracker"), free_port()
    file = key_file(tmp_path, tracker=f"{scheme}://127.0.0.1:{port}/announce")
    site = make_site({"a.txt": "memory barriers"})
    with tempfile.TemporaryDirectory() as folder, ExitStack() as tracker, ExitStack() as nodes:
        os.chmod(folder, 0o755)
        Path(folder, "allowed").write_text(key.load(file).network + "\n")
        flags = ["-i", "127.0.0.1", "-p", port, "-P", port, "-d", folder, "-w", "allowed"]
        tracker.enter_context(running([opentracker, *flags], port))
        first, second = (nodes.enter_context(node(file, tmp_path / name)) for name in "ab")
        site.restart(base_url=(url := host(site)), announce=first)
        agree([first, second], [f"{url}/modoai"])
        assert harvest("--registry", file, "--allow-private") == (1, 0, 0) and found("barrier") == ["a.txt"]
        tracker.close()
        later = host(Repository())
        assert submit(second, later) == 200
        agree([first, second], [f"{url}/modoai", later])
        listing = f"{first}/urls.json"
        eventually(lambda: [bool(entry["name"]) for entry in urllib3.request("GET", listing).json()] == [True, True])
