"""Changes the catalog. This module decides what gets a new datestamp, and who gets a tombstone."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

from modoai.filters.audience import EVERYONE, Audience
from modoai.filters.caller import Caller
from modoai.provider.catalog import rows
from modoai.provider.catalog.catalog import Catalog
from modoai.provider.catalog.connection import upsert
from modoai.provider.catalog.rows import Entry, Owner, Tombstone, Versions

UNKNOWN_RULES = "?"
"""Stands in the catalog's status while it is being swept under new rules. Nobody answers from it meanwhile."""
_OWNERS_KEPT = 8
_PUT_ENTRY = upsert("entries", rows.ENTRY_COLUMNS, "path")
_PUT_TOMBSTONE = upsert("tombstones", rows.TOMBSTONE_COLUMNS, "path, audience, visitor")


@contextmanager
def writing(catalog: Catalog) -> Iterator["CatalogWriter"]:
    """Starts a transaction, and commits it at the end of the `with` block."""
    try:
        with catalog.db.transaction():
            catalog.reload_status()
            catalog.check_owner()
            yield CatalogWriter(catalog)
    finally:
        catalog.forget_status()


def mark_fresh(catalog: Catalog, since: float, rules: str, sweep_seconds: float | None = None) -> None:
    """Notes that the catalog has every change made before `since`, judged under `rules`. Only its owner can."""
    catalog.forget_status()
    sql = "UPDATE catalog SET fresh_at = ?, rules = ?, sweep_seconds = coalesce(?, sweep_seconds) WHERE owner = ?"
    if not catalog.db.execute(sql, (since, rules, sweep_seconds, catalog.used_by)).rowcount:
        catalog.check_owner()


class CatalogWriter:
    """The writes of one transaction. They all get the same datestamp."""

    def __init__(self, catalog: Catalog) -> None:
        self._catalog = catalog
        self._db = catalog.db
        status = catalog.status()
        now = catalog.time()
        self._is_first_scan = not status.fresh_at
        self._is_first_catalog = not status.replaces_another
        self._has_answered = bool(status.clock)
        self._saved_audiences = {EVERYONE.key}
        self._moment = now if self._has_answered and not self._is_first_scan else 0
        self.datestamp = max(int(now), status.clock)
        self.outdated: list[Entry] = []
        """The entries that were removed, or whose content was replaced. What is cached for them may now be unused."""

    def put(self, entries: Sequence[tuple[Entry, Audience]]) -> None:
        """Adds or replaces entries. Their own datestamps are ignored."""
        existing = self._catalog.entries_at(entry.path for entry, _ in entries)
        new_rows = []
        folders = set()
        has_changed_audiences = False
        for entry, audience in entries:
            old = existing.get(entry.path)
            if old and old.is_page and not entry.is_page:
                continue
            if old and audience.lacks_accounts and not self._catalog.audience(old.audience).admits(Caller()):
                # Its users have not lost the file. The server cannot check their passwords just now.
                audience = self._catalog.audience(old.audience).unavailable_to_all
                entry = entry._replace(audience=audience.key)
            if old and (old.fingerprint, old.audience) == (entry.fingerprint, entry.audience):
                continue
            self._save_audience(audience)
            new_rows.append(self._replacement(old, entry, audience) if old else self._addition(entry))
            has_changed_audiences |= (old or entry).audience != entry.audience
            folders |= {entry.folder, (old or entry).folder}
        self._db.executemany(_PUT_ENTRY, new_rows)
        self.forget_folder_digests(*folders)
        if has_changed_audiences:
            self._db.execute(
                "DELETE FROM audiences WHERE key NOT IN (SELECT audience FROM entries"
                " UNION SELECT shown_to FROM entries WHERE shown_to IS NOT NULL UNION SELECT audience FROM tombstones)"
            )

    def _save_audience(self, audience: Audience) -> None:
        if audience.key not in self._saved_audiences:
            sql = "INSERT INTO audiences (key, audience) VALUES (?, ?) ON CONFLICT DO NOTHING"
            self._db.execute(sql, (audience.key, audience.text))
            self._saved_audiences.add(audience.key)

    def _addition(self, entry: Entry) -> Entry:
        # No harvester has a checkpoint yet, so the datestamp may lie in the past.
        is_first = bool(entry.modified) and not self._has_answered if entry.is_page else self._is_first_scan
        is_backdated = is_first and self._is_first_catalog
        datestamp = min(max(entry.modified, 0), self.datestamp) if is_backdated else self.datestamp
        # The first list will show all that the first scan finds. Saying so now spares it a write for every file.
        shown_to = entry.audience if self._is_first_scan or not self._has_answered else None
        return entry._replace(datestamp=datestamp, created=self._moment, opened=self._moment, shown_to=shown_to)

    def _replacement(self, old: Entry, entry: Entry, audience: Audience) -> Entry:
        """Returns the row that replaces `old`, and adds a tombstone for those who lose the file.

        The datestamp moves only if the content, the type or the audience has changed. An outage is no change.
        """
        admitted = audience.without_outages
        same_people = admitted.key == self._catalog.audience(old.audience).without_outages.key
        same_bytes = old.fingerprint == entry.fingerprint or (entry.digest and entry.digest == old.digest)
        if same_bytes and old.is_page == entry.is_page and (entry.is_page or old.mime == entry.mime):
            entry = old._replace(fingerprint=entry.fingerprint, audience=entry.audience)
            if same_people:
                return entry
        else:
            self.outdated.append(old)
            if not entry.is_page:  # The address is searched for again, but a failure there must not be a no meanwhile.
                entry = entry._replace(address=old.address)
        new = self._addition(entry)._replace(created=old.created)
        if same_people:
            new = new._replace(opened=old.opened)
        if not self._has_answered or old.shown_to is None:
            return new
        holders = self._catalog.audience(old.shown_to).without_outages
        if admitted.key == holders.key or admitted.includes(holders):
            return new._replace(shown_to=old.shown_to)
        self.add_tombstone(old._replace(audience=old.shown_to))
        return new._replace(shown_to=None)

    def remove(self, path: str) -> None:
        """Removes an entry. It gets a tombstone only if a response could have shown it."""
        if old := self._catalog.entry(path):
            if self._may_be_held(old):
                self.add_tombstone(old._replace(audience=old.shown_to or ""))
            self._db.execute("DELETE FROM entries WHERE path = ?", (path,))
            self.outdated.append(old)
            self.forget_folder_digests(old.folder)

    def suspend(self, path: str) -> None:
        """Gives an entry neither a record nor a tombstone, because its access rules can no longer be judged."""
        old = self._catalog.entry(path)
        if old and self._may_be_held(old):
            audience = self._catalog.audience(old.audience).unavailable_to_all
            self.put([(old._replace(audience=audience.key), audience)])
        else:
            self.remove(path)

    def mark_root_lost(self, paths: Iterable[str]) -> None:
        """Suspends the entries of a lost root. Those that nobody holds stay too, to show that it has held files."""
        entries = self._catalog.entries_at(paths).values()
        marked = [(entry, self._catalog.audience(entry.audience).in_lost_root) for entry in entries]
        self.put([(entry._replace(audience=audience.key), audience) for entry, audience in marked])

    def _may_be_held(self, entry: Entry) -> bool:
        return entry.shown_to is not None and self._has_answered and not self._is_first_scan

    def mark_shown(self, entry: Entry, audience: Audience) -> None:
        """Notes that a response is about to show the entry. If it was removed meanwhile, it gets its tombstone now."""
        sql = "UPDATE entries SET shown_to = audience WHERE path = ? AND audience = ?"
        if not self._db.execute(sql, (entry.path, entry.audience)).rowcount:
            self._save_audience(audience)
            self.add_tombstone(entry)

    def add_tombstone(self, entry: Entry, client: str = "") -> None:
        tombstone = Tombstone(entry.path, self.datestamp, entry.mime, entry.audience, client)
        self._db.execute(_PUT_TOMBSTONE, tombstone)

    def restamp(self, path: str, *, opened: bool = False) -> None:
        """Gives an entry a new datestamp. `opened` says that somebody may have gained access to it."""
        sql = "UPDATE entries SET datestamp = ?, opened = coalesce(?, opened) WHERE path = ?"
        self._db.execute(sql, (self.datestamp, self._moment if opened else None, path))

    def restamp_all(self) -> int:
        """Gives every entry and every tombstone a new datestamp. Returns the number of entries."""
        self._db.execute("UPDATE tombstones SET datestamp = ?", (self.datestamp,))
        return self._db.execute("UPDATE entries SET datestamp = ?", (self.datestamp,)).rowcount

    def save_digests(self, entries: Iterable[Entry]) -> None:
        """Saves the digests of files that have been hashed, unless they have changed again meanwhile."""
        sql = "UPDATE entries SET digest = ? WHERE path = ? AND fingerprint = ?"
        self._db.executemany(sql, [(entry.digest, entry.path, entry.fingerprint) for entry in entries])

    def retry_later(self, paths: Iterable[str]) -> None:
        """Has the next list, whoever asks for it, give these entries a new datestamp."""
        self._db.executemany("INSERT INTO retries (path) VALUES (?) ON CONFLICT DO NOTHING", zip(paths))

    def restamp_retries(self) -> None:
        """Call this only when a list starts. Within a list, a file that keeps failing would come up without end."""
        sql = "UPDATE entries SET datestamp = ?, opened = ? WHERE path IN (SELECT path FROM retries)"
        self._db.execute(sql, (self.datestamp, self._moment))
        self._db.execute("DELETE FROM retries")

    def save_app_details(self, entries: Iterable[Entry]) -> None:
        """Saves what the wrapped app's answer showed: a file's validators and address, or a page's MIME type."""
        self._db.executemany(
            "UPDATE entries SET proof = ?, mime = ?, address = ?, address_checked = ?"
            " WHERE path = ? AND fingerprint = ?",
            [
                (each.verified_validators, each.mime, each.address, each.address_checked, each.path, each.fingerprint)
                for each in entries
            ],
        )

    def save_folder_digest(self, folder: str, digest: bytes, versions: Versions) -> None:
        """Saves the digest only if the folder's entries are `versions`. Another process may have changed them."""
        if versions == self._catalog.versions_in(folder):
            self._db.execute(upsert("seals", "folder, seal", "folder"), (folder, digest))

    def forget_folder_digests(self, *folders: str) -> None:
        self._db.executemany("DELETE FROM seals WHERE folder = ?", zip(folders))

    def save_record_versions(self, versions: str) -> str:
        """Saves the current versions of the extractors and formats.

        Returns the previous ones, or "" if they are equal or if no request was ever answered.
        """
        previous = self._catalog.status().record_versions
        self._db.execute("UPDATE catalog SET recipes = ?", (versions,))
        return previous if previous != versions and self._has_answered else ""

    def mark_rules_unknown(self) -> None:
        self._db.execute("UPDATE catalog SET rules = ?", (UNKNOWN_RULES,))

    def mark_stale(self) -> None:
        """Notes that changes are waiting, so that the next request asks for them."""
        self._db.execute("UPDATE catalog SET fresh_at = 1 WHERE fresh_at > 0")

    def stamp_first_scan_with_now(self) -> None:
        self._db.execute("UPDATE catalog SET replaces_another = 1")

    def set_owner(self, owner: Owner) -> None:
        """Makes a site the owner of a SQLite catalog. Nothing is answered until its roots have been swept."""
        self._db.execute("UPDATE catalog SET owner = ?", (owner.roots,))
        if self._catalog.owners():
            self.mark_rules_unknown()
        self._db.execute("INSERT OR REPLACE INTO owners (roots, base_url, claimed) VALUES (?, ?, ?)", owner)
        self._db.execute("DELETE FROM owners WHERE rowid <= last_insert_rowid() - ?", (_OWNERS_KEPT,))
