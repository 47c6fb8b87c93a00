"""A proxy on loopback that counts requests and bytes, and delays them as a real network would."""

import asyncio
import multiprocessing
import re
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple
from urllib.parse import urlsplit


class Relay(NamedTuple):
    url: str
    counts: Any

    def take_counts(self) -> tuple[int, int]:
        """Returns the number of requests and of response bytes since the last call."""
        found, self.counts[:] = tuple(self.counts), (0, 0)
        return found


@contextmanager
def relayed(url: str, round_trip: float) -> Iterator[Relay]:
    port, fork = urlsplit(url).port, multiprocessing.get_context("fork")
    with socket.create_server(("127.0.0.1", 0)) as listener:
        relay = Relay(url.replace(f":{port}", f":{listener.getsockname()[1]}"), fork.RawArray("q", 2))
        process = fork.Process(target=lambda: asyncio.run(_serve(listener, port, round_trip / 2, relay.counts)))
        process.start()
        try:
            yield relay
        finally:
            process.kill()


async def _serve(listener: socket.socket, port: int, delay: float, counts: Any) -> None:
    async def pump(reader: asyncio.StreamReader, writer: asyncio.StreamWriter, is_response: bool) -> None:
        loop = asyncio.get_running_loop()
        with suppress(ConnectionError):
            while data := await reader.read(1 << 20):
                counts[is_response] += len(data) if is_response else len(re.findall(rb" HTTP/1\.1\r\n", data))
                loop.call_later(delay, writer.write, data)
        loop.call_later(delay, writer.close)

    async def connect(from_client: asyncio.StreamReader, to_client: asyncio.StreamWriter) -> None:
        from_server, to_server = await asyncio.open_connection("127.0.0.1", port)
        await asyncio.gather(pump(from_client, to_server, False), pump(from_server, to_client, True))

    await (await asyncio.start_server(connect, sock=listener)).serve_forever()
