"""`modoai reindex`: builds the index of a store or an archive again."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from modoai.cli import semantic_options, store_options, terminal, values
from modoai.exceptions import UsageError
from modoai.harvester.index import sync
from modoai.harvester.store.store import Store
from modoai.search.query import EVERYTHING


def configure(parser: ArgumentParser) -> None:
    store_options.configure(parser, engine=True, required=False)
    parser.add_argument("--archive", metavar="DIR", type=values.path, help="an archive, in place of a store")
    semantic_options.configure(parser)


def run(arguments: Namespace) -> int:
    if bool(arguments.store) == bool(arguments.archive):
        raise UsageError("give either --store DIR or --archive DIR")
    return _reindex_store(arguments) if arguments.store else _reindex_archive(arguments.archive)


def _reindex_archive(path: Path) -> int:
    from modoai.harvester.archive.versioned.folder import ArchiveFolder  # It needs an extra.

    print(f"{terminal.counted(ArchiveFolder.existing(path).rebuild_index(), 'record')} in the index")
    return 0


def _reindex_store(arguments: Namespace) -> int:
    with Store(arguments.store) as store, store_options.exclusive_lock(store):
        is_model_usable = semantic_options.remember(store, semantic_options.chosen_model(store, arguments))
        store.engine = arguments.engine or store.engine
        with terminal.ProgressBar("Indexing", "records") as bar:
            engine = sync.open_index(store, store.engine, rebuild=True, may_fork=True, progress=bar.advance)
        sync.drop_other_indexes(store, store.engine)
        if is_model_usable:
            semantic_options.embed(store, rebuild=True)
    print(f"{terminal.counted(engine.totals(EVERYTHING).documents, 'record')} in the index")
    return 0 if is_model_usable else 1
