"""What a node sends to a tracker, and which replies it accepts."""

import socket
import struct
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest
from fastbencode import bencode
from hypothesis import given
from hypothesis import strategies as st
from werkzeug import Request, Response

from modoai.exceptions import ModoaiError
from modoai.registry import background, bencoding, key, tracker
from tests.support.chains import key_file

NODE = "n" * 20
UNSORTED = b"d5:peers6:\x7f\x00\x00\x01\x1f\x908:intervali900e8:completei1ee"


@pytest.fixture
def scripted(host, tmp_path):
    """Starts a tracker that gives these replies in turn. Gives its network's key, and the events that it is sent."""

    def start(*replies):
        left, events = list(replies), []

        @Request.application
        def app(request):
            events.append(request.args.get("event"))
            return Response(left.pop(0))

        return key.load(key_file(tmp_path, tracker=f"{host(app)}/announce")), events

    return start


@pytest.mark.parametrize(
    "reply", [UNSORTED, UNSORTED + b"\r\n", b"d8:intervali900e5:peersld4:porti8080e2:ip9:127.0.0.1eee"]
)
def test_the_keys_of_a_reply_may_come_in_any_order(scripted, reply):
    network, _ = scripted(reply)
    assert tracker.announce(network, NODE, 8090, True) == (["http://127.0.0.1:8080"], 900)


@pytest.mark.parametrize(
    "reply",
    [b"", b"<html>", UNSORTED[:-1], UNSORTED[:12], UNSORTED + b"x", b"d1:ae", b"dlei1ee", b"l" * 9000],
    ids=range(8),
)
def test_a_damaged_reply_is_refused(scripted, reply):
    network, _ = scripted(reply)
    with pytest.raises(ModoaiError, match="makes no sense"):
        tracker.announce(network, NODE, 8090, True)


@given(st.recursive(st.integers() | st.binary(), lambda inner: st.lists(inner) | st.dictionaries(st.binary(), inner)))
def test_whatever_is_encoded_is_decoded(value):
    assert bencoding.decode(bencode(value)) == value


def test_a_node_sends_started_until_the_tracker_has_answered(scripted, tmp_path, monkeypatch):
    monkeypatch.setattr(background, "time", SimpleNamespace(sleep=lambda seconds: None))
    network, events = scripted(b"down", UNSORTED, UNSORTED)
    membership = background.Membership(network, tmp_path, 8090, None, (), allow_private=True)
    announcer = background._Announcer(membership)
    with membership.chain() as chain:
        for _ in range(3):
            announcer.run(chain)
    assert events == ["started", "started", None]


def test_a_harvester_joins_and_leaves(scripted):
    network, events = scripted(UNSORTED, UNSORTED)
    assert tracker.ask(network, NODE, True).peers == ["http://127.0.0.1:8080"] and events == ["started", "stopped"]


def test_started_is_sent_over_udp_too(tmp_path):
    with socket.socket(type=socket.SOCK_DGRAM) as server, ThreadPoolExecutor() as pool:
        server.bind(("127.0.0.1", 0))
        server.settimeout(10)
        network = key.load(key_file(tmp_path, tracker=f"udp://127.0.0.1:{server.getsockname()[1]}"))
        answer = pool.submit(tracker.announce, network, NODE, 8090, True)
        for reply in (bytes(8), struct.pack("!iii", 900, 0, 0)):
            request, sender = server.recvfrom(1000)
            server.sendto(request[8:16] + reply, sender)
        assert answer.result() == ([], 900) and struct.unpack_from("!i", request, 80) == (2,)
