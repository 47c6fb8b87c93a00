"""A real PostgreSQL server on loopback, in a temporary folder."""

import os
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import psycopg

from tests.support import needs
from tests.support.servers import free_port

PASSWORD = "s3cret-of-the-database"


def programs():
    """Debian keeps the server's programs out of PATH."""
    found = sorted(Path("/usr/lib/postgresql").glob("*/bin/pg_ctl")) or filter(None, [shutil.which("pg_ctl")])
    return next((Path(program).parent for program in found), None)


class Postgres:
    def __init__(self, folder, bin_folder):
        self.folder, self._bin, self.port = folder, bin_folder, free_port()
        self.url = f"postgresql://modoai:{PASSWORD}@127.0.0.1:{self.port}/postgres"
        self._user = "postgres" if os.geteuid() == 0 else None  # The server refuses to run as root.
        (folder / "password").write_text(PASSWORD)
        if self._user:
            shutil.chown(folder, self._user)
        self._run("initdb", "-D", "data", "-U", "modoai", "-A", "password", "--pwfile", "password", "--no-sync")

    def start(self):
        options = f"-p {self.port} -h 127.0.0.1 -k '' -c fsync=off -c max_connections=200"
        self._run("pg_ctl", "start", "-D", "data", "-l", "log", "-o", options)

    def stop(self):
        self._run("pg_ctl", "stop", "-D", "data", "-m", "immediate")

    def execute(self, sql):
        with psycopg.connect(self.url, autocommit=True) as db:
            cursor = db.execute(sql)
            return cursor.fetchall() if cursor.description else None

    def _run(self, program, *arguments):
        command = [self._bin / program, *arguments]
        subprocess.run(command, cwd=self.folder, user=self._user, check=True, stdout=subprocess.DEVNULL)


@contextmanager
def running():
    bin_folder = programs() or needs.absent("PostgreSQL, from Debian's postgresql")
    with tempfile.TemporaryDirectory() as folder:
        server = Postgres(Path(folder), bin_folder)
        server.start()
        try:
            yield server
        finally:
            server.stop()
