"""Gets a network's list of repositories for a harvester."""

from contextlib import closing, suppress
from pathlib import Path

from modoai.exceptions import ModoaiError
from modoai.harvester.http.connection import Connection
from modoai.harvester.http.options import Options
from modoai.harvester.http.responses import status_error
from modoai.registry import blocks, client, key, tracker, urls
from modoai.registry.gossip import Contacts
from modoai.registry.state.chain import Chain

MAX_LIST_BYTES = 200_000_000
ANSWERS_WANTED = 3
PEERS_TRIED = 15


def fetch(registry: str, options: Options, allow_private: bool) -> list[str]:
    """Returns the base URLs. `registry` is the URL of a trusted node, or the path of the network's key file."""
    return _from_network(Path(registry), allow_private) if "://" not in registry else _from_node(registry, options)


def _from_node(node: str, options: Options) -> list[str]:
    url = node.rstrip("/").removesuffix("/urls") + "/urls"
    with closing(Connection(url, options)) as connection, connection.get(url, encoding="gzip") as response:
        if response.status != 200:
            raise status_error(response)
        root = blocks.parse_xml(response.read(MAX_LIST_BYTES, decode_content=True))
    if root.tag != "BaseURLs":
        raise ModoaiError("its answer is no list of base URLs")
    found = []
    for entry in root.iterfind("baseURL"):
        with suppress(ValueError):
            found.append(urls.canonical(entry.text or ""))
    return found


def _from_network(path: Path, allow_private: bool) -> list[str]:
    """Asks a few peers, verifies their chains from the genesis block, and returns the URLs of the best chain."""
    answered = 0
    reason = "the tracker knows no node"
    with Chain(key.load(path), None) as chain:
        for peer in tracker.ask(chain.key, chain.node, allow_private).peers[:PEERS_TRIED]:
            try:
                client.sync_with_peer(chain, peer, Contacts(), allow_private)
            except ModoaiError as error:
                reason = f"{peer}: {error}"
            else:
                if (answered := answered + 1) == ANSWERS_WANTED:
                    break
        if not answered:
            raise ModoaiError(reason)
        return [entry.url for entry in chain.entries()]
