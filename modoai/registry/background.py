"""What a node does between requests: it mines, gossips, asks the tracker, and looks in on the repositories."""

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
from modoai.registry.chain import Chain, Tip
from modoai.registry.gossip import Card
from modoai.registry.key import Key
from modoai.registry.peers import Peers

FANOUT = 6
ROUND_SECONDS = 2.0
"""With no news, a node still calls one member this often. That mends whatever was lost."""
NONCES_AT_ONCE = 100_000
CHECK_EVERY, CHECK_PAUSE = 86_400, 1.0
TRACKER_SECONDS = (60, 1800)


@dataclass
class Membership:
    """One node's part in one network."""

    key: Key
    folder: Path
    port: int | None
    base_url: str | None
    seeds: Sequence[str]
    allow_private: bool
    to_mine: threading.Event = field(default_factory=threading.Event)
    to_tell: threading.Event = field(default_factory=threading.Event)

    def chain(self) -> Chain:
        return Chain(self.key, self.folder)

    def card(self, chain: Chain) -> Card:
        return Card(self.base_url or str(self.port or ""), Peers(chain.db).members())

    def stir(self) -> None:
        self.to_mine.set()
        self.to_tell.set()


def start(membership: Membership) -> None:
    threading.Thread(target=_when_elected, args=(membership,), name="modoai-registry", daemon=True).start()


def _when_elected(membership: Membership) -> None:
    """Of several workers, one does the chores. If it dies, the lock passes to the next."""
    with lock(membership.folder / f"{membership.key.network}.lock"):
        chores = [
            _Miner(membership).run,
            _Gossiper(membership).run,
            _Announcer(membership).run,
            _Checker(membership).run,
        ]
        threads = [threading.Thread(target=_forever, args=(membership, each), daemon=True) for each in chores]
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join()


def _forever(membership: Membership, chore: Callable[[Chain], None]) -> None:
    while True:
        try:
            with membership.chain() as chain:
                while True:
                    chore(chain)
        except (ModoaiError, Died, OSError, sqlite3.Error) as fault:
            log_once(f"the node's work is held up: {fault}")
        except Exception:
            log.exception("the node's work is held up")
        time.sleep(ROUND_SECONDS)


class _Miner:
    """The hashing is done in a process of its own, at low priority, so that it takes nothing from the API."""

    def __init__(self, membership: Membership) -> None:
        self._membership = membership
        self._sandbox = Sandbox(self._solve, seconds=600)

    def run(self, chain: Chain) -> None:
        self._membership.to_mine.clear()
        if not (block := chain.candidate()):
            self._membership.to_mine.wait(ROUND_SECONDS / 4)
        elif (nonce := self._sandbox.submit((block.puzzle, random.getrandbits(60)), io.BytesIO())()) is not None:
            chain.receive([replace(block, nonce=nonce)])
            self._membership.to_tell.set()

    def _solve(self, task: tuple[str, int], content: bytes) -> int | None:
        os.nice(19)
        return blocks.solve(task[0], self._membership.key.difficulty, range(task[1], task[1] + NONCES_AT_ONCE))


class _Gossiper:
    def __init__(self, membership: Membership) -> None:
        self._membership, self._busy = membership, set[str]()
        self._told: Tip | None = None
        self._round_due = 0.0

    def run(self, chain: Chain) -> None:
        membership, peers = self._membership, Peers(chain.db)
        membership.to_tell.clear()
        peers.hear_of(membership.seeds)
        called = peers.doubtful(max(0, FANOUT - len(self._busy)))
        if chain.tip != self._told or time.monotonic() > self._round_due:
            called += peers.members(1 if chain.tip == self._told else FANOUT)
            self._told, self._round_due = chain.tip, time.monotonic() + ROUND_SECONDS
        for peer in set(called) - self._busy:
            self._busy.add(peer)
            threading.Thread(target=self._call, args=(peer,), daemon=True).start()
        membership.to_tell.wait(ROUND_SECONDS / 4)

    def _call(self, peer: str) -> None:
        membership = self._membership
        try:
            with membership.chain() as chain:
                peers, before = Peers(chain.db), chain.tip
                try:
                    theirs = client.converse(chain, peer, membership.card(chain), membership.allow_private)
                except ModoaiError as fault:
                    peers.note_failure(peer)
                    log_once(
                        f"the peer {peer} cannot be used: {fault}",
                        logging.WARNING if peer in membership.seeds else logging.INFO,
                    )
                else:
                    (peers.note_own if theirs.node == chain.node else peers.note_answer)(peer)
                    peers.hear_of(theirs.card.peers)
                if chain.tip != before:
                    membership.stir()
        except (ModoaiError, OSError, sqlite3.Error) as fault:
            log_once(f"the node's work is held up: {fault}")
        finally:
            self._busy.discard(peer)


class _Announcer:
    def __init__(self, membership: Membership) -> None:
        self._membership, self._pause = membership, 2.0
        self._event = tracker.Event.STARTED

    def run(self, chain: Chain) -> None:
        membership, peers, interval = self._membership, Peers(chain.db), 0
        try:
            if membership.port:
                found, interval = tracker.announce(
                    membership.key, chain.node, membership.port, membership.allow_private, self._event
                )
            else:
                found, interval = tracker.ask(membership.key, chain.node, membership.allow_private)
        except ModoaiError as fault:
            log_once(f"the tracker {membership.key.tracker} cannot be used, so only known peers are: {fault}")
            self._event = tracker.Event.STARTED  # The tracker may have forgotten this node.
        else:
            self._event = tracker.Event.NONE
            peers.hear_of(found)
            membership.to_tell.set()
        least, most = TRACKER_SECONDS
        self._pause = min(self._pause * 2, most)
        time.sleep(min(max(interval, least), most) if interval and peers.members(1) else self._pause)


class _Checker:
    def __init__(self, membership: Membership) -> None:
        self._membership = membership

    def run(self, chain: Chain) -> None:
        sql = "SELECT url FROM entries WHERE checked < ? ORDER BY checked LIMIT 1"
        for (url,) in chain.db.execute(sql, (time.time() - CHECK_EVERY,)).fetchall():
            chain.note_check(url, None)  # First, so that no fault of any kind keeps the others from their turn.
            with suppress(ModoaiError):
                chain.note_check(url, client.identify(url, self._membership.allow_private))
        time.sleep(CHECK_PAUSE)
