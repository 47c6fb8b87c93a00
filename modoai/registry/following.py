"""A network's list, for a harvester: from a node that it trusts, or by the key file from any node."""

from contextlib import closing, suppress
from pathlib import Path

from modoai.exceptions import ModoaiError
from modoai.harvester.http.connection import Connection, Options, refusal
from modoai.registry import blocks, client, key, tracker, urls
from modoai.registry.chain import Chain
from modoai.registry.gossip import Card

MAX_LIST_BYTES = 200_000_000
PEERS_HEARD, PEERS_TRIED = 3, 15


def listed(registry: str, options: Options, allow_private: bool) -> list[str]:
    return _by_key(Path(registry), allow_private) if "://" not in registry else _from_node(registry, options)


def _from_node(node: str, options: Options) -> list[str]:
    url = node.rstrip("/").removesuffix("/urls") + "/urls"
    with closing(Connection(url, options)) as connection, connection.get(url, encoding="gzip") as response:
        if response.status != 200:
            raise refusal(response)
        root = blocks.parse_xml(response.read(MAX_LIST_BYTES, decode_content=True))
    if root.tag != "BaseURLs":
        raise ModoaiError("its answer is no list of base URLs")
    found = []
    for entry in root.iterfind("baseURL"):
        with suppress(ValueError):
            found.append(urls.canonical(entry.text or ""))
    return found


def _by_key(path: Path, allow_private: bool) -> list[str]:
    """The chain is verified from its genesis, and the best of a few peers' wins."""
    heard, reason = 0, "the tracker knows no node"
    with Chain(key.load(path), None) as chain:
        for peer in tracker.ask(chain.key, chain.node, allow_private).peers[:PEERS_TRIED]:
            try:
                client.converse(chain, peer, Card(), allow_private)
            except ModoaiError as fault:
                reason = f"{peer}: {fault}"
            else:
                if (heard := heard + 1) == PEERS_HEARD:
                    break
        if not heard:
            raise ModoaiError(reason)
        return [entry.url for entry in chain.entries()]
