"""The arguments and the steps by which `harvest` and `reindex` embed records."""

import shutil
from argparse import ArgumentParser, Namespace
from pathlib import Path

from modoai.cli import terminal
from modoai.exceptions import ModoaiError, UsageError
from modoai.harvester.store.store import Store
from modoai.search import engines, semantic


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("--semantic", action="store_true", help="also embed the records, for search by meaning")
    meaning = f"embed with this model on Hugging Face, or in this folder (default: {semantic.DEFAULT_MODEL})"
    parser.add_argument("--semantic-model", metavar="MODEL", help=meaning)
    parser.add_argument("--no-semantic", action="store_true", help="stop embedding, and delete the vectors")


def chosen_model(store: Store, arguments: Namespace) -> str:
    """Returns the model that the flags or the store name, or "" for none. Raises UsageError if it cannot be used."""
    name: str = arguments.semantic_model or ""
    if arguments.no_semantic:
        if arguments.semantic or name:
            raise UsageError("--no-semantic cannot go with --semantic or --semantic-model")
        return ""
    if name and (Path(name).is_dir() or name.startswith((".", "~"))):
        name = str(Path(name).expanduser().resolve())
    name = name or store.semantic_model or (semantic.DEFAULT_MODEL if arguments.semantic else "")
    if name:
        check_engine(arguments.engine or store.engine, "use --engine tantivy, or --no-semantic")
    return name


def check_engine(engine: str, advice: str) -> None:
    if engines.is_shared(engine):
        raise UsageError(f"search by meaning does not work with OpenSearch: {advice}")


def remember(store: Store, name: str) -> bool:
    """Makes `name` the store's model. If it cannot be loaded, prints why not and returns False.

    The next run then tries it again, unless it is a folder that does not exist, or another model has made vectors.
    """
    if not name:
        if store.semantic_model:
            shutil.rmtree(semantic.folder_in(store.folder), ignore_errors=True)
            store.semantic_model = ""
        return True
    try:
        with terminal.showing(f"Loading the model {name}"):
            with semantic.importing_extra():
                from modoai.search.semantic import model
            model.load(name).embed_query("a trial")
    except ModoaiError as error:
        is_missing_folder = Path(name).is_absolute() and not Path(name).is_dir()
        if not is_missing_folder and not semantic.folder_in(store.folder).exists():
            store.semantic_model = name
        advice = ". Each harvest tries it again, until you give --no-semantic" if store.semantic_model == name else ""
        terminal.print_error(f"{error}{advice}")
        return False
    store.semantic_model = name
    return True


def embed(store: Store, *, rebuild: bool = False) -> None:
    """Updates the vectors, if the store has a model."""
    if store.semantic_model:
        with semantic.importing_extra():
            from modoai.harvester.index import embedding
            from modoai.search.semantic import model
        with terminal.ProgressBar("Embedding", "records") as bar:
            embedding.update(store, model.load(store.semantic_model), bar.advance, rebuild=rebuild)
