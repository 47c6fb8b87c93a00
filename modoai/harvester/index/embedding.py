"""Keeps a store's vectors up to date with the store. It needs the `semantic` extra."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor

from modoai.harvester.index import sync
from modoai.harvester.index.documents import to_document
from modoai.harvester.store.store import Store
from modoai.harvester.store.stored_record import StoredRecord
from modoai.search import fields, semantic
from modoai.search.engine import Removal
from modoai.search.semantic import passages, vector_file
from modoai.search.semantic.model import Model
from modoai.search.semantic.vector_file import RecordPassages, State

BATCH = 64
"""The records that are saved together. A run that is killed loses the work on at most this many."""


def update(store: Store, model: Model, progress: Callable[[int, int], object], *, rebuild: bool = False) -> None:
    """Embeds the records that have changed. A passage that has a vector is not embedded again, even with `rebuild`.

    `progress` gets the number of records that are done, and the number that were added to the work.
    """
    basis = f"{store.id} {sync.FORMAT}"
    with vector_file.opened(semantic.folder_in(store.folder), writing=True) as file:
        state = file.state
        if rebuild or (state.model, state.basis) != (model.fingerprint, basis) or state.change > store.change:
            file.restart(State(model.fingerprint, model.unrelated_similarity(), basis, 0))
        position = file.state.change
        changes = store.change_numbers(position)
        progress(0, len(changes))
        with ThreadPoolExecutor(os.cpu_count()) as threads:
            for start in range(0, len(changes), BATCH):
                batch = changes[start : start + BATCH]
                records, texts = _passages(store.changed_records(position, batch[-1]), store.id, model)
                new = {digest: text for digest, text in texts.items() if not file.has_vector(digest)}
                position = batch[-1]
                vectors, reported = {}, 0
                for digest, vector in zip(new, threads.map(model.embed_passage, new.values()), strict=True):
                    vectors[digest] = vector
                    done = len(batch) * len(vectors) // len(new)
                    progress(done - reported, 0)
                    reported = done
                file.save(records, vectors, position)
                progress(len(batch) - reported, 0)
        version_file, version = semantic.version_file(store.folder), repr(file.state)
        if changes or not version_file.exists() or version_file.read_text() != version:
            file.remove_unused_vectors()
            version_file.write_text(version)


def _passages(
    records: Iterable[StoredRecord], store_id: str, model: Model
) -> tuple[list[RecordPassages], dict[str, str]]:
    """Returns the passages of each record as digests, and the text for each digest.

    The texts come from the index's document, which has only public text if the record is public.
    """
    listed = []
    texts: dict[str, str] = {}
    for record in records:
        document = to_document(record, store_id)
        if isinstance(document, Removal):
            listed.append(RecordPassages(document.key))
            continue
        own = {fields.digest(text): text for text in passages.of_document(document) if model.can_read(text)}
        listed.append(RecordPassages(document.key, document.duplicate_keys.id, bool(record.public_variants), [*own]))
        texts |= own
    return listed, texts
