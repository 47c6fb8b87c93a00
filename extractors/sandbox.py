"""A child process in which a parser may crash, hang or eat memory without harm to its parent.

It is forked, so that a plug-in can be any callable and nothing needs to be imported again.
"""

import faulthandler
import gc
import math
import mmap
import os
import resource
import select
import signal
import warnings
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection, Pipe
from pathlib import Path
from typing import BinaryIO, Generic, NamedTuple, NoReturn, TypeVar

MEMORY_BYTES = 2_000_000_000
_CHUNK_BYTES = 1 << 18

# Python warns that another thread may hold a lock at the fork. The time limit covers that.
warnings.filterwarnings("ignore", ".*use of fork", DeprecationWarning, __name__)

Task = TypeVar("Task")
Result = TypeVar("Result")


class Died(Exception):
    """The work crashed or ran out of time. The next task gets a new process."""


class CannotFork(Exception):
    """Python's sub-interpreters, in which mod_wsgi runs an app by default, do not survive a fork."""


class _Child(NamedTuple):
    pid: int
    pipe: Connection
    shared: mmap.mmap
    """Carries each file, which a pipe would hand over in many turns. Only what is written to takes memory."""


class Sandbox(Generic[Task, Result]):
    """For one thread. The process starts with the first task, and lasts until `close`."""

    def __init__(self, work: Callable[[Task, bytes], Result], seconds: float, most_bytes: int) -> None:
        self._work, self._seconds, self._most_bytes = work, seconds, most_bytes
        self._child: _Child | None = None

    def run(self, task: Task, stream: BinaryIO) -> Result:
        """The work is given the first `most_bytes` of the stream."""
        _, pipe, shared = self._child or self._start()
        try:
            shared.seek(0)
            while (room := self._most_bytes - shared.tell()) and (chunk := stream.read(min(room, _CHUNK_BYTES))):
                shared.write(chunk)
            pipe.send((task, shared.tell()))
            if not _answers(pipe, self._seconds):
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
            (pid, pipe, shared), self._child = self._child, None
            for kill in (os.kill, os.killpg):
                with suppress(ProcessLookupError, PermissionError):
                    kill(pid, signal.SIGKILL)
            with suppress(ChildProcessError):  # A server may reap all children itself.
                os.waitpid(pid, 0)
            pipe.close()
            shared.close()

    def _start(self) -> _Child:
        (ours, theirs), shared = Pipe(), mmap.mmap(-1, self._most_bytes)
        with theirs:
            try:
                pid = os.fork()
            except RuntimeError:
                raise CannotFork from None
            if pid == 0:
                self._serve(theirs, shared)
        self._child = _Child(pid, ours, shared)
        with suppress(EOFError):
            if not _answers(ours, max(self._seconds, 10)):
                self.close()
                raise TimeoutError("the process that reads files does not start")
            ours.recv_bytes()
            return self._child
        self.close()
        raise CannotFork

    def _serve(self, pipe: Connection, shared: mmap.mmap) -> NoReturn:
        try:
            _detach(pipe.fileno())
            pipe.send_bytes(b"ready")
            while True:
                task, size = pipe.recv()
                signal.alarm(math.ceil(self._seconds) + 5)  # For when the parent has been killed.
                pipe.send(self._work(task, shared[:size]))
                signal.alarm(0)
        finally:
            os._exit(0)


def _answers(pipe: Connection, seconds: float) -> bool:
    waiting = select.poll()
    waiting.register(pipe, select.POLLIN)
    return bool(waiting.poll(seconds * 1000))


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
