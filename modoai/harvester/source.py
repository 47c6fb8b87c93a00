"""What the user says about a source."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from modoai.harvester.deletion_limit import DeletionLimit
from modoai.harvester.http.options import Options
from modoai.harvester.job import HarvestJob
from modoai.harvester.store.views import View


@dataclass(frozen=True)
class Source:
    """One entry of the sources file or the command line. A URL may have several, with different logins."""

    url: str
    jobs: tuple[HarvestJob, ...] = (HarvestJob(),)
    options: Options = field(default_factory=Options)
    labels: Mapping[str, Sequence[str]] | None = None
    """Labels by setSpec, with "" for the whole source. With None, the store keeps its labels and its `public`."""
    public: bool = False
    from_registry: bool = False
    """Whether a registry listed this source. Such a source is not trusted like one that the user named."""
    max_deletions: DeletionLimit | None = None
    views: frozenset[View] = frozenset()
    """Every login and set that the sources file has for this URL. Empty if the file does not list it."""
    refusal: str | None = None
    """Why it cannot be harvested, such as a missing password. If it is set, the source fails without a request."""
    language: str | None = None
    """The language of records that state none. With None, the store keeps the one that it has."""
    archives: Mapping[str, Path] = field(default_factory=dict)
    """The absolute path of each archive that its files go to, by the archive's kind."""
    archive_jobs: Mapping[Path, tuple[HarvestJob, ...]] = field(default_factory=dict)
    """The sets and periods that each remembered archive has taken so far. Any other archive follows `jobs`."""
    settings: Mapping[str, Any] = field(default_factory=dict)
    """What the store is to remember, named as in the sources file."""
