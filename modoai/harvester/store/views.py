"""Makes records private when the login or the set that they came from leaves the sources file. This is *retiring*.

Nothing would ever update those records, so a page that the site has since locked would stay public here.
Retiring deletes nothing. It makes a record private until a list brings it again or shows that it is gone.
"""

import json
from collections.abc import Collection, Iterable
from typing import NamedTuple

from modoai.harvester.store.store import RETIRED, Store
from modoai.harvester.store.stored_record import is_within


class View(NamedTuple):
    """The part of a source that one login sees of one set."""

    login: str
    """Empty for an anonymous harvest."""
    set_spec: str
    """Empty for the whole source."""


def retire_others(store: Store, source: int, views: Collection[View], *, logins_too: bool) -> int:
    """Retires the variants of records that are outside `views`, and returns their number.

    A variant is a record in one format, as one login got it. The table `versions` holds them.
    Without `logins_too`, only what was harvested anonymously is retired.
    """
    if not logins_too and View("", "") in views:
        return 0

    def is_outside(user: str, sets: Iterable[str]) -> bool:
        if user == RETIRED or (user and not logins_too):
            return False
        return not any(view.login == user and is_within(sets, view.set_spec) for view in views)

    db = store.db
    logins = {view.login for view in views}
    with store.transaction():
        dropped = [key for key in store.checkpoint_keys(source) if is_outside(key.user, [key.set_spec])]
        for key in dropped:
            store.remove_checkpoint(key)
        # Some repositories name no sets in their headers. So a record's sets are checked only if a list of its login
        # has just been dropped.
        unchanged = logins - {key.user for key in dropped}
        db.create_function(
            "is_outside", 2, lambda user, sets: user not in unchanged and is_outside(user, json.loads(sets))
        )
        retired = db.execute(
            "UPDATE OR REPLACE versions SET user = ? WHERE rowid IN (SELECT v.rowid FROM records r"
            " JOIN versions v ON v.record = r.id WHERE source = ? AND is_outside(user, sets))",
            (RETIRED, source),
        ).rowcount
        if retired:
            # Only a full list shows which of the retired records still exist.
            db.execute("UPDATE checkpoints SET since = NULL, token = NULL WHERE source = ?", (source,))
            if logins_too:
                _reassign_files(store, source, logins)
            if "" not in logins:
                db.execute("UPDATE runs SET private = 1 WHERE source = ?", (source,))
            store.touch_records(source)
    return retired


def _reassign_files(store: Store, source: int, logins: Collection[str]) -> None:
    """Assigns the archived files of unused logins to one that is in use, which may be any but the anonymous one.

    Only the login that an archived file is assigned to can delete it.
    """
    others = f"user NOT IN ({', '.join('?' * len(logins))})"
    for table in ("holdings", "claims"):
        store.db.execute(f"UPDATE {table} SET user = ? WHERE source = ? AND {others}", (max(logins), source, *logins))
