"""The check on untrusted addresses, tested as a function and against local servers."""

import socket
import time
from ipaddress import ip_address

import pytest
from werkzeug import Response

from modoai.exceptions import ModoaiError
from modoai.harvester.http import public_address
from modoai.registry import client
from tests.support.repository import Repository

PRIVATE = """127.0.0.1 127.9.9.9 0.0.0.0 10.1.2.3 172.16.0.1 192.168.1.1 169.254.1.1 100.64.0.1 192.0.0.8 224.0.0.1
255.255.255.255 240.0.0.1 :: ::1
fe80::1 fd00::1 fec0::1 ff02::1 ::ffff:127.0.0.1 ::10.0.0.1 64:ff9b::a00:1 2002:7f00:1:: 2001::1"""


def test_only_public_addresses_are_public():
    assert [each for each in PRIVATE.split() if public_address.is_public(ip_address(each))] == []
    assert all(
        public_address.is_public(ip_address(each)) for each in ("93.184.216.34", "2606:2800::1", "64:ff9b::5db8:d822")
    )


def test_a_name_is_refused_if_any_of_its_addresses_is_private(monkeypatch):
    found = [(0, 0, 0, "", (address, 0)) for address in ("93.184.216.34", "10.0.0.1")]
    monkeypatch.setattr(socket, "getaddrinfo", lambda *arguments, **options: found)
    with pytest.raises(public_address.NotPublic):
        public_address.resolve("two-faced.example")


@pytest.mark.parametrize("name", ["127.0.0.1", "localhost", "2130706433", "0x7f.1", "[::ffff:127.0.0.1]"])
def test_loopback_is_never_asked_however_it_is_spelt(host, name):
    repository = Repository()
    with pytest.raises(ModoaiError, match="not public"):
        client.identify(host(repository).replace("127.0.0.1", name), allow_private=False)
    assert not repository.requests


@pytest.fixture
def outside(monkeypatch):
    """An address of loopback that counts as public."""
    monkeypatch.setattr(public_address, "is_public", lambda address: str(address) == "127.0.0.2")
    return "127.0.0.2"


def test_a_redirect_is_guarded_too(host, outside):
    inner = Repository()
    assert client.identify(host(Repository(), outside), allow_private=False) == "Papers"
    with pytest.raises(ModoaiError, match="not public"):
        client.identify(host(Response(status=302, headers={"Location": host(inner)}), outside), allow_private=False)
    assert not inner.requests


def test_a_name_is_looked_up_once_so_that_its_address_cannot_change(host, outside, monkeypatch):
    url, answers, look_up = host(Repository(), outside), ["127.0.0.1", outside], socket.getaddrinfo

    def changing_answer(name, *arguments, **options):
        return look_up(answers.pop() if name == "fickle.example" else name, *arguments, **options)

    monkeypatch.setattr(socket, "getaddrinfo", changing_answer)
    assert client.identify(url.replace(outside, "fickle.example"), allow_private=False) == "Papers"


def test_time_and_size_are_capped(host, monkeypatch):
    def drip():
        for _ in range(100):
            time.sleep(0.1)
            yield b" "

    monkeypatch.setattr(client, "SECONDS", 0.5)
    for response, message in ((Response(drip()), "within 0.5 seconds"), (Response(b" " * 2_000_000), "longer than")):
        with pytest.raises(ModoaiError, match=message):
            client.identify(host(response), allow_private=True)
