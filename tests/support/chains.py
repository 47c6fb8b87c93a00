"""Keys, blocks and nodes for the registry's tests."""

from contextlib import contextmanager
from dataclasses import replace

import urllib3
from lxml import etree
from werkzeug.middleware.lint import LintMiddleware
from werkzeug.test import Client

from modoai import Registry
from modoai.registry import blocks, key
from modoai.registry.blocks import Block, Transaction
from modoai.registry.state.chain import Chain
from tests.support.servers import MODOAI, free_port, running

DATE = "2024-01-01T00:00:00Z"


def key_file(folder, name="net", difficulty=4, tracker=None):
    (file := folder / f"{name}.torrent").write_bytes(
        key.make(name, tracker or f"udp://127.0.0.1:{free_port()}", difficulty)
    )
    return file


def solved(block, difficulty=4):
    return replace(block, nonce=blocks.solve(block.hash_prefix, difficulty, range(2**60)))


def block_of(previous, *urls):
    return solved(Block(previous, [Transaction(url, DATE) for url in urls]))


def mine(chain, *urls):
    for url in urls:
        chain.submit(Transaction(url, DATE))
    chain.receive([solved(chain.candidate(), chain.key.difficulty)])


class Node:
    """A registry node that runs in the test's own process."""

    def __init__(self, files, state, **options):
        self.app = Registry(files, state, **options)
        self.keys = list(map(key.load, files))
        self.state = state

    def get(self, path, **options):
        return Client(LintMiddleware(self.app)).get(path, buffered=True, **options)

    def post(self, url, path="/urls", **options):
        return Client(self.app).post(
            path, data={"baseURL": url}, **{"environ_base": {"REMOTE_ADDR": "127.0.0.1"}, **options}
        )

    def mine(self, *urls, network=0):
        with Chain(self.keys[network], self.state) as chain:
            mine(chain, *urls)


@contextmanager
def node(file, state, *flags, port=None):
    port = port or free_port()
    with running(
        [*MODOAI, "registry", "run", file, "--state", state, "--port", port, "--allow-private", *flags], port
    ) as url:
        yield url


def submit(node, url):
    return urllib3.PoolManager().request("POST", f"{node}/urls", fields={"baseURL": url}, encode_multipart=False).status


def listed(node):
    return [each.text for each in etree.fromstring(urllib3.request("GET", f"{node}/urls").data)]
