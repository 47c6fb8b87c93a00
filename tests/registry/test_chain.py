import hashlib
import heapq
import itertools
import random
import re
import sqlite3
from dataclasses import replace

import pytest
from fastbencode import bdecode, bencode
from hypothesis import example, given
from hypothesis import strategies as st

from modoai.exceptions import ModoaiError
from modoai.registry import blocks, gossip, key, urls
from modoai.registry.background import FANOUT
from modoai.registry.blocks import Block, InvalidMessage, Transaction
from modoai.registry.gossip import Contacts
from modoai.registry.state.chain import Chain
from tests.support.chains import DATE, block_of, key_file, mine, solved


@pytest.fixture
def network(tmp_path):
    return key.load(key_file(tmp_path))


def listed(chain):
    return [entry.url for entry in chain.entries()]


def sync(caller, called):
    conversation, rounds = gossip.conversation(caller, Contacts()), 1
    message = next(conversation)
    try:
        while True:
            message, rounds = (
                conversation.send(gossip.read(gossip.answer(called, gossip.read(message), Contacts()))),
                rounds + 1,
            )
    except StopIteration:
        return rounds


def test_a_block_has_the_papers_hashes(network):
    def sha(text):
        return hashlib.sha512(text.encode()).hexdigest()

    xml = block_of(network.genesis.hash, "http://a.example/?b&c").xml
    field = dict(re.findall(r"<([\w-]+)>([^<]+)", xml))
    assert field["tx-hash"] == sha("http://a.example/?b&c") and field["hash"].startswith("0")
    assert field["transactions-hash"] == sha(re.search("<transaction>.*</transaction>", xml)[0])
    assert field["hash"] == sha(field["previous-hash"] + field["transactions-hash"] + field["nonce"])


def test_the_key_is_a_torrent_of_the_genesis_block(tmp_path, modoai):
    command = ("registry", "init", tmp_path / "k.torrent", "--tracker", "http://t.example/announce", "--difficulty", 6)
    out, torrent = modoai(*command).out, bdecode((tmp_path / "k.torrent").read_bytes())
    info, genesis = torrent[b"info"], key.load(tmp_path / "k.torrent").genesis.xml.encode()
    assert (info[b"length"], info[b"pieces"]) == (len(genesis), hashlib.sha1(genesis).digest())
    assert hashlib.sha1(bencode(info)).hexdigest() in out and torrent[b"announce"] == b"http://t.example/announce"
    assert modoai(*command).status == 2


def test_a_damaged_key_and_newer_formats_are_refused(tmp_path, network):
    content = (tmp_path / "net.torrent").read_bytes()
    for damaged in (b"", content[:-9], b"l" * 50_000, b"i1e", content.replace(b"difficultyi4e", b"difficultyi32e")):
        with pytest.raises(ModoaiError, match="damaged"):
            key.read(damaged)
    with pytest.raises(ModoaiError, match="upgrade modoai"):
        key.read(content.replace(b"formati1e", b"formati2e"))
    Chain(network, tmp_path).close()
    sqlite3.connect(tmp_path / f"{network.network}.sqlite").execute("PRAGMA user_version = 2").connection.close()
    with pytest.raises(ModoaiError, match="upgrade modoai"):
        Chain(network, tmp_path)


def without_work(previous):
    block = Block(previous, [Transaction("http://b.example", DATE)])
    return next(
        each for nonce in itertools.count() if not (each := replace(block, nonce=nonce)).has_proof_of_work(4)
    ).xml


@pytest.mark.parametrize(
    ("forge", "reason"),
    [
        (lambda tip: block_of(tip, "http://b.example").xml.replace("b.example", "c.example"), "wrong hash"),
        (lambda tip: block_of(tip, "http://b.example").xml.replace("2024", "2025"), "wrong hash"),
        (lambda tip: block_of(tip, "http://b.example").xml.replace("<nonce>", "<nonce>1"), "wrong hash|malformed"),
        (without_work, "too little work"),
        (lambda tip: block_of("0" * 128, "http://b.example").xml, "follows none"),
        (lambda tip: block_of(tip).xml, "empty"),
        (lambda tip: block_of(tip, "http://b.example", "http://a.example/").xml, "repeats"),
        (lambda tip: block_of(tip, "javascript:alert(1)").xml, "malformed URL"),
        (lambda tip: block_of(tip, "HTTP://B.example").xml, "malformed URL"),
        (lambda tip: block_of(tip, *(f"http://{n}.example" for n in range(501))).xml, "too many"),
        (lambda tip: " " * gossip.MAX_BYTES, "bytes"),
        (lambda tip: "<", "well-formed"),
    ],
)
def test_a_bad_message_is_refused_and_changes_nothing(network, forge, reason):
    chain = Chain(network, None)
    mine(chain, "http://a.example")
    tip, opening = chain.tip, next(gossip.conversation(Chain(network, None), Contacts()))
    with pytest.raises(InvalidMessage, match=reason):
        gossip.answer(
            chain, gossip.read(opening.replace(b"</gossip>", f"{forge(tip.hash)}</gossip>".encode())), Contacts()
        )
    assert (chain.tip, listed(chain), chain.candidate()) == (tip, ["http://a.example"], None)


def test_another_networks_genesis_is_refused(network, tmp_path):
    other = key.load(key_file(tmp_path, "other"))
    for impostor in (other, replace(other, info_hash=network.info_hash)):
        with pytest.raises(InvalidMessage, match="another network"):
            sync(Chain(impostor, None), Chain(network, None))


@pytest.mark.parametrize("lengths", [(1, 1), (9, 30), (30, 9), (0, 5)])
def test_a_fork_resolves_across_many_messages_and_urls_of_dropped_blocks_are_submitted_again(
    network, monkeypatch, lengths
):
    monkeypatch.setattr(gossip, "BLOCK_BYTES", 2000)
    chains = [Chain(network, None) for _ in lengths]
    for side, (chain, length) in enumerate(zip(chains, lengths, strict=True)):
        for number in range(length):
            mine(chain, f"http://{side}-{number}.example", *(["http://both.example"] if number == 0 else []))
    sync(*chains)
    assert chains[0].tip == chains[1].tip and chains[0].tip.height == max(lengths)
    for chain in chains:
        if chain.candidate():
            mine(chain)
    assert sync(*chains) <= 2 and listed(chains[0]) == listed(chains[1]) and len(listed(chains[0])) == sum(lengths) + 1


def test_a_peer_that_claims_a_longer_chain_but_sends_no_block_is_left(network):
    conversation = gossip.conversation(Chain(network, None), Contacts())
    claim = gossip.read(next(conversation).replace(b'height="0"', b'height="99"'))
    with pytest.raises(StopIteration):
        conversation.send(claim)


@pytest.mark.slow
def test_a_hundred_nodes_converge_although_messages_are_lost_doubled_and_reordered(network):
    chance, queue, order = random.Random(1), [], itertools.count()
    nodes = [Chain(network, None) for _ in range(100)]
    neighbours = [chance.sample([*range(at), *range(at + 1, 100)], 8) for at in range(100)]
    wanted, mining, now, finished = {f"http://{number}.example" for number in range(40)}, set(), 0, set()

    def later(delay, *action):
        heapq.heappush(queue, (now + delay, next(order), *action))

    def post(one, other, *action):
        is_cut = 5 < now < 15 and one % 2 != other % 2
        for _ in range(0 if is_cut else chance.choices([0, 1, 2], [20, 75, 5])[0]):
            later(chance.expovariate(4), *action)

    def notify_chain_changed(at, count):
        for other in chance.sample(neighbours[at], count):
            conversation = gossip.conversation(nodes[at], Contacts())
            post(at, other, deliver, at, other, conversation, next(conversation))

    def run_and_react(at, work):
        before, result = nodes[at].tip, work()
        if nodes[at].tip != before:
            notify_chain_changed(at, FANOUT // 2)
        if at not in mining and nodes[at].candidate():
            mining.add(at)
            later(chance.expovariate(0.3), found, at)
        return result

    def deliver(at, other, conversation, message):
        answer = run_and_react(other, lambda: gossip.answer(nodes[other], gossip.read(message), Contacts()))
        post(at, other, answered, at, other, conversation, answer)

    def answered(at, other, conversation, answer):
        def continue_conversation():
            try:
                post(at, other, deliver, at, other, conversation, conversation.send(gossip.read(answer)))
            except StopIteration:
                finished.add(conversation)

        if conversation not in finished:
            run_and_react(at, continue_conversation)

    def found(at):
        mining.remove(at)
        if block := nodes[at].candidate():
            run_and_react(at, lambda: nodes[at].receive([solved(block)]))

    def accept(at, url):
        run_and_react(at, lambda: nodes[at].submit(Transaction(url, DATE)))

    def periodic_round(at):
        notify_chain_changed(at, 1)
        later(4, periodic_round, at)

    for url in sorted(wanted):
        later(chance.uniform(0, 14), accept, chance.randrange(100), url)
    for at in range(100):
        later(chance.uniform(0, 4), periodic_round, at)
    for second in range(16, 200):
        while queue[0][0] < second:
            now, _, action, *arguments = heapq.heappop(queue)
            action(*arguments)
        if not mining and len({each.tip for each in nodes}) == 1:
            break
    assert all(listed(each) == listed(nodes[0]) for each in nodes) and sorted(listed(nodes[0])) == sorted(wanted)
    assert any(each._db.execute("SELECT 1 FROM blocks WHERE NOT on_chain").fetchone() for each in nodes), (
        "no fork arose"
    )


@pytest.mark.parametrize(
    "text",
    [
        *(" HTTP://Bücher.Example:80/a%7eb/caf%c3%a9 ", "http://xn--bcher-kva.example./x/../a~b/./café/"),
        *("http://bücher.example//a~b//café?verb=Identify#top", "http://bücher.example/a~b/x/%2E%2e/café?"),
    ],
)
def test_spellings_of_one_url_are_one(text):
    assert urls.without_slash(urls.canonical(text)) == "http://xn--bcher-kva.example/a~b/caf%C3%A9"


@pytest.mark.parametrize(
    "text",
    [
        "",
        "example.org",
        "ftp://a/",
        "http://u:p@a/",
        "http://a:x/",
        "http://0x7f.1/",
        "http://a b/",
        "http://a\\@b",
        "http://[",
    ],
)
def test_what_is_no_plain_url_is_refused(text):
    with pytest.raises(ValueError):
        urls.canonical(text)


@given(
    st.lists(st.sampled_from([*"/.%?&=#", "..", "%2e", "%2F", "%25", "verb", "%76erb", "é", " "]) | st.text(max_size=2))
)
def test_a_canonical_url_stays_as_it_is(pieces):
    text = "http://a.example/" + "".join(each for each in pieces if each.isprintable() and "\\" not in each)
    assert urls.canonical(normal := urls.canonical(text)) == normal
    assert blocks.read(blocks.parse_xml(block_of("0" * 128, normal).xml.encode())).transactions[0].url == normal


@given(st.lists(st.sampled_from([*"a1.\uff11\u3002\u2024\xad\xdf", "0x", "127.0.0.", "xn--"]), min_size=1))
@example(["127.\uff11"])
def test_a_canonical_host_stays_as_it_is(pieces):
    try:
        normal = urls.canonical(f"http://{''.join(pieces)}/")
    except ValueError:
        return
    assert urls.canonical(normal) == normal


def test_an_address_has_one_spelling_and_no_zone():
    for host in ("[::ffff:192.0.2.1]", "[::FFFF:c000:201]", "192.0.2.\uff11"):
        assert urls.canonical(f"http://{host}/") == "http://192.0.2.1/"
    with pytest.raises(ValueError, match="zone"):
        urls.canonical("http://[fe80::1%25eth0]/")
