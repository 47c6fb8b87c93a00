"""Chooses the sources for `modoai harvest`: from the command line, a sources file, a registry or the store."""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from dataclasses import replace
from pathlib import Path

from modoai.cli import logins, sources_file, terminal
from modoai.cli.sources_file import Defaults
from modoai.exceptions import ModoaiError, UsageError
from modoai.harvester.archive.kinds import KINDS
from modoai.harvester.deletion_limit import DeletionLimit
from modoai.harvester.http.options import BY_HEADERS
from modoai.harvester.job import DEFAULT_PREFIX, HarvestJob
from modoai.harvester.source import Source
from modoai.harvester.store import manifest, settings
from modoai.harvester.store.store import FILE_NAME, CheckpointKey, Store
from modoai.harvester.store.views import View


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "url", nargs="*", metavar="URL", help="a repository, a site, a sitemap or a feed (default: all in the store)"
    )
    parser.add_argument("--config", metavar="FILE", type=Path, help="a TOML file of sources and settings")
    parser.add_argument("--format", metavar="PREFIX", help="the metadata format, or `none` (default: oai_dc)")
    parser.add_argument(
        "--index",
        metavar="PREFIX",
        help="the index format, or `none` (default: as before; for a new source, text if offered)",
    )
    parser.add_argument("--set", metavar="SET", help="only this set")
    parser.add_argument("--from", dest="start", metavar="DATE", help="changes since; moves no checkpoint")
    parser.add_argument("--until", dest="end", metavar="DATE", help="changes up to; moves no checkpoint")
    parser.add_argument("--language", metavar="LANGUAGE", help="the language of records that state none, such as de")
    logins.configure(parser)
    parser.add_argument(
        "--registry", metavar="URL", help="also the sources that this node, or this key file's network, lists"
    )
    parser.add_argument("--allow-private", action="store_true", help="let a registry's sources have private addresses")
    parser.add_argument("--reconcile", action="store_true", help="also find deletions, by comparing all identifiers")
    parser.add_argument(
        "--max-deletions",
        metavar="N",
        type=_deletion_limit,
        help="delete nothing if a source would lose more than N records, or more than P%% of them",
    )


def _deletion_limit(text: str) -> DeletionLimit:
    try:
        return DeletionLimit.parse(text)
    except ValueError as error:
        raise ArgumentTypeError(str(error)) from None


def read(arguments: Namespace) -> list[Source]:
    """Returns the sources to harvest. Flags override the sources file and what the store remembers."""
    defaults, listed = sources_file.read(arguments.config)
    if arguments.url:
        sources = _named_sources(arguments, defaults, listed)
    else:
        sources = listed or _sources_in_store(arguments.store, defaults)
        if arguments.user and len({source.url for source in sources}) > 1:
            # The password must not go to a host that it was not meant for.
            sources = [source for source in sources if source.options.user == arguments.user]
            if not sources:
                raise UsageError(f"no source has the user {arguments.user} yet: give the URL that the login is for")
    if arguments.registry:
        if arguments.user and not arguments.url:
            raise UsageError("with --registry, give the URL that --user is for")
        sources += _sources_in_registry(arguments, defaults, sources)
    elif not sources:
        raise UsageError(f"{arguments.store} knows no sources yet: give a repository's URL, or [[sources]] in --config")
    sources_file.check_period(arguments.start, arguments.end, "--from and --until")
    sources_file.check_language(arguments.language, "--language")
    sources = [
        replace(
            _with_credentials(source, arguments),
            jobs=_all_with_flags(source.jobs, arguments),
            archive_jobs={path: _all_with_flags(jobs, arguments) for path, jobs in source.archive_jobs.items()},
            max_deletions=arguments.max_deletions or source.max_deletions,
            language=source.language if arguments.language is None else arguments.language,
        )
        for source in sources
    ]
    if arguments.user and not listed and all(source.refusal for source in sources):
        raise UsageError(sources[0].refusal)
    return _with_views(sources, listed)


def _named_sources(arguments: Namespace, defaults: Defaults, listed: list[Source]) -> list[Source]:
    """Returns the entries of the file for each URL on the command line, or else a source with its known settings."""
    known = _sources_in_store(arguments.store, Defaults())
    # A URL names the same known source with or without a final slash.
    spellings = {source.url.rstrip("/"): source.url for source in (*known, *listed)}
    remembered = {source.url: source for source in known if source.options.user == arguments.user}
    entries: dict[str, list[Source]] = {}
    for source in listed:
        entries.setdefault(source.url, []).append(source)
    urls = dict.fromkeys(
        spellings.setdefault(url.rstrip("/"), url) for url in map(sources_file.base_url, arguments.url)
    )
    return [
        each
        for url in urls
        for each in entries.get(url) or [_unlisted_source(url, defaults, remembered.get(url), arguments)]
    ]


def _unlisted_source(url: str, defaults: Defaults, known: Source | None, arguments: Namespace) -> Source:
    """Returns the source for a URL that the sources file lacks.

    The flag of an archive adds no list for the store. An archive that the store only remembers does not prevent one.
    """
    source = defaults.source(url, known.settings if known else {})
    if not (known and known.archives):
        return source
    named = {path.resolve() for kind in KINDS if (path := getattr(arguments, kind))}
    jobs = known.jobs if named else tuple(replace(job, prefix=job.prefix or DEFAULT_PREFIX) for job in source.jobs)
    archive_jobs = {path: each for path, each in known.archive_jobs.items() if path not in named}
    return replace(source, jobs=jobs, archive_jobs=archive_jobs)


def _with_credentials(source: Source, arguments: Namespace) -> Source:
    """Adds the login to a source. A source from a registry gets no login and none of the configured headers."""
    if source.from_registry:
        return replace(source, options=replace(source.options, headers={}, public_only=not arguments.allow_private))
    return logins.with_login(source, arguments.user)


def _with_views(sources: list[Source], listed: list[Source]) -> list[Source]:
    """Sets `views` for each source in the file: the logins and sets of the file, and those of this run."""
    views: dict[str, set[View]] = {source.url: set() for source in listed}
    for source in (*listed, *sources):
        if source.url in views:
            views[source.url].update(View(source.options.login, job.set_spec or "") for job in source.jobs)
    return [replace(source, views=frozenset(views.get(source.url, ()))) for source in sources]


def _sources_in_registry(arguments: Namespace, defaults: Defaults, chosen: list[Source]) -> list[Source]:
    """Returns the registry's sources that are not in `chosen`.

    A source that the user has removed is not added again.
    """
    from modoai.registry import repository_list

    known = [source for source in _sources_in_store(arguments.store, defaults) if source.from_registry]
    try:
        options = replace(defaults.source(arguments.registry).options, headers={})
        urls = repository_list.fetch(arguments.registry, options, arguments.allow_private)
    except UsageError:
        raise
    except ModoaiError as error:
        if not known and not chosen:
            raise ModoaiError(f"the registry {arguments.registry} cannot be read: {error}") from None
        terminal.print_error(f"the registry cannot be read, so only the known sources are harvested: {error}")
        urls = []
    taken = {source.url.rstrip("/") for source in chosen}
    known = [source for source in known if source.url.rstrip("/") not in taken]
    if (arguments.store / FILE_NAME).exists():
        with Store(arguments.store) as store:
            taken |= {url.rstrip("/") for url in store.source_urls(removed_too=True)}
    return known + [replace(defaults.source(url), from_registry=True) for url in urls if url.rstrip("/") not in taken]


def _sources_in_store(folder: Path, defaults: Defaults) -> list[Source]:
    if not (folder / FILE_NAME).exists():
        return []
    sources = []
    with Store(folder) as store:
        remembered = settings.of_all_sources(store)
        for url in store.source_urls():
            keys = store.checkpoint_keys_of_url(url)
            store_keys = [key for key in keys if not key.output]
            for user in dict.fromkeys(key.user for key in store_keys or keys) or [""]:
                source = defaults.source(url, remembered.get((url, user), {}))
                archive_jobs = {
                    path: _jobs(source, user, manifest.checkpoint_keys(store, url, kind, path))
                    for kind, path in source.archives.items()
                }
                source = replace(
                    source,
                    jobs=_jobs(source, user, store_keys) or source.jobs,
                    archive_jobs=archive_jobs,
                    options=replace(source.options, user=user or None),
                    from_registry=store.from_registry(url),
                )
                if user == BY_HEADERS:
                    reason = "its credentials are in headers, so it needs its entry in the file of --config"
                    source = replace(source, refusal=reason)
                sources.append(source)
    return sources


def _jobs(source: Source, user: str, keys: list[CheckpointKey]) -> tuple[HarvestJob, ...]:
    reconcile = source.jobs[0].reconcile
    return tuple(replace(HarvestJob.from_key(key), reconcile=reconcile) for key in keys if key.user == user)


def _all_with_flags(jobs: tuple[HarvestJob, ...], arguments: Namespace) -> tuple[HarvestJob, ...]:
    return tuple(dict.fromkeys(_with_flags(job, arguments) for job in jobs))


def _with_flags(job: HarvestJob, arguments: Namespace) -> HarvestJob:
    if arguments.format and arguments.format != job.prefix:
        job = replace(job, prefix=arguments.format, index_prefix=None)
    if arguments.start or arguments.end:
        job = replace(job, start=arguments.start, end=arguments.end, is_recurring=False)
    return replace(
        job,
        index_prefix=arguments.index or job.index_prefix,
        set_spec=arguments.set or job.set_spec,
        reconcile=arguments.reconcile or job.reconcile,
        is_confirmed=arguments.reconcile,
    )
