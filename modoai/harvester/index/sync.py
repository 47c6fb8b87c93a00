"""Keeps a store's index level with the store."""

import json
import os
import shutil
import tempfile
import weakref
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from multiprocessing import get_context
from pathlib import Path
from typing import NamedTuple

from modoai.exceptions import ModoaiError
from modoai.harvester.index.documents import to_document
from modoai.harvester.store.store import Store
from modoai.harvester.store.stored_record import StoredRecord
from modoai.locks import lock
from modoai.logs import log
from modoai.search import engines
from modoai.search.engine import Engine, IndexDocument, Removal

FORMAT = 2
"""Covers the engines' fields and the analysis of words. An older index is simply built again."""
BATCH = 50_000


class IndexPosition(NamedTuple):
    """How far an index has got. It is written after the engine's commit, and applying a change twice is harmless."""

    format: int
    store: str
    place: str
    """Which index it is, if it is elsewhere."""
    change: int


def open_index(
    store: Store,
    name: str,
    *,
    rebuild: bool = False,
    wait: bool = True,
    progress: Callable[[int], object] = lambda count: None,
) -> Engine:
    """The index in the engine `name`, first brought up to date if it is behind.

    Without `wait`, one that is behind is taken as it is, since a harvest is most likely at work on it.
    """
    if store.is_read_only:
        return engines.open_shared(name) if engines.is_shared(name) else _open_temporary_index(store, name, progress)
    shared = engines.open_shared(name, create=True) if engines.is_shared(name) else None
    folder, place = _folder(store.folder, name), shared.identity if shared else ""
    level = None if rebuild else _level(folder, store, place)
    if level == store.change or (level is not None and not wait):
        return shared or engines.open_engine(name, folder)
    with lock(store.folder / "index.lock"):
        level = None if rebuild else _level(folder, store, place)
        if level is None:
            _drop(folder)
            folder.mkdir(parents=True)
            if shared:
                shared.remove_by_key_prefix(f"{store.id}-")
        engine = shared or engines.open_engine(name, folder)
        _write_level(folder, IndexPosition(FORMAT, store.id, place, level := level or 0))
        while level < store.change:
            goal = min(level + BATCH, store.change)
            engine.apply(_changes(store.changed_records(level, goal), store.id, progress))
            _write_level(folder, IndexPosition(FORMAT, store.id, place, level := goal))
        return engine


def _open_temporary_index(store: Store, name: str, progress: Callable[[int], object]) -> Engine:
    """The index of a read-only store. An engine needs a folder for its locks, so it gets a temporary one with links."""
    folder, temporary = _folder(store.folder, name), Path(tempfile.mkdtemp(prefix="modoai-index-"))
    try:
        files = [file for file in folder.glob("*") if not file.name.lower().endswith("lock")]
        is_readable = all(os.access(file, os.R_OK) for file in files)
        level = _level(folder, store, "") if files and is_readable else None
        if level is not None:
            for file in files:
                # An engine never changes its segments, but it may rewrite its JSON files.
                if file.suffix == ".json":
                    shutil.copyfile(file, temporary / file.name)
                else:
                    (temporary / file.name).symlink_to(file.absolute())
        engine = engines.open_engine(name, temporary)
        if (level or 0) < store.change:
            log.warning(
                "%s is read-only, and its index is behind or cannot be read, so a temporary one is made."
                " To save that time, run `modoai reindex` as the store's owner",
                store.folder,
            )
            engine.apply(_changes(store.changed_records(level or 0, store.change), store.id, progress))
    except BaseException:
        shutil.rmtree(temporary, ignore_errors=True)
        raise
    weakref.finalize(engine, shutil.rmtree, temporary, ignore_errors=True)
    return engine


def catch_up_apart(store: Store, name: str) -> None:
    """In a process of its own, for one that is going to fork and so must not have started an engine's threads."""
    if store.is_read_only:
        return
    if engines.is_shared(name) or _level(_folder(store.folder, name), store, "") != store.change:
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            pool.submit(_catch_up, store.folder, name).result()


def _catch_up(folder: Path, name: str) -> None:
    with Store(folder) as store:
        open_index(store, name)


def version(store_folder: Path, name: str) -> object:
    """Differs once the index has changed."""
    try:
        status = _marker(_folder(store_folder, name)).stat()
    except FileNotFoundError:
        # A missing index is about to be built, unless nobody can write here.
        return object() if os.access(store_folder, os.W_OK) else None
    return status.st_ino, status.st_mtime_ns


def _changes(
    records: Iterator[StoredRecord], store_id: str, progress: Callable[[int], object]
) -> Iterator[IndexDocument | Removal]:
    for record in records:
        yield to_document(record, store_id)
        progress(1)


def drop_other_indexes(store: Store, name: str) -> None:
    with lock(store.folder / "index.lock"):
        for folder in set((store.folder / "index").glob("*")) - {_folder(store.folder, name)}:
            _drop(folder)


def _drop(folder: Path) -> None:
    _marker(folder).unlink(missing_ok=True)
    shutil.rmtree(folder, ignore_errors=True)


def _folder(store_folder: Path, name: str) -> Path:
    return store_folder / "index" / ("opensearch" if engines.is_shared(name) else name)


def _marker(folder: Path) -> Path:
    return folder / "modoai.json"


def _level(folder: Path, store: Store, place: str) -> int | None:
    """None if there is no index here that this store can go on with."""
    try:
        written = json.loads(_marker(folder).read_text())
        if written["format"] > FORMAT:
            raise ModoaiError(
                f"{folder} has format {written['format']}, and this modoai reads up to {FORMAT}: upgrade modoai"
            )
        level = IndexPosition(**written)
    except (FileNotFoundError, ValueError, TypeError, KeyError):
        return None
    return level.change if level[:3] == (FORMAT, store.id, place) and level.change <= store.change else None


def _write_level(folder: Path, level: IndexPosition) -> None:
    draft = _marker(folder).with_suffix(".new")
    draft.write_text(json.dumps(level._asdict()))
    for file in folder.glob("*.json"):
        # Tantivy ignores the umask for these, which would shut out other users. Only a file's owner can mend that.
        with suppress(PermissionError):
            shutil.copymode(draft, file)
    draft.replace(_marker(folder))
