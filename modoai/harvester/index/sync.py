"""Keeps a store's index up to date with the store."""

import json
import os
import shutil
import tempfile
import weakref
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import NamedTuple

from modoai.exceptions import ModoaiError
from modoai.harvester.index import site_names, workers
from modoai.harvester.index.documents import to_document
from modoai.harvester.index.workers import RecordConverter
from modoai.harvester.store.store import Store
from modoai.harvester.store.stored_record import StoredRecord
from modoai.locks import lock
from modoai.logs import log
from modoai.search import engines
from modoai.search.engine import EncodedDocument, Engine, IndexDocument, Removal

FORMAT = 4
"""The version of the index's fields and of the analysis of words. An older index is built again."""
BATCH = 50_000

SiteNames = dict[str, list[str]]
"""What each source, by its URL, repeats in its titles."""


class IndexPosition(NamedTuple):
    """The last change that an index has.

    It is saved after the engine's commit, since applying a change twice is harmless.
    """

    format: int
    store: str
    place: str
    """The identity of a shared index, or "" for an index in the store's folder."""
    change: int


def open_index(
    store: Store,
    name: str,
    *,
    rebuild: bool = False,
    wait: bool = True,
    may_fork: bool = False,
    progress: Callable[[int], object] = lambda count: None,
) -> Engine:
    """Opens the index in the engine `name`, and first updates it if it is behind the store.

    Without `wait`, an index that is behind is returned as it is, because a harvest is probably updating it.
    With `may_fork`, a large update uses worker processes. That is safe only if no other thread is at work.
    """
    if store.is_read_only:
        return engines.open_shared(name) if engines.is_shared(name) else _open_temporary_index(store, name, progress)
    shared = engines.open_shared(name, create=True) if engines.is_shared(name) else None
    folder = _folder(store.folder, name)
    place = shared.identity if shared else ""
    position = None if rebuild else _read_position(folder, store, place)
    if position == store.change or (position is not None and not wait):
        return shared or engines.open_engine(name, folder)
    with lock(store.folder / "index.lock"):
        position = None if rebuild else _read_position(folder, store, place)
        if position is None:
            _remove_index(folder)
            folder.mkdir(parents=True)
            if shared:
                shared.remove_by_key_prefix(f"{store.id}-")
        engine = shared or engines.open_engine(name, folder)
        position = position or 0
        _write_position(folder, IndexPosition(FORMAT, store.id, place, position))
        with workers.started(store.change - position, may_fork=may_fork) as pool:
            names = _update_site_names(store, engine, pool, folder, position)
            while position < store.change:
                batch_end = min(position + BATCH, store.change)
                _apply(engine, pool, store.changed_records(position, batch_end), store.id, names, progress)
                position = batch_end
                _write_position(folder, IndexPosition(FORMAT, store.id, place, position))
        return engine


def _open_temporary_index(store: Store, name: str, progress: Callable[[int], object]) -> Engine:
    """Opens the index of a read-only store. An engine writes lock files, so it gets a temporary folder of symlinks."""
    folder = _folder(store.folder, name)
    temporary = Path(tempfile.mkdtemp(prefix="modoai-index-"))
    try:
        files = [file for file in folder.glob("*") if not file.name.lower().endswith("lock")]
        is_readable = all(os.access(file, os.R_OK) for file in files)
        position = _read_position(folder, store, "") if files and is_readable else None
        if position is not None:
            for file in files:
                # An engine never changes its segments, but it may rewrite its JSON files.
                if file.suffix == ".json":
                    shutil.copyfile(file, temporary / file.name)
                else:
                    (temporary / file.name).symlink_to(file.absolute())
        engine = engines.open_engine(name, temporary)
        if (position or 0) < store.change:
            log.warning(
                "%s is read-only, and its index is behind or cannot be read, so a temporary one is made."
                " To save that time, run `modoai reindex` as the store's owner",
                store.folder,
            )
            names = _update_site_names(store, engine, RecordConverter(), temporary, position or 0)
            _apply(
                engine, RecordConverter(), store.changed_records(position or 0, store.change), store.id, names, progress
            )
    except BaseException:
        shutil.rmtree(temporary, ignore_errors=True)
        raise
    weakref.finalize(engine, shutil.rmtree, temporary, ignore_errors=True)
    return engine


def update_in_subprocess(store: Store, name: str) -> None:
    """Updates the index in a child process.

    Use it in a process that will fork, and so must not start an engine's threads.
    """
    if store.is_read_only:
        return
    if engines.is_shared(name) or _read_position(_folder(store.folder, name), store, "") != store.change:
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            pool.submit(_update, store.folder, name).result()


def _update(folder: Path, name: str) -> None:
    with Store(folder) as store:
        open_index(store, name, may_fork=True)


def version(store_folder: Path, name: str) -> object:
    """Returns a value that changes whenever the index changes."""
    try:
        status = _position_file(_folder(store_folder, name)).stat()
    except FileNotFoundError:
        # A missing index is about to be built, unless nobody can write here.
        return object() if os.access(store_folder, os.W_OK) else None
    return status.st_ino, status.st_mtime_ns


def _update_site_names(store: Store, engine: Engine, pool: RecordConverter, folder: Path, position: int) -> SiteNames:
    """Finds the names of the sources that have changed after `position`, and returns those of all sources.

    If a source's names are not the ones that its records were indexed with, those records are indexed again.
    """
    file = folder / "site-names.json"
    try:
        known: SiteNames = json.loads(file.read_text())
    except (FileNotFoundError, ValueError):
        known = {}
    names = dict(known)
    for url in store.changed_sources(position):
        names[url] = site_names.find(store.live_records(url, site_names.SAMPLE_RECORDS))
        if position and url in known and names[url] != known[url]:
            _apply(engine, pool, store.live_records(url), store.id, names, lambda count: None)
    if names != known:
        draft = file.with_suffix(".new")
        draft.write_text(json.dumps(names))
        draft.replace(file)
    return names


def _apply(
    engine: Engine,
    pool: RecordConverter,
    records: Iterator[StoredRecord],
    store_id: str,
    names: SiteNames,
    progress: Callable[[int], object],
) -> None:
    def changes() -> Iterator[EncodedDocument | Removal]:
        for change in pool.map(partial(_to_change, engine.encode, store_id, names), records):
            yield change
            progress(1)

    engine.apply(changes())


def _to_change(
    encode: Callable[[IndexDocument], EncodedDocument], store_id: str, names: SiteNames, record: StoredRecord
) -> EncodedDocument | Removal:
    document = to_document(record, store_id, names.get(record.source.url, ()))
    return document if isinstance(document, Removal) else encode(document)


def drop_other_indexes(store: Store, name: str) -> None:
    with lock(store.folder / "index.lock"):
        for folder in set((store.folder / "index").glob("*")) - {_folder(store.folder, name)}:
            _remove_index(folder)


def _remove_index(folder: Path) -> None:
    _position_file(folder).unlink(missing_ok=True)
    shutil.rmtree(folder, ignore_errors=True)


def _folder(store_folder: Path, name: str) -> Path:
    return store_folder / "index" / ("opensearch" if engines.is_shared(name) else name)


def _position_file(folder: Path) -> Path:
    return folder / "modoai.json"


def _read_position(folder: Path, store: Store, place: str) -> int | None:
    """Returns the last change that the index has, or None if there is no index that fits this store."""
    try:
        written = json.loads(_position_file(folder).read_text())
        if written["format"] > FORMAT:
            raise ModoaiError(
                f"{folder} has format {written['format']}, and this modoai reads up to {FORMAT}: upgrade modoai"
            )
        position = IndexPosition(**written)
    except (FileNotFoundError, ValueError, TypeError, KeyError):
        return None
    return position.change if position[:3] == (FORMAT, store.id, place) and position.change <= store.change else None


def _write_position(folder: Path, position: IndexPosition) -> None:
    draft = _position_file(folder).with_suffix(".new")
    draft.write_text(json.dumps(position._asdict()))
    for file in folder.glob("*.json"):
        # Tantivy ignores the umask for these files, so other users could not read them. Only their owner can change
        # that.
        with suppress(PermissionError):
            shutil.copymode(draft, file)
    draft.replace(_position_file(folder))
