"""How soon an entry reaches every node, and how a new node's time to catch up grows with the chain."""

import json
import statistics
import subprocess
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from itertools import count
from pathlib import Path

import urllib3

from benchmarks import sites, stub_repository
from benchmarks.measure import Row, duration, seconds, side_by_side, slower
from modoai.registry import blocks, client, key
from modoai.registry.blocks import Block, Transaction
from modoai.registry.gossip import Contacts
from modoai.registry.state.chain import Chain

NODES, ENTRIES = 5, 15


def run(scratch: Path) -> Iterator[Row]:
    for difficulty in (8, 20):
        with ExitStack() as stack:
            file, nodes = new_key(scratch, difficulty), list[str]()
            repository = stack.enter_context(
                stub_repository.answering(stub_repository.papers(0, lambda number: ("", "")))
            )
            for number in range(NODES):
                nodes.append(stack.enter_context(node(file, scratch / f"node{number}", *nodes[:1])))
            times = [
                seconds(partial(submit_and_wait, f"{repository}/{n}", nodes[n % NODES], nodes))
                for n in range(ENTRIES + NODES)
            ]
        taken = f"median {duration(statistics.median(times[NODES:]))}, longest {duration(max(times[NODES:]))}"
        yield Row(f"An entry reaches {NODES} nodes, at {difficulty} bits", taken, "", "")

    network, new_nodes = key.load(file := new_key(scratch, 4)), count()

    def catch_up(peer: str, entries: int) -> None:
        (folder := scratch / f"new{next(new_nodes)}").mkdir()
        with Chain(network, folder) as chain:
            client.sync_with_peer(chain, peer, Contacts(), allow_private=True)
            assert chain.count() == entries

    with (
        node(file, state_with_entries(network, scratch, 1000)) as short,
        node(file, state_with_entries(network, scratch, 10_000)) as long,
    ):
        large, small = side_by_side(partial(catch_up, long, 10_000), partial(catch_up, short, 1000), rounds=3)
    yield slower("A new node's catch-up on 10,000 entries", large, "on 1,000", small, 12)


def new_key(scratch: Path, difficulty: int) -> Path:
    (file := scratch / f"{difficulty}.torrent").write_bytes(key.make("bench", "udp://127.0.0.1:1", difficulty))
    return file


def state_with_entries(network: key.Key, scratch: Path, entries: int) -> Path:
    run, previous = [], network.genesis.hash
    for number in range(entries):
        block = Block(previous, [Transaction(f"http://127.0.0.1:1/site{number}/modoai", "2024-01-01T00:00:00Z")])
        run.append(replace(block, nonce=blocks.solve(block.hash_prefix, network.difficulty, range(2**60))))
        previous = run[-1].hash
    (folder := scratch / f"chain{entries}").mkdir()
    with Chain(network, folder) as chain:
        chain.receive(run)
    return folder


@contextmanager
def node(file: Path, state: Path, *peers: str) -> Iterator[str]:
    flags = ["--state", state, "--port", "0", "--allow-private", *(f"--peer={peer}" for peer in peers)]
    with subprocess.Popen(
        [*sites.MODOAI, "registry", "run", file, *flags], stderr=subprocess.PIPE, text=True
    ) as process:
        try:
            yield process.stderr.readline().split()[-1].rstrip("/")
        finally:
            process.terminate()


def submit_and_wait(url: str, first: str, nodes: list[str]) -> None:
    assert urllib3.request("POST", f"{first}/urls", fields={"baseURL": url}).status == 200
    for each in nodes:
        while url not in [entry["baseURL"] for entry in json.loads(urllib3.request("GET", f"{each}/urls.json").data)]:
            time.sleep(0.02)
