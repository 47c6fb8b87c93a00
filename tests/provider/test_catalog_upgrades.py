"""A catalog of an earlier format opens whole."""

import shutil
import sqlite3
from contextlib import closing

import pytest

from modoai.provider.catalog import schema

ADDED_IN_4 = (
    "DROP INDEX entries_to_hash; ALTER TABLE entries DROP address; ALTER TABLE entries DROP address_checked;"
    " ALTER TABLE visitors DROP dated_recheck_due; ALTER TABLE visitors DROP dated_recheck_after"
)
DOWNGRADES = {
    3: ADDED_IN_4,
    2: "DROP TABLE retries; DROP TABLE owners; ALTER TABLE entries DROP shown_to;"
    " ALTER TABLE visitors DROP throttled_until; ALTER TABLE visitors DROP throttled_at;"
    " DROP INDEX entries_by_digest; ALTER TABLE entries DROP digest; DROP TRIGGER log_response_date;"
    " DROP TABLE response_dates; ALTER TABLE catalog DROP owner; ALTER TABLE catalog DROP dates_logged_after",
    1: "DROP TABLE seals; DROP INDEX small_findings",
}


def layout(file):
    with closing(sqlite3.connect(file)) as db:
        names = db.execute("SELECT type, name FROM sqlite_master").fetchall()
        columns = {name: db.execute(f"PRAGMA {kind}_info({name})").fetchall() for kind, name in names}
        return columns, db.execute("PRAGMA user_version").fetchone()


@pytest.mark.skipif(sqlite3.sqlite_version_info < (3, 35), reason="the test itself drops columns")
@pytest.mark.parametrize("version", DOWNGRADES)
def test_an_earlier_catalog_is_upgraded(make_site, version):
    site = make_site(["a.txt", "b.txt"])
    site.changes()
    file = site.state / schema.FILE_NAME
    fresh = shutil.copy(file, site.folder)
    with closing(sqlite3.connect(file)) as db:
        steps = [script for earlier, script in DOWNGRADES.items() if earlier >= version]
        db.executescript("; ".join([*steps, f"PRAGMA user_version = {version}"]))
    site.restart()
    (site.root / "a.txt").unlink()
    assert site.changes() == {"/a.txt": False}
    assert layout(file) == layout(fresh)


def test_an_earlier_catalog_in_postgresql_is_upgraded(make_site, postgres):
    site = make_site(["a.txt", "b.txt"], database=postgres.url)
    site.changes()
    site.stop()
    with site.catalog() as catalog:
        catalog.db.execute(f"{ADDED_IN_4}; UPDATE format SET version = 3")
    site.restart(state=postgres.url + ("&" if "?" in postgres.url else "?") + "application_name=upgraded")
    (site.root / "a.txt").unlink()
    assert site.changes() == {"/a.txt": False}
