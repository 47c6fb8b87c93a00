"""Chooses which of the servers that share a catalog may scan, and lets the others ask it for a sweep.

In a rolling deploy, old and new servers have different files. If all of them scanned, each would undo the
others' work. So only the *leader* scans: the live server that started last. A server that has lost
one of its roots comes after all that have not.
"""

from modoai.provider.catalog.postgres import PostgresConnection
from modoai.provider.catalog.writer import UNKNOWN_RULES

LEASE_SECONDS = 4.0
"""A server counts as live for this long after its last heartbeat."""
HANDOVER_SECONDS = 1.0
"""When a process ends, its server stays live for this long, so that another of its workers can carry on."""

_LOST_ROOT_AGE = 1e10
"""Is added to the age of a server with a lost root. Its `started` is then negative, and before all others."""
_NOW = PostgresConnection.time_sql


def heartbeat(
    db: PostgresConnection, server: str, age: float, *, may_replace_newer: bool, has_lost_root: bool = False
) -> bool:
    """Notes that a server is live, and makes it the leader if it should be. Returns whether it is the leader.

    Args:
        age: How many seconds ago the server started.
        may_replace_newer: Whether newer servers with no recent heartbeat count as gone. Just after the database
            was down they do not, since they have had no time to reconnect.
    """
    ((owner, has_newer),) = db.execute(
        f"WITH me AS (INSERT INTO servers (id, started, seen) VALUES (?1, {_NOW} - ?2, {_NOW})"
        " ON CONFLICT (id) DO UPDATE SET seen = excluded.seen, started = CASE"
        " WHEN (servers.started < 0) = (excluded.started < 0) THEN servers.started ELSE excluded.started END"
        " RETURNING id, started, seen)"
        " SELECT owner, EXISTS (SELECT FROM servers other, me WHERE (other.started, other.id) > (me.started, me.id)"
        " AND (other.seen > me.seen - ?3 OR NOT ?4)) FROM catalog",
        (server, age + _LOST_ROOT_AGE * has_lost_root, LEASE_SECONDS, may_replace_newer),
    )
    if owner != server and not has_newer:
        # Nobody answers from the catalog until the new leader has swept its files.
        db.execute("UPDATE catalog SET owner = ?, rules = ? WHERE owner = ?", (server, UNKNOWN_RULES, owner))
        db.execute(f"DELETE FROM servers WHERE seen < {_NOW} - 86400")
    return not has_newer


def leave(db: PostgresConnection, server: str, seconds: float) -> None:
    """Ends a server's lease in that many seconds."""
    db.execute(f"UPDATE servers SET seen = {_NOW} - ? WHERE id = ?", (LEASE_SECONDS - seconds, server))


def ask_for_sweep(db: PostgresConnection, since: float, seconds: float) -> None:
    """Asks the leader for a sweep, and waits up to `seconds` until one that began after `since` has ended."""
    # The loop runs in the database, so that asking and waiting cost one round trip.
    db.execute(
        f"BEGIN; NOTIFY {db.channel}; COMMIT;"
        f" DO $$ BEGIN WHILE clock_timestamp() < statement_timestamp() + interval '{seconds:f} seconds' AND NOT EXISTS"
        f" (SELECT FROM catalog WHERE fresh_at >= {since!r} AND rules != chr({ord(UNKNOWN_RULES)}))"
        " LOOP PERFORM pg_sleep(0.002); END LOOP; END $$"
    )
