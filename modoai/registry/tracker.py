"""Asks a BitTorrent tracker for peers, over HTTP (BEP 3, 7 and 23) or UDP (BEP 15)."""

import os
import socket
import struct
from contextlib import closing, suppress
from enum import IntEnum
from ipaddress import ip_address
from typing import Any, NamedTuple
from urllib.parse import quote, urlencode, urlsplit

from modoai.exceptions import ModoaiError
from modoai.harvester.http import public_address
from modoai.harvester.http.connection import Connection
from modoai.harvester.http.responses import status_error
from modoai.registry import bencoding, client, urls
from modoai.registry.key import Key

WANTED = 50
_NO_PORT = 9
"""The port that `ask` announces, since the protocol needs one. It is the port of the discard service."""
_MAX_BYTES = 50_000
_UDP_MAGIC = 0x41727101980
_CONNECT, _ANNOUNCE = 0, 1


class Event(IntEnum):
    """Why a node announces itself. UDP sends the number, and HTTP the name."""

    NONE = 0
    STARTED = 2
    STOPPED = 3


class TrackerReply(NamedTuple):
    peers: list[str]
    interval: int


def announce(key: Key, node: str, port: int, allow_private: bool, event: Event = Event.STARTED) -> TrackerReply:
    """Tells the tracker about this node, and returns the peers that the tracker knows.

    We never claim to have the whole torrent, because a tracker may not tell seeders about other seeders.
    """
    send = _over_udp if key.tracker.startswith("udp://") else _over_http
    try:
        return send(key, node.encode(), port, allow_private, event)
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError, struct.error):
        raise ModoaiError("its answer makes no sense") from None
    except OSError as error:
        raise ModoaiError(error.strerror or str(error)) from None


def ask(key: Key, node: str, allow_private: bool) -> TrackerReply:
    """Returns the peers for a caller that has no port to listen on.

    The protocol has no way to ask without joining, so we join and then leave at once.
    """
    answer = announce(key, node, _NO_PORT, allow_private)
    with suppress(ModoaiError):
        announce(key, node, _NO_PORT, allow_private, Event.STOPPED)
    return answer._replace(peers=[peer for peer in answer.peers if not peer.endswith(f":{_NO_PORT}")])


def _over_http(key: Key, peer_id: bytes, port: int, allow_private: bool, event: Event) -> TrackerReply:
    query = {"info_hash": key.info_hash, "peer_id": peer_id, "port": port, "uploaded": 0, "downloaded": 0, "left": 1}
    query |= {"compact": 1, "numwant": WANTED}
    if event is not Event.NONE:
        query["event"] = event.name.lower()
    url = f"{key.tracker}{'&' if '?' in key.tracker else '?'}{urlencode(query, quote_via=quote)}"
    with (
        closing(Connection(url, client.limits(allow_private))) as connection,
        connection.get(url, encoding="identity") as response,
    ):
        if response.status != 200:
            raise status_error(response)
        answer: Any = bencoding.decode(response.read(_MAX_BYTES, decode_content=False))
    if reason := answer.get(b"failure reason"):
        raise ModoaiError(f"it refuses: {reason[:200].decode(errors='replace')}")
    listed = answer.get(b"peers", b"")
    peers = (
        _read_compact_peers(listed, 4)
        if isinstance(listed, bytes)
        else [urls.of_address(each[b"ip"].decode(), each[b"port"]) for each in listed]
    )
    return TrackerReply(
        [*peers, *_read_compact_peers(answer.get(b"peers6", b""), 16)][:WANTED], int(answer.get(b"interval", 0))
    )


def _over_udp(key: Key, peer_id: bytes, port: int, allow_private: bool, event: Event) -> TrackerReply:
    url = urlsplit(key.tracker)
    host = url.hostname or ""
    address = socket.getaddrinfo(host, None)[0][4][0] if allow_private else public_address.resolve(host)[0]
    is_ipv6 = ":" in str(address)
    transaction = os.urandom(4)
    with socket.socket(socket.AF_INET6 if is_ipv6 else socket.AF_INET, socket.SOCK_DGRAM) as udp:
        udp.settimeout(client.SECONDS / 2)
        udp.connect((address, url.port or 6969))

        def round_trip(connection: bytes, action: int, rest: bytes) -> bytes:
            udp.send(connection + (head := action.to_bytes(4) + transaction) + rest)
            if not (reply := udp.recv(_MAX_BYTES)).startswith(head):
                raise ModoaiError(f"it refuses: {reply[8:200].decode(errors='replace')}")
            return reply[8:]

        connection = round_trip(_UDP_MAGIC.to_bytes(8), _CONNECT, b"")[:8]
        request = struct.pack("!20s20sqqqiIIiH", key.info_hash, peer_id, 0, 1, 0, event, 0, 0, WANTED, port)
        reply = round_trip(connection, _ANNOUNCE, request)
    return TrackerReply(
        _read_compact_peers(reply[12:], 16 if is_ipv6 else 4)[:WANTED], struct.unpack_from("!i", reply)[0]
    )


def _read_compact_peers(packed: bytes, size: int) -> list[str]:
    return [
        urls.of_address(str(ip_address(address)), port) for address, port in struct.iter_unpack(f"!{size}sH", packed)
    ]
