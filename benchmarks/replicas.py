"""Servers that have a disk and a cache folder of their own, and share a catalog in PostgreSQL."""

import os
import shutil
import signal
import socket
import subprocess
from contextlib import ExitStack, suppress
from pathlib import Path

import urllib3

from benchmarks import sites
from tests.support.servers import eventually, free_port, launched


class Replica:
    """One `modoai serve`, which keeps its port when it is started again. `folder` is its disk."""

    def __init__(self, folder: Path, log: Path, *flags: object) -> None:
        self.site, self.cache, self.port = folder / "site", folder / "cache", free_port()
        self.endpoint = f"http://127.0.0.1:{self.port}/modoai"
        self._folder, self._log, self._flags = folder, log, flags
        self._running = ExitStack()

    def start(self) -> None:
        """Returns when the server has answered a visitor, as a load balancer's health check would require."""
        command = [*sites.MODOAI, "serve", self.site, "--port", self.port, *self._flags]
        environment = os.environ | {"XDG_CACHE_HOME": str(self.cache)}
        with self._log.open("ab") as log:
            server = launched(command, self.port, env=environment, stdout=log, stderr=log)
            self._process: subprocess.Popen[bytes] = self._running.enter_context(server)
        assert urllib3.request("GET", f"http://127.0.0.1:{self.port}/index.html", timeout=60).status == 200

    def stop(self) -> None:
        self._running.close()

    def kill(self) -> None:
        """Ends the master and all workers at once, and waits until the port is free."""
        with suppress(ProcessLookupError):
            os.killpg(self._process.pid, signal.SIGKILL)
        self.stop()
        eventually(self._is_port_free)

    def _is_port_free(self) -> bool:
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) != 0

    def watches_its_site(self) -> bool:
        """Whether a worker follows the kernel's file events, and so answers a list without a sweep."""
        workers = sites.workers_of(self._process.pid)
        descriptors = (each for pid in workers for each in Path(f"/proc/{pid}/fd").iterdir())
        return any("inotify" in os.path.realpath(each) for each in descriptors)

    def wipe_cache(self) -> None:
        shutil.rmtree(self.cache, ignore_errors=True)  # A running server may be writing into it.

    def wipe_disk(self) -> None:
        if self._folder.exists():
            shutil.rmtree(self._folder)
