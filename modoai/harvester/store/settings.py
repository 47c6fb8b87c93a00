"""What the store remembers of how each source is harvested."""

import json
from collections.abc import Mapping
from typing import Any

from modoai.harvester.store.store import Store


def of_all_sources(store: Store) -> dict[tuple[str, str], dict[str, Any]]:
    """Returns the settings by the source's URL and the login."""
    rows = store.db.execute("SELECT url, user, settings FROM settings JOIN sources s ON s.id = source")
    return {(url, user): json.loads(settings) for url, user, settings in rows}


def save(store: Store, source: int, login: str, settings: Mapping[str, Any]) -> None:
    store.db.execute(
        "INSERT INTO settings (source, user, settings) VALUES (?1, ?2, ?3)"
        " ON CONFLICT (source, user) DO UPDATE SET settings = ?3 WHERE settings != ?3",
        (source, login, json.dumps(settings, sort_keys=True)),
    )


def listing(store: Store, source: int) -> str:
    """Returns the URL at which the list of a website's pages starts. It is empty for an OAI-PMH repository."""
    return str(store.db.execute("SELECT listing FROM sources WHERE id = ?", (source,)).fetchone()[0])


def set_listing(store: Store, source: int, url: str) -> None:
    store.db.execute("UPDATE sources SET listing = ?1 WHERE id = ?2 AND listing != ?1", (url, source))
