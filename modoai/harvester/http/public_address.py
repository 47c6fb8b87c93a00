"""Protects requests to untrusted URLs: they cannot reach this machine or its network, and they have a deadline."""

import socket
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from ipaddress import IPv4Address, IPv6Address, ip_address, ip_network
from typing import Any

from urllib3 import HTTPConnectionPool, HTTPSConnectionPool
from urllib3.exceptions import NewConnectionError

from modoai.exceptions import ModoaiError

_GLOBAL_UNICAST, _NAT64 = ip_network("2000::/3"), ip_network("64:ff9b::/96")
# Older versions of `ipaddress` count these reserved networks as global.
_SPECIAL = tuple(map(ip_network, ("192.0.0.0/24", "192.88.99.0/24", "2001::/23", "3fff::/20")))


class NotPublic(ModoaiError):
    pass


def is_public(address: IPv4Address | IPv6Address) -> bool:
    if isinstance(address, IPv6Address):
        inner = IPv4Address(address.packed[-4:]) if address in _NAT64 else address.ipv4_mapped or address.sixtofour
        if inner or address not in _GLOBAL_UNICAST:
            return inner is not None and is_public(inner)
    return address.is_global and not address.is_multicast and not any(address in each for each in _SPECIAL)


def resolve(host: str) -> list[str]:
    """Returns the host's IP addresses. Raises NotPublic if any of them is not public."""
    found = dict.fromkeys(
        str(each[4][0]) for each in socket.getaddrinfo(host.strip("[]"), None, type=socket.SOCK_STREAM)
    )
    if not all(is_public(ip_address(address)) for address in found):
        raise NotPublic(f"{host} has an address that is not public; --allow-private permits that")
    return list(found)


class Guard:
    """Opens sockets for urllib3. It can refuse private addresses, and can end every socket after `seconds`."""

    def __init__(self, *, public_only: bool, seconds: float | None) -> None:
        self._public_only = public_only
        self._deadline = time.monotonic() + seconds if seconds else None
        self._watched: list[tuple[threading.Timer, socket.socket]] = []

    @property
    def is_overdue(self) -> bool:
        return bool(self._deadline and time.monotonic() >= self._deadline)

    def pool_classes(self, *, through_proxy: bool) -> dict[str, Any]:
        """Returns pool classes that connect through this guard. A proxy is trusted, so its address is not checked."""
        connect = partial(self._connect, self._public_only and not through_proxy)
        return {"http": _pool_class(HTTPConnectionPool, connect), "https": _pool_class(HTTPSConnectionPool, connect)}

    def close(self) -> None:
        for timer, duplicate in self._watched:
            timer.cancel()
            duplicate.close()

    def _connect(self, checked: bool, connection: Any) -> socket.socket:
        """Connects to the addresses that were checked. A second DNS look-up could return different ones."""
        last_error = OSError("timed out")
        try:
            addresses = resolve(connection.host) if checked else [connection.host.strip("[]")]
        except OSError as error:
            addresses, last_error = [], error
        for address in addresses:
            left = self._deadline - time.monotonic() if self._deadline else connection.timeout
            try:
                return self._watch(socket.create_connection((address, connection.port), max(left, 0.001)))
            except OSError as error:
                last_error = error
        raise NewConnectionError(connection, str(last_error)) from last_error

    def _watch(self, sock: socket.socket) -> socket.socket:
        """Shuts the socket down at the deadline.

        A socket timeout cannot do that, because a server can send one byte just before each timeout.
        """
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if self._deadline:
            duplicate = sock.dup()
            timer = threading.Timer(self._deadline - time.monotonic(), _shut_down, [duplicate])
            timer.daemon = True
            timer.start()
            self._watched.append((timer, duplicate))
        return sock


def _pool_class(pool: Any, connect: Callable[[Any], socket.socket]) -> type:
    connection = type(pool.ConnectionCls.__name__, (pool.ConnectionCls,), {"_new_conn": lambda self: connect(self)})
    return type(pool.__name__, (pool,), {"ConnectionCls": connection})


def _shut_down(sock: socket.socket) -> None:
    with suppress(OSError):
        sock.shutdown(socket.SHUT_RDWR)
