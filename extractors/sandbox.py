"""A child process in which a parser may crash, hang or eat memory without harm to its parent.

It is forked, so that a plug-in can be any callable and nothing needs to be imported again.
"""

import faulthandler
import gc
import math
import os
import resource
import signal
import warnings
from collections.abc import Callable, Iterable
from contextlib import suppress
from multiprocessing.connection import Connection, Pipe
from pathlib import Path
from typing import Generic, NoReturn, TypeVar

MEMORY_BYTES = 2_000_000_000

# Python warns that another thread may hold a lock at the fork. The time limit covers that.
warnings.filterwarnings("ignore", ".*use of fork", DeprecationWarning, __name__)

Task = TypeVar("Task")
Result = TypeVar("Result")


class Died(Exception):
    """The work crashed or ran out of time. The next task gets a new process."""


class CannotFork(Exception):
    """Python's sub-interpreters, in which mod_wsgi runs an app by default, do not survive a fork."""


class Sandbox(Generic[Task, Result]):
    """For one thread. The process starts with the first task, and lasts until `close`."""

    def __init__(self, work: Callable[[Task, bytes], Result], seconds: float) -> None:
        self._work, self._seconds = work, seconds
        self._child: tuple[int, Connection] | None = None

    def run(self, task: Task, chunks: Iterable[bytes]) -> Result:
        pipe = self._child[1] if self._child else self._start()
        try:
            pipe.send(task)
            for chunk in chunks:
                pipe.send_bytes(chunk)
            pipe.send_bytes(b"")
            if not pipe.poll(self._seconds):
                raise Died(f"reading it took more than {self._seconds:g} seconds")
            result: Result = pipe.recv()
        except BaseException as error:
            self.close()
            if isinstance(error, EOFError | ConnectionError):
                raise Died("its parser crashed") from None
            raise
        return result

    def close(self) -> None:
        """Also ends every program that the work has started."""
        if self._child:
            (pid, pipe), self._child = self._child, None
            for kill in (os.kill, os.killpg):
                with suppress(ProcessLookupError, PermissionError):
                    kill(pid, signal.SIGKILL)
            with suppress(ChildProcessError):  # A server may reap all children itself.
                os.waitpid(pid, 0)
            pipe.close()

    def _start(self) -> Connection:
        ours, theirs = Pipe()
        with theirs:
            try:
                pid = os.fork()
            except RuntimeError:
                raise CannotFork from None
            if pid == 0:
                self._serve(theirs)
        self._child = pid, ours
        with suppress(EOFError):
            if not ours.poll(max(self._seconds, 10)):
                self.close()
                raise TimeoutError("the process that reads files does not start")
            ours.recv_bytes()
            return ours
        self.close()
        raise CannotFork

    def _serve(self, pipe: Connection) -> NoReturn:
        try:
            _detach(pipe.fileno())
            pipe.send_bytes(b"ready")
            while True:
                task, content = pipe.recv(), b"".join(iter(pipe.recv_bytes, b""))
                signal.alarm(math.ceil(self._seconds) + 5)  # For when the parent has been killed.
                pipe.send(self._work(task, content))
                signal.alarm(0)
        finally:
            os._exit(0)


def _detach(pipe: int) -> None:
    """Let go of the parent's signals, connections and objects, and take on the limits."""
    os.setpgid(0, 0)
    os.nice(10)
    gc.freeze()
    faulthandler.disable()
    for number in (signal.SIGALRM, signal.SIGCHLD, signal.SIGTERM, signal.SIGABRT):
        signal.signal(number, signal.SIG_DFL)
    # Overwritten and not closed, so that no inherited object writes to a number that is used again.
    nothing = os.open(os.devnull, os.O_RDWR)
    inherited = {int(name) for name in os.listdir("/dev/fd")} if os.path.isdir("/dev/fd") else set(range(256))
    for descriptor in inherited - {pipe, nothing}:
        os.dup2(nothing, descriptor, inheritable=descriptor <= 2)
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    with suppress(OSError, ValueError):
        in_use = int(Path("/proc/self/statm").read_text().split()[5]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_DATA, (in_use + MEMORY_BYTES,) * 2)
