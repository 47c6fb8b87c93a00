"""The commands in the guides work, and print what the guides show.

In a `console` block, a line that starts with `$` is a command, and the lines below it are its output. A command must
succeed, unless the next one is `echo $?`. Blocks in other languages, such as the one that installs modoai, are not run.
"""

import os
import re
import signal
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from tests.support.needs import PROJECT

SHOWN_PORT = "8000"
SHOW_STATUS = "echo $?"
DATESTAMP = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ")


def steps(page):
    """Returns each command of the page, with the output that the page shows for it."""
    blocks = re.findall(r"(?ms)^```console\n(.*?)^```", page.read_text())
    return re.findall(r"(?m)^\$ (.*)\n((?:(?!\$ ).*\n)*)", "".join(blocks))


class Terminal(ExitStack):
    """Runs commands as a reader's shell would, but gives the server a free port. Leaving it stops the server."""

    def __init__(self, folder):
        super().__init__()
        self.folder = folder
        self.port = SHOWN_PORT
        self.status = 0

    def run(self, command):
        """Returns what the command prints on standard output and standard error, with the port that the page shows."""
        if command == SHOW_STATUS:
            output = f"{self.status}\n"
            self.status = 0
        elif command.startswith("cd "):
            self.folder /= command.removeprefix("cd ")
            output = ""
        elif command.endswith(" &"):
            output = self._start_server(command.removesuffix(" &"))
        else:
            process = self._start(command.replace(SHOWN_PORT, self.port))
            output = process.communicate(timeout=60)[0]
            self.status = process.returncode
        return re.sub(rf"(?<=127\.0\.0\.1[:_]){self.port}", SHOWN_PORT, output)

    def _start_server(self, command):
        assert f"--port {SHOWN_PORT}" in command
        server = self._start("exec " + command.replace(f"--port {SHOWN_PORT}", "--port 0"))
        first_line = server.stdout.readline()
        address = re.search(r"127\.0\.0\.1:(\d+)", first_line)
        assert address, first_line
        self.port = address[1]
        return first_line

    def _start(self, command):
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        process = subprocess.Popen(
            ["bash", "-o", "pipefail", "-c", command],
            cwd=self.folder,
            env={**os.environ, "PATH": path, "LC_ALL": "C", "PYTHONUNBUFFERED": "1"},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            start_new_session=True,
        )
        self.enter_context(process)
        self.callback(_kill_if_running, process)
        return process


def _kill_if_running(process):
    if process.poll() is None:
        os.killpg(process.pid, signal.SIGKILL)


@pytest.mark.parametrize("reader", ["webmaster", "crawler", "archivist"])
def test_the_commands_print_what_the_guide_shows(reader, tmp_path):
    (tmp_path / "examples").symlink_to(PROJECT / "examples")
    guide = steps(PROJECT / f"docs/guide-{reader}.md")
    assert any(command.startswith("modoai harvest") for command, _ in guide)
    with Terminal(tmp_path) as terminal:
        for command, shown in guide:
            assert terminal.status == 0 or command == SHOW_STATUS, f"the command before `{command}` failed"
            printed = terminal.run(command).replace(str(tmp_path.resolve()), "/home/ann/modoai")
            assert DATESTAMP.sub("DATE", printed) == DATESTAMP.sub("DATE", shown), command
        assert terminal.status == 0, "the last command failed"
