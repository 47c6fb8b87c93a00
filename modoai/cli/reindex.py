"""`modoai reindex`: builds a store's index again."""

from argparse import ArgumentParser, Namespace

from modoai.cli import semantic_options, store_options, terminal
from modoai.harvester.index import sync
from modoai.harvester.store.store import Store
from modoai.search.query import EVERYTHING


def configure(parser: ArgumentParser) -> None:
    store_options.configure(parser, engine=True)
    semantic_options.configure(parser)


def run(arguments: Namespace) -> int:
    with Store(arguments.store) as store, store_options.exclusive_lock(store):
        is_model_usable = semantic_options.remember(store, semantic_options.chosen_model(store, arguments))
        store.engine = arguments.engine or store.engine
        with terminal.ProgressBar("Indexing", "records") as bar:
            engine = sync.open_index(store, store.engine, rebuild=True, progress=bar.advance)
        sync.drop_other_indexes(store, store.engine)
        if is_model_usable:
            semantic_options.embed(store, rebuild=True)
    print(f"{terminal.counted(engine.totals(EVERYTHING).documents, 'record')} in the index")
    return 0 if is_model_usable else 1
