"""Harvesters that run without a pause, and a watch on what their mirrors hold meanwhile."""

import json
import subprocess
import threading
import time
from collections.abc import Container, Sequence
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

from benchmarks import sites


class BusyHarvester:
    """Repeats a `modoai harvest` that has `--json` or `--urls`, and keeps the lines that it prints."""

    def __init__(self, arguments: Sequence[object], log: Path) -> None:
        self.lines: list[str] = []
        self._times = [time.monotonic()]
        command = [*sites.MODOAI, *map(str, arguments), "--every", "0.2s"]
        with log.open("ab") as errors:
            self._process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=errors, text=True)
        self._reader = threading.Thread(target=self._read)
        self._reader.start()

    def stop(self) -> None:
        has_ended_early = self._process.poll() is not None
        self._process.kill()
        self._process.wait()
        self._reader.join()
        self._times.append(time.monotonic())
        assert not has_ended_early

    def whole_runs(self) -> int:
        return sum(json.loads(line)["complete"] for line in self.lines)

    def longest_run(self) -> float:
        """Returns the longest time without a line, which includes the run that `stop` cut short."""
        return max(end - start for start, end in pairwise(self._times))

    def _read(self) -> None:
        with self._process.stdout as output:
            for line in output:
                self.lines.append(line.strip())
                self._times.append(time.monotonic())


class MirrorWatch:
    """Looks at every file of some mirrors five times a second.

    Args:
        published: The name and the bytes of each file of each release so far.
        steady: The names of the files that never change. The mirrors must already have them.
    """

    def __init__(self, mirrors: list[Path], published: Container[tuple[str, bytes]], steady: Sequence[str]) -> None:
        self.foreign: set[Path] = set()
        """The files that have held bytes which no release had under that name."""
        self.disturbed: set[Path] = set()
        """The files that never change, but were deleted, written again or given another date."""
        self._mirrors, self._published = mirrors, published
        self._steady = {mirror / name: _version(mirror / name) for mirror in mirrors for name in steady}
        assert all(self._steady.values())
        self._checked: set[tuple[int, int, int] | None] = {None}
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run)
        self._thread.start()

    def stop(self) -> None:
        has_ended_early = not self._thread.is_alive()
        self._stopping.set()
        self._thread.join()
        self._look()
        assert not has_ended_early

    def _run(self) -> None:
        while not self._stopping.wait(0.2):
            self._look()

    def _look(self) -> None:
        self.disturbed |= {file for file, version in self._steady.items() if _version(file) != version}
        for mirror in self._mirrors:
            with suppress(FileNotFoundError):  # The harvester has just deleted something. The next look goes on.
                for file in sites.files_in(mirror):
                    if (version := _version(file)) not in self._checked:
                        if (str(file.relative_to(mirror)), file.read_bytes()) not in self._published:
                            self.foreign.add(file)
                        self._checked.add(version)


def _version(file: Path) -> tuple[int, int, int] | None:
    try:
        status = file.stat()
    except FileNotFoundError:
        return None
    return status.st_ino, status.st_mtime_ns, status.st_size
