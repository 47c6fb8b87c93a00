"""A real cluster of two nodes."""

import os
import subprocess
import tempfile
from contextlib import ExitStack, contextmanager, suppress
from itertools import count

import pytest
import urllib3

from tests.support import needs
from tests.support.servers import eventually, free_port

SCRIPT = needs.PROJECT / "scripts/opensearch"
needs_cluster = [pytest.mark.slow, pytest.mark.xdist_group("opensearch")]


class Cluster:
    def __init__(self, folder, stack):
        self._folder, self._stack, self._numbers = folder, stack, count()
        self._ports = [(free_port(), free_port()) for _ in range(2)]
        self.urls, self.processes = [f"http://127.0.0.1:{port}" for port, _ in self._ports], {}

    def start(self, number):
        command = [SCRIPT, "run", f"{self._folder}/{number}", *map(str, (*self._ports[number], self._ports[0][1]))]
        self.processes[number] = self._stack.enter_context(subprocess.Popen(command, stdout=subprocess.DEVNULL))
        self._stack.callback(self.processes[number].kill)

    def wait(self):
        def is_green():
            assert all(process.poll() is None for process in self.processes.values())
            with suppress(urllib3.exceptions.HTTPError):
                healths = [urllib3.request("GET", f"{url}/_cluster/health", retries=False).json() for url in self.urls]
                return all((each.get("status"), each.get("number_of_nodes")) == ("green", 2) for each in healths)

        eventually(is_green, 240)

    def ask(self, method, path, body=None):
        return urllib3.request(method, self.urls[0] + path, json=body).json()

    def new_index(self):
        return f"{self.urls[0]}/test{next(self._numbers)}"


@contextmanager
def two_nodes():
    if subprocess.run([SCRIPT, "home"], capture_output=True).returncode:
        needs.absent("OpenSearch, from `scripts/opensearch install`")
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        os.chmod(folder, 0o755)
        cluster = Cluster(folder, stack)
        cluster.start(0), cluster.start(1), cluster.wait()
        yield cluster
