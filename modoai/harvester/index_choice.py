"""Keeps a known source in its index format, and moves a list to another format when the user asks for that."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

from modoai.harvester.job import DEFAULT_PREFIX, NO_INDEX, HarvestJob
from modoai.harvester.store.pending import PendingDeletions
from modoai.harvester.store.store import Checkpoint, CheckpointKey, Store


@dataclass(frozen=True)
class IndexChoice:
    known: Sequence[CheckpointKey]
    """The source's lists before this run."""
    named: Collection[str | None]
    """The index formats that this run's jobs name. Their lists are not replaced."""

    def keep_known_format(self, job: HarvestJob, login: str, offered: Sequence[str]) -> HarvestJob:
        """Gives a job that names no index format the one in which the store has the source, if that is still offered.

        The job's own list decides, or else the latest one with the same metadata format.
        """
        prefix = job.prefix or DEFAULT_PREFIX
        keys = [
            key for key in self.known if key.prefix == prefix and not key.output and key.index_prefix in ("", *offered)
        ]
        if job.index_prefix or not keys:
            return job
        own = [key for key in keys if (key.set_spec, key.period, key.user) == (job.set_spec or "", job.period, login)]
        return replace(job, index_prefix=(own or keys)[-1].index_prefix or NO_INDEX)

    def replace_other_formats(self, store: Store, key: CheckpointKey) -> None:
        """Makes this list take the place of those that differ from it only in their index format.

        The list is then harvested in full, which replaces each record.
        """
        others = [
            other
            for other in store.checkpoint_keys(key.source)
            if other != key
            and other._replace(index_prefix=key.index_prefix) == key
            and (other.index_prefix or NO_INDEX) not in self.named
        ]
        for other in others:
            with store.transaction():
                # The basis is kept, so that a password which changes in the same run is still seen to be new.
                store.save_checkpoint(key, Checkpoint(store.checkpoint(other).basis))
                PendingDeletions(store, other).clear()
                store.remove_checkpoint(other)
