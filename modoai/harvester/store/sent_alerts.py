"""The store's table `alerted`, which says what each e-mail subscription has been sent."""

from collections.abc import Iterable

from modoai.harvester.store.store import Store


class SentAlerts:
    """The rows of one subscription. Make changes inside `Store.transaction()`."""

    def __init__(self, store: Store, subscription: str) -> None:
        self._db = store.db
        self._subscription = subscription
        # The start of the backlog is kept in the same table, as the only row under this key.
        self._backlog_key = f"{subscription} backlog"

    def record_ids(self) -> set[str]:
        return self._read(self._subscription)

    def add(self, record_ids: Iterable[str]) -> None:
        self._insert(self._subscription, record_ids)

    def backlog_start(self) -> int | None:
        """Returns when the oldest record that waits to be sent was first seen, or None if no record waits."""
        return min(map(int, self._read(self._backlog_key)), default=None)

    def set_backlog_start(self, first_seen: int | None) -> None:
        self._db.execute("DELETE FROM alerted WHERE subscription = ?", (self._backlog_key,))
        if first_seen is not None:
            self._insert(self._backlog_key, [str(first_seen)])

    def _read(self, key: str) -> set[str]:
        return {record for (record,) in self._db.execute("SELECT record FROM alerted WHERE subscription = ?", (key,))}

    def _insert(self, key: str, records: Iterable[str]) -> None:
        rows = [(key, record) for record in records]
        self._db.executemany("INSERT OR IGNORE INTO alerted (subscription, record) VALUES (?, ?)", rows)
