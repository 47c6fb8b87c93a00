"""Harvests one source, with each of its logins, and saves how that went."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TextIO

from modoai.exceptions import ModoaiError
from modoai.harvester import basis, deletions, discovery, oai_harvest
from modoai.harvester.archive import robots_txt
from modoai.harvester.archive.archive import Archive, ArchivedSource
from modoai.harvester.deletion_limit import DeletionLimit
from modoai.harvester.discovery import Website
from modoai.harvester.errors import CatalogRestored
from modoai.harvester.harvest import Harvest, Plan, Progress, SourceRun, collecting_errors
from modoai.harvester.http.robots import RobotsCache
from modoai.harvester.index_choice import IndexChoice
from modoai.harvester.job import NO_INDEX, HarvestJob
from modoai.harvester.oai.last_seen import LastSeen
from modoai.harvester.oai.session import Identity, Session
from modoai.harvester.outputs import URLS, Destination
from modoai.harvester.source import Source
from modoai.harvester.store import catalogs, pending, settings, views
from modoai.harvester.store.store import Store
from modoai.logs import log

MAX_RESTORES = 3
"""A source fails if it says this often in one run that its catalog was restored."""


@dataclass(frozen=True)
class Setup:
    """What is the same for all sources of a run."""

    folder: Path
    """The store's folder."""
    archives: Mapping[tuple[str, Path], Archive]
    """The open archives, by their kind and path."""
    url_stream: TextIO | None
    """If it is given, the changed URLs are printed there, and nothing else is done."""
    progress: Progress

    def archives_of(self, source: Source) -> list[Archive]:
        return [self.archives[each] for each in source.archives.items()]


@dataclass
class Report:
    source: str
    counts: Counter[str] = field(default_factory=Counter)
    repairs: Counter[str] = field(default_factory=Counter)
    errors: list[str] = field(default_factory=list)
    retired: int = 0
    """How many variants of records were retired. They may have to be removed from the portal."""


@dataclass
class _EntryResult:
    """The result of harvesting one `Source`."""

    source: Source
    run: int | None = None
    errors: list[str] = field(default_factory=list)
    harvests: list[Harvest] = field(default_factory=list)

    @property
    def is_private(self) -> bool:
        return bool(self.source.options.login) and not self.source.public

    @property
    def counts(self) -> Counter[str]:
        by_output: dict[str, Counter[str]] = {}
        for harvest in self.harvests:
            by_output.setdefault(harvest.key.output, Counter()).update(harvest.output.counts)
        counts = Counter[str]()
        for each in by_output.values():
            counts |= each  # `|` takes the larger count, so a record that went to several outputs counts once.
        return counts


def harvest_source(setup: Setup, sources: Sequence[Source]) -> Report:
    """Harvests one URL. If its catalog turns out to be restored, all its entries start again."""
    report = Report(sources[0].url)
    for attempts_left in reversed(range(MAX_RESTORES)):
        entries = [_EntryResult(source) for source in sources]
        try:
            _harvest_entries(setup, entries, report)
            break
        except CatalogRestored:
            with collecting_errors(report.errors), Store(setup.folder) as store:
                _note_restore(store, report.source, entries, gives_up=not attempts_left)
            if report.errors:
                break
        finally:
            for entry in entries:
                report.counts.update(entry.counts)
    for archive in {each for source in sources for each in setup.archives_of(source)}:
        archive.end_source(report.source, is_complete=not report.errors)
    return report


def _note_restore(store: Store, url: str, entries: Sequence[_EntryResult], *, gives_up: bool) -> None:
    catalogs.note_restore(store, store.source_id(url) or 0)
    if not gives_up:
        log.warning("%s: its catalog has gone back in time, as after a restore, so it is harvested in full", url)
        return
    error = (
        "its catalog keeps going back in time. If several servers answer at this address, they must share one catalog"
    )
    started = [entry for entry in entries if entry.run]
    for entry in started:
        entry.errors.append(error)
    _save_runs(store, started)
    raise ModoaiError(error)


def _harvest_entries(setup: Setup, entries: Sequence[_EntryResult], report: Report) -> None:
    """Harvests all entries of one URL, and then decides about their deletions together."""
    limits = frozenset(entry.source.max_deletions for entry in entries if entry.source.max_deletions)
    named_indexes = {job.index_prefix for entry in entries for job in entry.source.jobs}
    errors: list[str] = []
    with collecting_errors(errors), Store(setup.folder) as store:
        # These are read first, since new settings may remove lists.
        lists = store.checkpoint_keys_of_url(entries[0].source.url)
        indexes = IndexChoice(lists, named_indexes)
        for entry in entries:
            with collecting_errors(entry.errors):
                _harvest_entry(setup, store, entry, limits, indexes, report)
        harvests = [harvest for entry in entries for harvest in entry.harvests]
        # The error's numbers may reveal private records, so it goes to a private entry if there is one.
        with collecting_errors(max(entries, key=lambda entry: entry.is_private).errors):
            deletions.apply_or_refuse(store, [harvest for harvest in harvests if harvest.defers_deletions], limits)
        if not any(entry.errors for entry in entries):
            pending.clear_sizes(store, [harvest.key for harvest in harvests if harvest.key.output != URLS])
        _save_runs(store, entries)
        _warn_of_anonymous_records(store, report.source, entries)
    report.errors = list(dict.fromkeys([*(error for entry in entries for error in entry.errors), *errors]))


def _harvest_entry(
    setup: Setup,
    store: Store,
    entry: _EntryResult,
    limits: Iterable[DeletionLimit],
    indexes: IndexChoice,
    report: Report,
) -> None:
    source = entry.source
    private = bool(source.options.login)
    # A source is stored only after it has answered, so that a mistyped URL is not harvested for ever.
    if known := store.source_id(source.url):
        entry.run = store.start_run(known, private=private)
        report.retired += _apply_settings(store, known, source)  # This must happen even if the source does not answer.
    if source.refusal:
        raise ModoaiError(source.refusal)
    with closing(Session(source.url, source.options)) as session:
        try:
            robots = RobotsCache(session.connection)
            found = _identify(store, known, source, session, robots)
            report.source = found.url if isinstance(found, Website) else session.url
            source_id = store.add_source(report.source, found.name, source.from_registry)
            entry.run = entry.run or store.start_run(source_id, private=private)
            if not known:
                report.retired += _apply_settings(store, source_id, source)
            archives = setup.archives_of(source)
            archived_source = ArchivedSource(source_id, report.source, source.options.login)
            for archive in archives:
                archive.begin_source(archive.manifest(store), archived_source)
            if any(limit.is_percentage for limit in limits):
                pending.save_sizes(store, source_id, [archive.manifest(store) for archive in archives])
            identity = None if isinstance(found, Website) else found
            list_basis = basis.basis_of(identity, source.options, store.id)
            run = SourceRun(
                store, entry.run, source_id, session.connection, list_basis, bool(limits), indexes, setup.progress
            )
            run.harvests, run.errors = entry.harvests, entry.errors
            plan = _plan(source, archives, setup.url_stream)
            if isinstance(found, Website):
                with collecting_errors(run.errors):
                    _harvest_website(run, found, robots, plan)
            else:
                _harvest_repository(run, session, found, plan)
            if any(harvest.has_ended for harvest in run.harvests):  # Otherwise the site may have asked us to stop.
                robots_txt.capture(store, archived_source, session.connection, archives)
        finally:
            report.repairs.update(session.repairs)


def _identify(
    store: Store, known: int | None, source: Source, session: Session, robots: RobotsCache
) -> Identity | Website:
    if not known:
        return session.identify() if source.from_registry else discovery.find(session, robots)
    if listing := settings.listing(store, known):
        return Website(source.url, listing)
    session.last_seen = _last_seen(store, known)
    return session.identify()


def _harvest_repository(run: SourceRun, session: Session, identity: Identity, plan: Plan) -> None:
    session.prefetches = identity.catalog_id is not None
    if catalogs.note_id(run.store, run.source_id, identity.catalog_id, run.id):
        log.warning("%s: its catalog is new, so it is harvested in full", session.url)
    session.last_seen = _last_seen(run.store, run.source_id)
    oai_harvest.harvest(run, session, identity, plan)


def _harvest_website(run: SourceRun, website: Website, robots: RobotsCache, plan: Plan) -> None:
    from modoai.harvester import web_harvest  # Loaded only where it is used, for a quick start.

    settings.set_listing(run.store, run.source_id, website.listing)
    web_harvest.harvest(run, website, robots, plan)


def _last_seen(store: Store, source_id: int) -> LastSeen:
    catalog = catalogs.get(store, source_id)
    return LastSeen(catalog.id, catalog.last_seen, partial(catalogs.save_last_seen, store, source_id))


def _apply_settings(store: Store, source_id: int, source: Source) -> int:
    """Applies the sources file's settings to the store. Returns how many variants of records were retired."""
    if source.labels is not None:
        store.describe_source(source_id, source.labels, source.public)
    if source.language is not None:
        store.set_language(source_id, source.language)
    settings.save(store, source_id, source.options.login, source.settings)
    if not source.views:
        return 0
    # If a `user` was removed by mistake, the protected records must not be lost.
    logins_too = any(view.login for view in source.views) or any(job.is_confirmed for job in source.jobs)
    return views.retire_others(store, source_id, source.views, logins_too=logins_too)


def _warn_of_anonymous_records(store: Store, url: str, entries: Sequence[_EntryResult]) -> None:
    """A login on the command line adds to what the store harvests. It does not replace the anonymous harvest."""
    has_anonymous_list = any(not key.user and key.output != URLS for key in store.checkpoint_keys_of_url(url))
    if has_anonymous_list and all(entry.is_private for entry in entries):
        log.warning(
            "%s: what was harvested from it without a login stays public."
            " To make it private, give the source a user in the file of --config",
            url,
        )


def _save_runs(store: Store, entries: Sequence[_EntryResult]) -> None:
    """Saves the result of each entry's run. Entries share their errors, but a public run never gets a private one's."""
    with store.transaction():
        store.remove_unanswered(entries[0].source.url)
        for entry in entries:
            errors = (error for each in entries if each.is_private == entry.is_private for error in each.errors)
            error = "; ".join(dict.fromkeys(errors))
            if entry.run:
                store.finish_run(entry.run, error or None)
            else:
                store.save_unanswered(entry.source.url, error, private=entry.is_private)


def _plan(source: Source, archives: Sequence[Archive], url_stream: TextIO | None) -> Plan:
    """Returns each job with the places that it goes to.

    An archive takes DIDL packages, under the prefix that a job names or else `oai_didl`. Other formats go only to the
    store.
    """
    jobs = source.jobs
    if url_stream:
        return [(replace(job, index_prefix=NO_INDEX), [url_stream]) for job in jobs]
    if not archives:
        return [(job, [None]) for job in jobs]
    named = [job for job in jobs if "didl" in (job.prefix or "").lower()]
    for_store = [job for job in jobs if job not in named and (job.prefix or job.index_prefix)]
    packages: dict[HarvestJob, list[Destination]] = {}
    for archive in archives:
        for job in named or dict.fromkeys(map(_for_packages, source.archive_jobs.get(archive.path) or jobs)):
            packages.setdefault(job, []).append(archive)
    return [*((job, [None]) for job in for_store), *packages.items()]


def _for_packages(job: HarvestJob) -> HarvestJob:
    """Two jobs for the same list come out equal, so that their archives share one download."""
    return replace(job, prefix="oai_didl", index_prefix=None, is_recurring=job.has_checkpoint)
