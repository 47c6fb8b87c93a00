"""Opens a search engine by name. An engine's module is imported only when that engine is used."""

import warnings
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING

from modoai.exceptions import ModoaiError
from modoai.search.engines.cluster import Cluster

if TYPE_CHECKING:
    from modoai.search.engine import Engine
    from modoai.search.engines.opensearch import OpenSearchEngine

NAMES = ("tantivy", "whoosh")


def is_shared(name: str) -> bool:
    """Returns True if the name is not that of an embedded engine, and so must be the URL of an OpenSearch index."""
    return name not in NAMES


def checked(name: str) -> str:
    """Returns the engine's name or URL in normal form. Raises UsageError if it is neither."""
    return str(Cluster.read(name)) if is_shared(name) else name


def open_shared(url: str, *, create: bool = False) -> "OpenSearchEngine":
    try:
        from modoai.search.engines.opensearch import OpenSearchEngine
    except ImportError:
        raise ModoaiError("OpenSearch needs opensearch-py: run `pip install 'modoai[opensearch]'`") from None
    return OpenSearchEngine(Cluster.read(url), create=create)


def open_engine(name: str, folder: Path) -> "Engine":
    """Opens the index in `folder`, or creates one if the folder is empty."""
    if name == "whoosh":
        engine: Engine = whoosh_import(f"{__name__}.whoosh").WhooshEngine(folder)
        return engine
    try:
        from modoai.search.engines.tantivy import TantivyEngine
    except ImportError:
        raise ModoaiError("tantivy is not installed: run `pip install tantivy`, or use --engine whoosh") from None
    return TantivyEngine(folder)


def whoosh_import(module: str) -> ModuleType:
    """Imports a module with warnings off. Whoosh causes warnings on newer Pythons, which our users cannot fix."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return import_module(module)
