"""What a node does between requests: it mines, gossips, asks the tracker for peers, and checks the repositories."""

import io
import logging
import os
import random
import sqlite3
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from modoai.exceptions import ModoaiError
from modoai.extractors.sandbox import Died, Sandbox
from modoai.locks import lock
from modoai.logs import log, log_once
from modoai.registry import blocks, client, tracker
from modoai.registry.gossip import MAX_PEERS, Contacts
from modoai.registry.key import Key
from modoai.registry.state.chain import Chain, Tip

FANOUT = 6
"""The number of members that a node calls when its chain has changed."""
ROUND_SECONDS = 2.0
"""While its chain is unchanged, a node still calls one member this often. That makes up for lost messages."""
NONCES_AT_ONCE = 100_000
CHECK_EVERY = 86_400
CHECK_PAUSE = 1.0
TRACKER_SECONDS = (60, 1800)
"""The shortest and the longest interval that we accept from a tracker."""


@dataclass
class Membership:
    """The settings of this node for one network, and the events that wake its background threads."""

    key: Key
    folder: Path
    port: int | None
    base_url: str | None
    seeds: Sequence[str]
    allow_private: bool
    wake_miner: threading.Event = field(default_factory=threading.Event)
    wake_gossiper: threading.Event = field(default_factory=threading.Event)

    def chain(self) -> Chain:
        return Chain(self.key, self.folder)

    def contacts(self, chain: Chain) -> Contacts:
        return Contacts(self.base_url or str(self.port or ""), chain.peers.members(MAX_PEERS))

    def notify_chain_changed(self) -> None:
        self.wake_miner.set()
        self.wake_gossiper.set()


def start(membership: Membership) -> None:
    threading.Thread(target=_run_under_lock, args=(membership,), name="modoai-registry", daemon=True).start()


def _run_under_lock(membership: Membership) -> None:
    """Runs the background tasks in the worker that holds the lock. If it dies, another worker gets the lock."""
    with lock(membership.folder / f"{membership.key.network}.lock"):
        tasks = [
            _Miner(membership).run,
            _Gossiper(membership).run,
            _Announcer(membership).run,
            _RepositoryChecker(membership).run,
        ]
        threads = [threading.Thread(target=_repeat_forever, args=(membership, each), daemon=True) for each in tasks]
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join()


def _repeat_forever(membership: Membership, task: Callable[[Chain], None]) -> None:
    while True:
        try:
            with membership.chain() as chain:
                while True:
                    task(chain)
        except (ModoaiError, Died, OSError, sqlite3.Error) as error:
            log_once(f"the node's work is held up: {error}")
        except Exception:
            log.exception("the node's work is held up")
        time.sleep(ROUND_SECONDS)


class _Miner:
    """Mines a block for the waiting URLs. It hashes in a child process at low priority, so requests stay fast."""

    def __init__(self, membership: Membership) -> None:
        self._membership = membership
        self._difficulty = membership.key.difficulty
        self._sandbox = Sandbox(self._solve, seconds=600)

    def run(self, chain: Chain) -> None:
        self._membership.wake_miner.clear()
        if not (block := chain.candidate()):
            self._membership.wake_miner.wait(ROUND_SECONDS / 4)
        elif (nonce := self._sandbox.submit((block.hash_prefix, random.getrandbits(60)), io.BytesIO())()) is not None:
            chain.receive([replace(block, nonce=nonce)])
            self._membership.wake_gossiper.set()

    def _solve(self, task: tuple[str, int], content: bytes) -> int | None:
        os.nice(19)
        hash_prefix, first_nonce = task
        return blocks.solve(hash_prefix, self._difficulty, range(first_nonce, first_nonce + NONCES_AT_ONCE))


class _Gossiper:
    """Exchanges blocks and addresses with peers, each call in its own thread."""

    def __init__(self, membership: Membership) -> None:
        self._membership = membership
        self._calls_in_progress: set[str] = set()
        self._announced_tip: Tip | None = None
        self._round_due = 0.0

    def run(self, chain: Chain) -> None:
        membership = self._membership
        peers = chain.peers
        membership.wake_gossiper.clear()
        peers.add(membership.seeds)
        to_call = peers.unconfirmed(max(0, FANOUT - len(self._calls_in_progress)))
        if chain.tip != self._announced_tip or time.monotonic() > self._round_due:
            to_call += peers.members(1 if chain.tip == self._announced_tip else FANOUT)
            self._announced_tip = chain.tip
            self._round_due = time.monotonic() + ROUND_SECONDS
        for peer in set(to_call) - self._calls_in_progress:
            self._calls_in_progress.add(peer)
            threading.Thread(target=self._call, args=(peer,), daemon=True).start()
        membership.wake_gossiper.wait(ROUND_SECONDS / 4)

    def _call(self, peer: str) -> None:
        membership = self._membership
        try:
            with membership.chain() as chain:
                peers = chain.peers
                before = chain.tip
                try:
                    reply = client.sync_with_peer(chain, peer, membership.contacts(chain), membership.allow_private)
                except ModoaiError as error:
                    peers.record_failure(peer)
                    log_once(
                        f"the peer {peer} cannot be used: {error}",
                        logging.WARNING if peer in membership.seeds else logging.INFO,
                    )
                else:
                    if reply.node == chain.node:
                        peers.mark_as_self(peer)
                    else:
                        peers.record_answer(peer)
                    peers.add(reply.contacts.peers)
                if chain.tip != before:
                    membership.notify_chain_changed()
        except (ModoaiError, OSError, sqlite3.Error) as error:
            log_once(f"the node's work is held up: {error}")
        finally:
            self._calls_in_progress.discard(peer)


class _Announcer:
    """Announces this node to the tracker, and adds the peers that the tracker names."""

    def __init__(self, membership: Membership) -> None:
        self._membership = membership
        self._pause = 2.0
        self._event = tracker.Event.STARTED

    def run(self, chain: Chain) -> None:
        membership = self._membership
        peers = chain.peers
        interval = 0
        try:
            if membership.port:
                found, interval = tracker.announce(
                    membership.key, chain.node, membership.port, membership.allow_private, self._event
                )
            else:
                found, interval = tracker.ask(membership.key, chain.node, membership.allow_private)
        except ModoaiError as error:
            log_once(f"the tracker {membership.key.tracker} cannot be used, so only known peers are: {error}")
            self._event = tracker.Event.STARTED  # The tracker may have forgotten this node.
        else:
            self._event = tracker.Event.NONE
            peers.add(found)
            membership.wake_gossiper.set()
        least, most = TRACKER_SECONDS
        self._pause = min(self._pause * 2, most)
        time.sleep(min(max(interval, least), most) if interval and peers.members(1) else self._pause)


class _RepositoryChecker:
    """Sends Identify to each registered repository once a day, and saves its name."""

    def __init__(self, membership: Membership) -> None:
        self._membership = membership

    def run(self, chain: Chain) -> None:
        if url := chain.next_to_check(time.time() - CHECK_EVERY):
            # Record the attempt first, so that an unexpected error here cannot block the other repositories.
            chain.record_check(url, None)
            with suppress(ModoaiError):
                chain.record_check(url, client.identify(url, self._membership.allow_private))
        time.sleep(CHECK_PAUSE)
