"""Turn any folder that a WSGI site serves into an OAI-PMH repository, and harvest such repositories."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from modoai.harvester.oai.client import Client
    from modoai.portal.app import Portal
    from modoai.provider.web.middleware import ModOAI
    from modoai.registry.app import Registry
    from modoai.store_reader import StoreReader as Store

__all__ = ["Client", "ModOAI", "Portal", "Registry", "Store"]
__version__ = "0.1.0"

# Each is loaded on first use, so that a site pays nothing for the harvester, nor a harvester for the site.
_HOMES = {
    "Client": ("modoai.harvester.oai.client", "Client"),
    "ModOAI": ("modoai.provider.web.middleware", "ModOAI"),
    "Portal": ("modoai.portal.app", "Portal"),
    "Registry": ("modoai.registry.app", "Registry"),
    "Store": ("modoai.store_reader", "StoreReader"),
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'modoai' has no attribute {name!r}")
    module, attribute = _HOMES[name]
    return getattr(import_module(module), attribute)
