"""What the harvests of all kinds of source have in common: an output, a checkpoint, and deletions that may wait."""

import sqlite3
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

from modoai.exceptions import ModoaiError
from modoai.harvester import basis
from modoai.harvester.archive.archive import Archive
from modoai.harvester.archive.packages import Packages
from modoai.harvester.errors import HarvestError
from modoai.harvester.http.connection import Connection
from modoai.harvester.index_choice import IndexChoice
from modoai.harvester.job import HarvestJob
from modoai.harvester.oai.source import ListArguments
from modoai.harvester.outputs import Destination, Output, open_output
from modoai.harvester.records import Record
from modoai.harvester.store.pending import PendingDeletions, any_pending
from modoai.harvester.store.store import Checkpoint, CheckpointKey, Store

Progress = Callable[[int, int], None]
"""Is called with the size of each page. The second argument is 0, or with the first page the size of the list."""
Plan = Sequence[tuple[HarvestJob, Sequence[Destination]]]
"""The lists to read, each with the places that it goes to."""


@dataclass
class SourceRun:
    """What all harvests of one source and one login share during a run."""

    store: Store
    id: int
    source_id: int
    connection: Connection
    basis: str
    """See basis.py."""
    has_deletion_limit: bool
    indexes: IndexChoice
    progress: Progress
    harvests: list["Harvest"] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)

    def list_arguments(self, job: HarvestJob, is_for_store: bool, offered_indexes: Sequence[str]) -> ListArguments:
        if is_for_store:
            job = self.indexes.keep_known_format(job, self.connection.options.login, offered_indexes)
        return job.list_arguments(offered_indexes)

    def open_output(
        self, job: HarvestJob, arguments: ListArguments, destination: Destination, packages: Packages
    ) -> Output:
        login = self.connection.options.login
        key = CheckpointKey(
            self.source_id, arguments.prefix, arguments.index_prefix or "", job.set_spec or "", job.period, login
        )
        if destination is None and job.has_checkpoint:
            self.indexes.replace_other_formats(self.store, key)
        # An anonymous list cannot show what became of a record that needed a login.
        deletes_retired = bool(login) or job.is_confirmed
        return open_output(destination, self.store, key, self.id, packages, deletes_retired=deletes_retired)

    def packages(
        self, url: str, get_record: Callable[[str], Record | None], destinations: Iterable[Destination]
    ) -> Packages:
        archives = (each for each in dict.fromkeys(destinations) if isinstance(each, Archive))
        return Packages(url, self.connection, get_record, [each.staging(self.store) for each in archives])


class Harvest:
    """Brings one list to one output, during one run.

    If `defers_deletions` is true after the list has been read, finish with `apply_deletions` or `discard_deletions`.
    """

    def __init__(self, run: SourceRun, job: HarvestJob, output: Output) -> None:
        run.harvests.append(self)
        self.output = output
        self.key = output.key
        self.pending = PendingDeletions(run.store, self.key)
        self.has_ended = False
        """Whether the list was read to its end, even if it lacked something."""
        self.is_complete = False
        """Whether the output now has all that the source has."""
        self._store = run.store
        self._run = run
        self._job = job
        self._failures: list[str] = []
        self._next_checkpoint: Checkpoint | None = None
        self._has_new_password = basis.has_new_password(run.store, self.key, run.basis)
        self._has_new_login = self._has_new_password or basis.replaces_another_login(run.store, self.key)
        self.defers_deletions = output.keeps_records and (
            run.has_deletion_limit or self.doubts_login or any_pending(run.store, self.key.source)
        )

    @property
    def doubts_login(self) -> bool:
        """Whether the login is new and may be wrong. Many sites answer a wrong login with only their public records."""
        return self._has_new_login and not (self._run.connection.login_accepted or self._job.is_confirmed)

    def apply_deletions(self) -> None:
        """Applies the pending deletions. Then moves the checkpoint, if the list was complete."""
        self.defers_deletions = False
        for tombstones in self.pending.batches():
            self._write(tombstones)
        if self._next_checkpoint:
            self._save(self._next_checkpoint)
            self.is_complete = True

    def discard_deletions(self) -> None:
        """Drops the pending deletions. The next run starts this list again, and so finds those that still hold."""
        with self._store.transaction():
            self.pending.clear()
            if (stored := self._store.checkpoint(self.key)).token:
                self._save(replace(stored, token=None, list_date=None, list_run=None))

    def _succeed(self, checkpoint: Checkpoint) -> None:
        """Moves the checkpoint, now or after the deletions that wait."""
        self._next_checkpoint = checkpoint
        if not self.defers_deletions:
            self._save(checkpoint)
            self.is_complete = True

    def _write(self, records: Iterable[Record], resume_at: Checkpoint | None = None) -> None:
        self._failures += self.output.write(records, resume_at, defer_deletions=self.defers_deletions)

    def _save(self, checkpoint: Checkpoint) -> None:
        if self._job.has_checkpoint:
            self._store.save_checkpoint(self.key, checkpoint)


def raise_if_any(failures: Sequence[str]) -> None:
    if failures:
        first, *others = failures
        raise HarvestError(f"{first} (and {len(others)} more)" if others else first)


@contextmanager
def collecting_errors(errors: list[str]) -> Iterator[None]:
    """Catches an expected error, and appends its message to `errors`."""
    try:
        yield
    except BrokenPipeError:
        raise
    except (ModoaiError, OSError, sqlite3.Error) as error:
        message = f"the store cannot be written: {error}" if isinstance(error, sqlite3.Error) else str(error)
        errors.append(message)
