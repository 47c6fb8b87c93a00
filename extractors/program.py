"""Lets a plug-in do its work by running an external program."""

import os
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path

from modoai.exceptions import UsageError
from modoai.extractors.document import Unreadable

FILE = "{}"
MAX_OUTPUT_BYTES = 50_000_000


class Program:
    """Runs a command on a file's bytes, without a shell, and returns what it prints.

    Args:
        command: The program and its arguments. `{}` in an argument stands for the name of a copy of
            the file. Without one, the bytes go to standard input.
        timeout: Seconds that it may take. `extract_timeout` holds as well.
    """

    def __init__(self, command: Sequence[str | os.PathLike[str]], *, timeout: float | None = None) -> None:
        if isinstance(command, str) or not command:
            raise UsageError('a command is a list of words, such as ["ps2ascii", "{}"]')
        if timeout is not None and not timeout > 0:
            raise UsageError("a program's timeout must be above 0")
        self.command = [os.fspath(word) for word in command]
        self.timeout = timeout
        if not (found := shutil.which(self.command[0])):
            raise UsageError(f"the program {self.command[0]} is not installed, or not on the PATH")
        self._executable = os.path.abspath(found)

    def __call__(self, content: bytes) -> bytes:
        # We use files and not pipes. With a pipe, we would wait for any child that the program leaves running.
        with tempfile.TemporaryDirectory(prefix="modoai-") as folder:
            copy, output, errors = (Path(folder, name) for name in ("file", "output", "errors"))
            copy.write_bytes(content)
            arguments = [self._executable, *(word.replace(FILE, str(copy)) for word in self.command[1:])]
            with copy.open("rb") as stdin, output.open("wb") as stdout, errors.open("w+b") as stderr:
                try:
                    process = subprocess.run(arguments, stdin=stdin, stdout=stdout, stderr=stderr, timeout=self.timeout)
                except subprocess.TimeoutExpired:
                    raise Unreadable(f"{self.command[0]} took more than {self.timeout:g} seconds") from None
                stderr.seek(0)
                error_text = " ".join(stderr.read(300).decode(errors="replace").split())
            if process.returncode:
                detail = f": {error_text}" if error_text else ""
                raise Unreadable(f"{self.command[0]} ended with status {process.returncode}{detail}")
            if output.stat().st_size > MAX_OUTPUT_BYTES:
                raise Unreadable(f"{self.command[0]} printed more than {MAX_OUTPUT_BYTES} bytes")
            return output.read_bytes()
