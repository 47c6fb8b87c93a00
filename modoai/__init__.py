"""Turn any folder that a WSGI site serves into an OAI-PMH repository."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from modoai.provider.middleware import ModOAI

__all__ = ["ModOAI"]
__version__ = "0.1.0"


def __getattr__(name: str) -> object:
    # Loaded on first use, so that the harvester starts without the web stack.
    if name == "ModOAI":
        from modoai.provider.middleware import ModOAI

        return ModOAI
    raise AttributeError(f"module 'modoai' has no attribute {name!r}")
