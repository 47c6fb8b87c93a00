"""Real servers on loopback, and the command line."""

import json
import os
import socket
import subprocess
import sys
import threading
import time
from contextlib import contextmanager
from typing import NamedTuple

from werkzeug.serving import WSGIRequestHandler, make_server

from tests.support import needs

MODOAI = [sys.executable, "-m", "modoai"]


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def lines(self):
        return [json.loads(line) for line in self.out.splitlines()]


class Quiet(WSGIRequestHandler):
    def log(self, *arguments):
        pass


@contextmanager
def hosted(app, host="127.0.0.1", **options):
    server = make_server(host, 0, app, threaded=True, request_handler=Quiet, **options)
    thread = threading.Thread(target=server.serve_forever, args=(0.01,))
    thread.start()
    try:
        yield f"{'https' if options.get('ssl_context') else 'http'}://{host}:{server.server_port}"
    finally:
        server.shutdown()
        thread.join()


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


@contextmanager
def running(command, port, **options):
    with launched(command, port, **options):
        yield f"http://127.0.0.1:{port}"


@contextmanager
def launched(command, port, **options):
    process = subprocess.Popen(
        [os.fspath(each) if isinstance(each, os.PathLike) else str(each) for each in command],
        start_new_session=True,
        **options,
    )
    try:
        deadline = time.monotonic() + 30
        while True:
            assert process.poll() is None and time.monotonic() < deadline, f"{command} did not start"
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", port)) == 0:
                    break
            time.sleep(0.05)
        yield process
    finally:
        process.terminate()
        process.wait()


def served(*arguments, **options):
    port = free_port()
    return running([*MODOAI, "serve", *arguments, "--port", port], port, **options)


def nginx(folder, port, http_block):
    temporary = "".join(
        f"{kind}_temp_path {folder}/state;" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    )
    log = f"log_format upstreams '$upstream_addr $request_uri'; access_log {folder}/access.log upstreams;"
    (folder / "nginx.conf").write_text(
        f"daemon off; pid {folder}/pid; events {{}} http {{ {log} {temporary}\n{http_block} }}"
    )
    return running([needs.program("nginx", "nginx-light"), "-e", "stderr", "-c", folder / "nginx.conf"], port)


def eventually(condition, seconds=10):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never came to pass"
        time.sleep(0.05)
    return result
