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
class _QueuedTask(Generic[Task, Result]):
    task: Task
    span: slice
    """Where the task's file lies in the shared memory."""
    outcome: Result | Died | None = None


class Sandbox(Generic[Task, Result]):
    """Runs `work` in a child process, which starts with the first task and lasts until `close`. Use one per thread."""

    def __init__(self, work: Callable[[Task, bytes], Result], seconds: float, max_bytes: int = 0) -> None:
        self._work = work
        self._seconds = seconds
        self._max_bytes = max_bytes
        self._child: tuple[int, Connection] | None = None
        self._queue = deque[_QueuedTask[Task, Result]]()
        self._shared: mmap.mmap | None = None
        """Passes the files to the child faster than a pipe would. Only the pages that are written use memory."""

    def submit(self, task: Task, stream: BinaryIO) -> Callable[[], Result]:
        """Queues a task with the first `max_bytes` of the stream.

        Returns a function that waits for the result, or raises Died.
        Queued tasks are sent to the child as one batch, which is faster than a round trip for each.
        """
        self._pipe()
        assert self._shared
        if self._queue and self._queue[-1].span.stop > _BATCH_BYTES:
            self._run_queue()
        shared = self._shared
        start = self._queue[-1].span.stop if self._queue else 0
        shared.seek(start)
        while (room := start + self._max_bytes - shared.tell()) and (chunk := stream.read(min(room, _CHUNK_BYTES))):
            shared.write(chunk)
        queued: _QueuedTask[Task, Result] = _QueuedTask(task, slice(start, shared.tell()))
        self._queue.append(queued)
        return partial(self._result_of, queued)

    def _result_of(self, queued: _QueuedTask[Task, Result]) -> Result:
        self._run_queue()
        if isinstance(queued.outcome, Died):
            raise queued.outcome
        return cast(Result, queued.outcome)

    def _run_queue(self) -> None:
        while self._queue:
            pipe = self._pipe()
            try:
                pipe.send([(queued.task, queued.span) for queued in self._queue])
                while self._queue:
                    if not _wait_readable(pipe, self._seconds):
                        raise Died(f"reading it took more than {self._seconds:g} seconds")
                    self._queue[0].outcome = pipe.recv()
                    self._queue.popleft()
            except (Died, EOFError, ConnectionError) as error:
                self._stop()
                self._queue.popleft().outcome = error if isinstance(error, Died) else Died("its parser crashed")
            except BaseException as error:
                self._stop()
                self._queue.popleft().outcome = Died(f"reading it failed with {error!r:.300}")
                raise

    def close(self) -> None:
        self._stop()
        if self._shared:
            self._shared.close()
        self._shared = None
        self._queue.clear()

    def _stop(self) -> None:
        """Kills the child, and every program that it has started."""
        if self._child:
            pid, pipe = self._child
            self._child = None
            for kill in (os.kill, os.killpg):
                with suppress(ProcessLookupError, PermissionError):
                    kill(pid, signal.SIGKILL)
            with suppress(ChildProcessError):  # A server may reap all children itself.
                os.waitpid(pid, 0)
            pipe.close()

    def _pipe(self) -> Connection:
        """Returns the connection to the child, and starts the child if there is none."""
        return self._child[1] if self._child else self._start()

    def _start(self) -> Connection:
        self._shared = self._shared or mmap.mmap(-1, _BATCH_BYTES + self._max_bytes)
        parent_end, child_end = Pipe()
        with child_end:
            try:
                pid = os.fork()
            except RuntimeError:
                raise CannotFork from None
            if pid == 0:
                self._serve(child_end, self._shared)
        self._child = pid, parent_end
        with suppress(EOFError):
            if not _wait_readable(parent_end, max(self._seconds, 10)):
                self._stop()
                raise TimeoutError("the process that reads files does not start")
            parent_end.recv_bytes()
            return parent_end
        self._stop()
        raise CannotFork

    def _serve(self, pipe: Connection, shared: mmap.mmap) -> NoReturn:
        try:
            _detach(pipe.fileno())
            pipe.send_bytes(b"ready")
            while True:
                for task, span in pipe.recv():
                    signal.alarm(math.ceil(self._seconds) + 5)  # Ends a hung child whose parent was killed.
                    pipe.send(self._work(task, shared[span]))
                signal.alarm(0)
        finally:
            os._exit(0)


def _wait_readable(pipe: Connection, seconds: float) -> bool:
    """Whether the pipe becomes readable in time. `Connection.poll` is slower, as it builds a selector for each call."""
    poller = select.poll()
    poller.register(pipe, select.POLLIN)
    return bool(poller.poll(seconds * 1000))


def _detach(pipe: int) -> None:
    """Frees the child from the parent's signal handlers, descriptors and objects, and sets its resource limits."""
    os.setpgid(0, 0)
    os.nice(10)
    gc.freeze()
    faulthandler.disable()
    for number in (signal.SIGALRM, signal.SIGCHLD, signal.SIGTERM, signal.SIGABRT):
        signal.signal(number, signal.SIG_DFL)
    # Descriptors are redirected and not closed, so that no inherited object writes to a reused descriptor.
    devnull = os.open(os.devnull, os.O_RDWR)
    inherited = {int(name) for name in os.listdir("/dev/fd")} if os.path.isdir("/dev/fd") else set(range(256))
    for descriptor in inherited - {pipe, devnull}:
        os.dup2(devnull, descriptor, inheritable=descriptor <= 2)
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    with suppress(OSError, ValueError):
        in_use = int(Path("/proc/self/statm").read_text().split()[5]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_DATA, (in_use + MEMORY_BYTES,) * 2)
