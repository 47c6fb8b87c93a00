"""The engines, each loaded only when it is used."""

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
    return name not in NAMES


def checked(name: str) -> str:
    return str(Cluster.read(name)) if is_shared(name) else name


def open_shared(url: str, *, create: bool = False) -> "OpenSearchEngine":
    try:
        from modoai.search.engines.opensearch import OpenSearchEngine
    except ImportError:
        raise ModoaiError("OpenSearch needs opensearch-py: run `pip install 'modoai[opensearch]'`") from None
    return OpenSearchEngine(Cluster.read(url), create=create)


def open_engine(name: str, folder: Path) -> "Engine":
    """The index in `folder`, which is made if the folder is empty."""
    if name == "whoosh":
        engine: Engine = whoosh_import(f"{__name__}.whoosh").WhooshEngine(folder)
        return engine
    try:
        from modoai.search.engines.tantivy import TantivyEngine
    except ImportError:
        raise ModoaiError("tantivy is not installed: run `pip install tantivy`, or use --engine whoosh") from None
    return TantivyEngine(folder)


def whoosh_import(module: str) -> ModuleType:
    """Whoosh's source draws warnings from newer Pythons, about which our users can do nothing."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return import_module(module)
