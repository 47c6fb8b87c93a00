"""Stores that cannot be written, and stores in an earlier format."""

import os
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest

from modoai.search import engines
from tests.support import needs
from tests.support.servers import MODOAI

PORTAL = """
import sys
from werkzeug.test import Client
from modoai import Portal
client = Client(Portal(sys.argv[1]))
print(client.get("/?q=harbour").text, client.get("/status").text)
"""


def to_format_1(store):
    """Copies the store's rows into the tables of store.sql, which are those of format 1."""
    path, old = store / "store.sqlite", store / "old.sqlite"
    with closing(sqlite3.connect(old, isolation_level=None)) as db:
        db.executescript((needs.PROJECT / "modoai/harvester/store/store.sql").read_text() + "; DELETE FROM store")
        db.execute("ATTACH ? AS new", (str(path),))
        for (table,) in db.execute(
            "SELECT name FROM sqlite_master WHERE type = 'table' AND name NOT LIKE 'sqlite%'"
        ).fetchall():
            columns = ", ".join(row[1] for row in db.execute(f"PRAGMA main.table_info({table})"))
            db.execute(f"INSERT INTO main.{table} SELECT {columns} FROM new.{table}")
        db.executescript("DETACH new; PRAGMA user_version = 1; PRAGMA journal_mode = WAL")
    old.replace(path)


@pytest.fixture
def reading(store, tmp_path):
    """Runs a command that may only read the store, and gives what it printed."""

    def run(*command):
        # Root may write anywhere, unless it gives up that right.
        drop = [needs.program("setpriv", "util-linux"), "--bounding-set=-dac_override"] if os.geteuid() == 0 else []
        (temporary := tmp_path / "temporary").mkdir(exist_ok=True)
        subprocess.run(["chmod", "-R", "a-w", store], check=True)
        try:
            environment = {**os.environ, "TMPDIR": str(temporary)}
            done = subprocess.run([*drop, *command, store], capture_output=True, text=True, env=environment)
        finally:
            subprocess.run(["chmod", "-R", "u+w", store], check=True)
        assert done.returncode == 0 and not list(temporary.iterdir()), done.stderr
        return done.stdout + done.stderr

    return run


@pytest.mark.parametrize("engine", engines.NAMES)
def test_a_read_only_store_can_be_searched_even_if_its_index_is_behind(portal, reading, store, engine):
    repository = portal.add(flags=["--engine", engine])
    said = reading(*MODOAI, "search", "walls", "--store")
    assert "Harbour walls" in said and "temporary" not in said
    (store / "index").rename(store / "earlier")
    portal.put(repository, {"sea": {"title": "Sea walls"}, "harbour": None})
    portal.harvest()
    (store / "index").rename(store / "later")
    (store / "earlier").rename(store / "index")
    said = reading(*MODOAI, "search", "walls", "--store")
    assert "Sea walls" in said and "Harbour" not in said and "modoai reindex" in said


def test_whoever_may_read_the_store_may_read_its_index(portal, store):
    portal.add()
    assert {file.stat().st_mode for file in (store / "index/tantivy").iterdir()} == {
        (store / "store.sqlite").stat().st_mode
    }


def test_a_reader_sees_what_a_running_harvest_has_committed(portal, reading, store):
    portal.add()
    with closing(sqlite3.connect(store / "store.sqlite", isolation_level=None)) as db:
        db.execute("UPDATE sources SET name = 'Renamed'")
        assert "Renamed" in reading(*MODOAI, "sources", "--store")


def test_a_read_only_store_in_format_1_can_be_exported_and_shown(portal, reading, store):
    portal.add()
    to_format_1(store)
    assert len(reading(*MODOAI, "export", "--store").splitlines()) == 4
    pages = reading(sys.executable, "-c", PORTAL)
    assert "walls" in pages and "4 records from 1 source" in pages


def test_a_store_in_format_1_goes_on_from_its_checkpoint(portal, store, exported, tmp_path):
    repository = portal.source()
    (tmp_path / "c.toml").write_text(f'[[sources]]\nurl = "{repository.url}"\nheaders = {{ X-Key = "k" }}')
    portal.harvest("--config", tmp_path / "c.toml")
    with closing(sqlite3.connect(store / "store.sqlite", isolation_level=None)) as db:
        db.execute("UPDATE checkpoints SET basis = ''")  # Format 1 kept no digest of the headers.
    to_format_1(store)
    portal.put(repository, {"cars": None})
    assert portal.harvest("--config", tmp_path / "c.toml", "--max-deletions", "25%") == (0, 0, 1)
    assert len(exported()) == 3 and "from" in repository.lists[-1]
