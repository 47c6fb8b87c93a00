"""What the user asks to have harvested from a source."""

from collections.abc import Sequence
from dataclasses import dataclass

from modoai.harvester.errors import HarvestError
from modoai.harvester.oai.source import ListArguments
from modoai.harvester.records import NO_METADATA
from modoai.harvester.store.store import CheckpointKey

NO_INDEX = "none"
DEFAULT_PREFIX = "oai_dc"
_PREFERRED_INDEXES = ("text", "tf_basic")


@dataclass(frozen=True)
class HarvestJob:
    """One list to harvest: a format, and optionally a set and a period."""

    prefix: str | None = None
    """None means Dublin Core. In a harvest into an archive, it means only the DIDL packages."""
    index_prefix: str | None = None
    """None means the format in which the store has the source. For a new one it is the text, or else word counts."""
    set_spec: str | None = None
    start: str | None = None
    end: str | None = None
    reconcile: bool = False
    is_recurring: bool = False
    """Whether every run uses these dates. A job with dates for one run only has no checkpoint."""
    is_confirmed: bool = False
    """Whether the user gave --reconcile, and so accepts answers that may be due to a wrong login or to maintenance."""

    @classmethod
    def from_key(cls, key: CheckpointKey) -> "HarvestJob":
        start, _, end = key.period.partition("/")
        index_prefix = key.index_prefix or NO_INDEX
        return cls(key.prefix, index_prefix, key.set_spec or None, start or None, end or None, is_recurring=True)

    @property
    def period(self) -> str:
        """The dates as "from/until", or "" if there are none."""
        return f"{self.start or ''}/{self.end or ''}" if self.start or self.end else ""

    @property
    def has_checkpoint(self) -> bool:
        return self.is_recurring or not self.period

    def list_arguments(self, offered_indexes: Sequence[str]) -> ListArguments:
        """Fills in the default formats. Raises HarvestError if the index format is not offered."""
        prefix = self.prefix or DEFAULT_PREFIX
        index = self.index_prefix
        if index is None:
            index = next(
                (each for each in _PREFERRED_INDEXES if each in offered_indexes and prefix == DEFAULT_PREFIX), None
            )
        elif index == NO_INDEX:
            index = None
        elif prefix == NO_METADATA:
            raise HarvestError(f"the format {NO_METADATA} brings only identifiers, so it cannot have an index format")
        elif index not in offered_indexes:
            choices = ", ".join([*offered_indexes, NO_INDEX])
            raise HarvestError(f"the index format {index} is not offered; choose from: {choices}")
        return ListArguments(prefix, index, self.set_spec, self.start, self.end)
