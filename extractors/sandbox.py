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
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from multiprocessing.connection import Connection, Pipe
from pathlib import Path
from typing import BinaryIO, Generic, NoReturn, TypeVar, cast

MEMORY_BYTES = 2_000_000_000
_CHUNK_BYTES, _BATCH_BYTES = 1 << 18, 2_000_000

# Python warns that another thread may hold a lock at the fork. The time limit covers that.
warnings.filterwarnings("ignore", ".*use of fork", DeprecationWarning, __name__)

Task = TypeVar("Task")
Result = TypeVar("Result")


class Died(Exception):
    """The work crashed or ran out of time. The next task gets a new process."""


class CannotFork(Exception):
    """Python's sub-interpreters, in which mod_wsgi runs an app by default, do not survive a fork."""


@dataclass
class _Job(Generic[Task, Result]):
    task: Task
    place: slice
    """Of its file, in the shared memory."""
    outcome: Result | Died | None = None


class Sandbox(Generic[Task, Result]):
    """For one thread. The process starts with the first task, and lasts until `close`."""

    def __init__(self, work: Callable[[Task, bytes], Result], seconds: float, most_bytes: int = 0) -> None:
        self._work, self._seconds, self._most_bytes = work, seconds, most_bytes
        self._child: tuple[int, Connection] | None = None
        self._waiting = deque[_Job[Task, Result]]()
        self._shared: mmap.mmap | None = None
        """Carries the files, which a pipe would hand over in many turns. Only what is written to takes memory."""

    def submit(self, task: Task, stream: BinaryIO) -> Callable[[], Result]:
        """Takes the first `most_bytes` of the stream, and gives a function that waits for the result or raises Died.

        Tasks that are submitted in a row are done in a row, which is quicker than taking turns.
        """
        self._pipe()
        assert self._shared
        if self._waiting and self._waiting[-1].place.stop > _BATCH_BYTES:
            self._run_waiting()
        shared, start = self._shared, self._waiting[-1].place.stop if self._waiting else 0
        shared.seek(start)
        while (room := start + self._most_bytes - shared.tell()) and (chunk := stream.read(min(room, _CHUNK_BYTES))):
            shared.write(chunk)
        job: _Job[Task, Result] = _Job(task, slice(start, shared.tell()))
        self._waiting.append(job)
        return partial(self._result_of, job)

    def _result_of(self, job: _Job[Task, Result]) -> Result:
        self._run_waiting()
        if isinstance(job.outcome, Died):
            raise job.outcome
        return cast(Result, job.outcome)

    def _run_waiting(self) -> None:
        while self._waiting:
            pipe = self._pipe()
            try:
                pipe.send([(job.task, job.place) for job in self._waiting])
                while self._waiting:
                    if not _answers(pipe, self._seconds):
                        raise Died(f"reading it took more than {self._seconds:g} seconds")
                    self._waiting[0].outcome = pipe.recv()
                    self._waiting.popleft()
            except (Died, EOFError, ConnectionError) as error:
                self._stop()
                self._waiting.popleft().outcome = error if isinstance(error, Died) else Died("its parser crashed")
            except BaseException as error:
                self._stop()
                self._waiting.popleft().outcome = Died(f"reading it failed with {error!r:.300}")
                raise

    def close(self) -> None:
        self._stop()
        if self._shared:
            self._shared.close()
        self._shared = None
        self._waiting.clear()

    def _stop(self) -> None:
        """Also ends every program that the work has started."""
        if self._child:
            (pid, pipe), self._child = self._child, None
            for kill in (os.kill, os.killpg):
                with suppress(ProcessLookupError, PermissionError):
                    kill(pid, signal.SIGKILL)
            with suppress(ChildProcessError):  # A server may reap all children itself.
                os.waitpid(pid, 0)
            pipe.close()

    def _pipe(self) -> Connection:
        return self._child[1] if self._child else self._start()

    def _start(self) -> Connection:
        self._shared = self._shared or mmap.mmap(-1, _BATCH_BYTES + self._most_bytes)
        ours, theirs = Pipe()
        with theirs:
            try:
                pid = os.fork()
            except RuntimeError:
                raise CannotFork from None
            if pid == 0:
                self._serve(theirs, self._shared)
        self._child = pid, ours
        with suppress(EOFError):
            if not _answers(ours, max(self._seconds, 10)):
                self._stop()
                raise TimeoutError("the process that reads files does not start")
            ours.recv_bytes()
            return ours
        self._stop()
        raise CannotFork

    def _serve(self, pipe: Connection, shared: mmap.mmap) -> NoReturn:
        try:
            _detach(pipe.fileno())
            pipe.send_bytes(b"ready")
            while True:
                for task, place in pipe.recv():
                    signal.alarm(math.ceil(self._seconds) + 5)  # For when the parent has been killed.
                    pipe.send(self._work(task, shared[place]))
                signal.alarm(0)
        finally:
            os._exit(0)


def _answers(pipe: Connection, seconds: float) -> bool:
    """`Connection.poll` builds a selector for each call, and a scan makes one for each file."""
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
