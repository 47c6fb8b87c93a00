"""Harvests many sources in parallel, with one request at a time to each host."""

import queue
import sqlite3
import threading
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

from modoai.exceptions import ModoaiError
from modoai.harvester import basis, index_choice
from modoai.harvester.archive.archive import Archive
from modoai.harvester.deletion_limit import DeletionLimit, excess
from modoai.harvester.errors import CatalogRestored
from modoai.harvester.harvest import Harvest, Progress, SourceRun
from modoai.harvester.http.options import Options
from modoai.harvester.http.origins import origin
from modoai.harvester.job import NO_INDEX, HarvestJob
from modoai.harvester.oai import discovery
from modoai.harvester.oai.last_seen import LastSeen
from modoai.harvester.oai.session import Identity, Session
from modoai.harvester.oai.source import OaiSource
from modoai.harvester.outputs import URLS, Destination, open_output
from modoai.harvester.store import catalogs, pending, views
from modoai.harvester.store.store import CheckpointKey, Store
from modoai.harvester.store.views import View
from modoai.logs import log

MAX_HOSTS_AT_ONCE = 8
MAX_RESTORES = 3
"""A source fails if it says this often in one run that its catalog was restored."""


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
    missing_login: str | None = None
    """The reason why its credentials are not available. If it is set, the source fails without a request."""
    language: str | None = None
    """The language of records that state none. With None, the store keeps the one that it has."""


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
    harvests: list[list[Harvest]] = field(default_factory=list)
    """The harvests, in one list for each destination."""

    @property
    def is_private(self) -> bool:
        return bool(self.source.options.login) and not self.source.public

    @property
    def counts(self) -> Counter[str]:
        counts = Counter[str]()
        for group in self.harvests:
            # `|` takes the larger count, so a record that went to several destinations counts once.
            counts |= sum((harvest.output.counts for harvest in group), Counter())
        return counts


def harvest_all(
    folder: Path, sources: Sequence[Source], destinations: Sequence[Destination], progress: Progress
) -> Iterator[Report]:
    """Harvests the sources, and yields a report for each URL in the order given. A failure stops only its own URL."""
    by_host: dict[str, dict[str, list[Source]]] = {}
    for source in sources:
        _, host, port = origin(source.url)
        by_url = by_host.setdefault(host if port in (80, 443) else f"{host}:{port}", {})
        by_url.setdefault(source.url, []).append(source)
    waiting = iter(list(by_host.values()))
    results = {source.url: queue.SimpleQueue[Report | BaseException]() for source in sources}

    def work() -> None:
        for url, entries in (item for by_url in waiting for item in by_url.items()):
            try:
                results[url].put(_harvest_source(folder, entries, destinations, progress))
            except BaseException as error:
                results[url].put(error)

    # The threads are daemons, so that Ctrl-C does not wait for them. A store can be stopped at any moment.
    for _ in range(min(len(by_host), MAX_HOSTS_AT_ONCE)):
        threading.Thread(target=work, name="modoai-harvest", daemon=True).start()
    for result in results.values():
        if isinstance(report := result.get(), BaseException):
            raise report
        yield report


def _harvest_source(
    folder: Path, sources: Sequence[Source], destinations: Sequence[Destination], progress: Progress
) -> Report:
    """Harvests one URL. If its catalog turns out to be restored, all its entries start again."""
    report = Report(sources[0].url)
    for attempts_left in reversed(range(MAX_RESTORES)):
        entries = [_EntryResult(source) for source in sources]
        try:
            _harvest_entries(folder, entries, destinations, progress, report)
            break
        except CatalogRestored:
            with _collecting_errors(report.errors), Store(folder) as store:
                _note_restore(store, report.source, entries, gives_up=not attempts_left)
            if report.errors:
                break
        finally:
            for entry in entries:
                report.counts.update(entry.counts)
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


def _harvest_entries(
    folder: Path,
    entries: Sequence[_EntryResult],
    destinations: Sequence[Destination],
    progress: Progress,
    report: Report,
) -> None:
    """Harvests all entries of one URL, and then decides about their deletions together."""
    limits = frozenset(entry.source.max_deletions for entry in entries if entry.source.max_deletions)
    named_indexes = {job.index_prefix for entry in entries for job in entry.source.jobs}
    errors: list[str] = []
    with _collecting_errors(errors), Store(folder) as store:
        # These are read first, since new settings may remove lists.
        lists = store.checkpoint_keys_of_url(entries[0].source.url)
        indexes = index_choice.IndexChoice(lists, named_indexes)
        for entry in entries:
            with _collecting_errors(entry.errors):
                _harvest_entry(store, entry, limits, indexes, destinations, progress, report)
        harvests = [harvest for entry in entries for group in entry.harvests for harvest in group]
        # The error's numbers may reveal private records, so it goes to a private entry if there is one.
        with _collecting_errors(max(entries, key=lambda entry: entry.is_private).errors):
            _apply_or_refuse_deletions(store, [harvest for harvest in harvests if harvest.defers_deletions], limits)
        if not any(entry.errors for entry in entries):
            pending.clear_sizes(store, [harvest.key for harvest in harvests if harvest.key.output != URLS])
        _save_runs(store, entries)
        _warn_of_anonymous_records(store, report.source, entries)
    report.errors = list(dict.fromkeys([*(error for entry in entries for error in entry.errors), *errors]))


def _harvest_entry(
    store: Store,
    entry: _EntryResult,
    limits: frozenset[DeletionLimit],
    indexes: index_choice.IndexChoice,
    destinations: Sequence[Destination],
    progress: Progress,
    report: Report,
) -> None:
    source = entry.source
    private = bool(source.options.login)
    # A source is stored only after it has answered, so that a mistyped URL is not harvested for ever.
    if known := store.source_id(source.url):
        entry.run = store.start_run(known, private=private)
        report.retired += _apply_settings(store, known, source)  # This must happen even if the source does not answer.
    if source.missing_login:
        raise ModoaiError(source.missing_login)
    with closing(Session(source.url, source.options)) as session:
        try:
            if known:
                session.last_seen = _last_seen(store, known)
            identity = session.identify() if known or source.from_registry else discovery.identify(session)
            report.source = session.url
            session.prefetches = identity.catalog_id is not None
            source_id = store.add_source(session.url, identity.name, source.from_registry)
            entry.run = entry.run or store.start_run(source_id, private=private)
            if not known:
                report.retired += _apply_settings(store, source_id, source)
            if catalogs.note_id(store, source_id, identity.catalog_id, entry.run):
                log.warning("%s: its catalog is new, so it is harvested in full", session.url)
            session.last_seen = _last_seen(store, source_id)
            plan = list(_plan(source.jobs, destinations))
            if any(limit.is_percentage for limit in limits):
                for destination, _ in plan:
                    manifest = destination.manifest(store) if isinstance(destination, Archive) else None
                    pending.save_sizes(store, source_id, manifest)
            run = SourceRun(store, entry.run, basis.basis_of(identity, source.options, store.id), bool(limits))
            for destination, jobs in plan:
                entry.harvests.append([])
                for job in jobs:
                    with _collecting_errors(entry.errors):
                        harvest = _create_harvest(run, source_id, session, identity, job, destination, indexes)
                        entry.harvests[-1].append(harvest)
                        harvest.run(progress)
        finally:
            report.repairs.update(session.repairs)


def _last_seen(store: Store, source_id: int) -> LastSeen:
    catalog = catalogs.get(store, source_id)
    return LastSeen(catalog.id, catalog.last_seen, partial(catalogs.save_last_seen, store, source_id))


def _create_harvest(
    run: SourceRun,
    source_id: int,
    session: Session,
    identity: Identity,
    job: HarvestJob,
    destination: Destination,
    indexes: index_choice.IndexChoice,
) -> Harvest:
    login = session.connection.options.login
    if destination is None:
        job = indexes.keep_known_format(job, login, identity.index_prefixes)
    arguments = job.list_arguments(identity.index_prefixes)
    source = OaiSource(session, identity, arguments)
    key = CheckpointKey(
        source_id, arguments.prefix, arguments.index_prefix or "", job.set_spec or "", job.period, login
    )
    if destination is None and job.has_checkpoint:
        indexes.replace_other_formats(run.store, key)
    # An anonymous list cannot show what became of a record that needed a login.
    deletes_retired = bool(login) or job.trusts_login
    output = open_output(destination, run.store, key, run.id, source, deletes_retired=deletes_retired)
    return Harvest(run, job, source, output)


def _apply_settings(store: Store, source_id: int, source: Source) -> int:
    """Applies the sources file's settings to the store. Returns how many variants of records were retired."""
    if source.labels is not None:
        store.describe_source(source_id, source.labels, source.public)
    if source.language is not None:
        store.set_language(source_id, source.language)
    if not source.views:
        return 0
    # If a `user` was removed by mistake, the protected records must not be lost.
    logins_too = any(view.login for view in source.views) or any(job.trusts_login for job in source.jobs)
    return views.retire_others(store, source_id, source.views, logins_too=logins_too)


def _apply_or_refuse_deletions(store: Store, harvests: Sequence[Harvest], limits: Iterable[DeletionLimit]) -> None:
    """Applies all pending deletions of one source's harvests, or raises ModoaiError and applies none."""
    if any(harvest.pending for harvest in harvests):
        if refusal := _reason_not_to_delete(store, harvests, limits):
            for harvest in harvests:
                harvest.discard_deletions()
            raise ModoaiError(refusal)
        if not all(harvest.has_ended for harvest in harvests):
            raise ModoaiError("nothing is deleted until all of the source's lists have been read to their end")
    for harvest in harvests:
        harvest.apply_deletions()


def _reason_not_to_delete(store: Store, harvests: Sequence[Harvest], limits: Iterable[DeletionLimit]) -> str | None:
    if missing := max((len(harvest.pending) for harvest in harvests if harvest.doubts_login), default=0):
        return (
            f"the login or its password is new, and the list lacks {missing:,} of the records that are held here."
            " A wrong password may have been given the public view, so nothing is deleted."
            " Check the password; if it is right, run once with --reconcile"
        )
    for limit in sorted(limits):
        if too_many := excess(store, [harvest.key for harvest in harvests], limit):
            return (
                f"this run would delete {too_many}, and the limit is {limit}, so nothing is deleted."
                " Check the site; if the records are really gone, run once with a higher --max-deletions"
            )
    return None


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


def _plan(
    jobs: Sequence[HarvestJob], destinations: Sequence[Destination]
) -> Iterator[tuple[Destination, Iterable[HarvestJob]]]:
    """Yields each destination with its jobs.

    An archive takes DIDL packages, under the prefix that a job names or else `oai_didl`. Other formats go only to the
    store.
    """
    if not destinations:
        yield None, jobs
        return
    if not isinstance(destinations[0], Archive):
        yield destinations[0], [replace(job, index_prefix=NO_INDEX) for job in jobs]
        return
    named = [job for job in jobs if "didl" in (job.prefix or "").lower()]
    yield None, [job for job in jobs if job not in named and (job.prefix or job.index_prefix)]
    packages = named or dict.fromkeys(replace(job, prefix="oai_didl", index_prefix=None) for job in jobs)
    for destination in destinations:
        yield destination, packages


@contextmanager
def _collecting_errors(errors: list[str]) -> Iterator[None]:
    """Catches an expected error, and appends its message to `errors`."""
    try:
        yield
    except BrokenPipeError:
        raise
    except (ModoaiError, OSError, sqlite3.Error) as error:
        message = f"the store cannot be written: {error}" if isinstance(error, sqlite3.Error) else str(error)
        errors.append(message)
