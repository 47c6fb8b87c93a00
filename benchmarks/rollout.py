"""Deploys releases to servers that share a catalog, under faults, and checks what harvesters get meanwhile."""

import json
import os
import random
import re
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import ExitStack
from pathlib import Path

from benchmarks import crawler, sites, soak
from benchmarks.busy_harvesters import BusyHarvester, MirrorWatch
from benchmarks.measure import Row, duration
from benchmarks.replicas import Replica
from modoai.harvester.index.documents import to_document
from modoai.harvester.store.store import Store
from tests.support import postgres

SECONDS, SERVERS, HARVESTERS, FILES, STEADY_FILES = 135, 3, 2, 200, 60
LONGEST_RUN = 60
DEPLOYS = "deploy", "deploy", "rollback", "cancelled deploy"
FAULTS = "wiped cache", "killed server", "database restart", "wiped cache", "killed server"

Release = dict[str, bytes]
"""The bytes of each file, by its name."""


class Fleet:
    """The servers and their database. Each step of a deploy is followed by a fault and a pause."""

    def __init__(self, servers: list[Replica], database: postgres.Postgres, rng: random.Random) -> None:
        self.events = Counter[str]()
        self.published: set[tuple[str, bytes]] = set()
        self._servers, self._database, self._rng = servers, database, rng
        self._faults = shuffled_for_ever(FAULTS, rng)

    def replace(self, server: Replica, release: Release) -> None:
        """Does what a new container does: it starts with freshly written files, and with no cache."""
        self.published.update(release.items())
        server.stop()
        server.wipe_disk()
        for name, content in release.items():
            (server.site / name).parent.mkdir(parents=True, exist_ok=True)
            (server.site / name).write_bytes(content)
        server.start()

    def roll_out(self, release: Release) -> None:
        for server in self._rng.sample(self._servers, len(self._servers)):
            self.replace(server, release)
            self._cause_fault()

    def try_and_cancel(self, release: Release, current: Release) -> None:
        server = self._rng.choice(self._servers)
        for each in (release, current):
            self.replace(server, each)
            self._cause_fault()

    def _cause_fault(self) -> None:
        time.sleep(self._rng.uniform(0, 2))
        fault, server = next(self._faults), self._rng.choice(self._servers)
        self.events[fault] += 1
        outage = self._rng.choice([0, 1, 6])  # The others take over from a leader that is silent for four seconds.
        match fault:
            case "wiped cache":
                server.wipe_cache()
            case "killed server":
                server.kill()
                time.sleep(outage)
                server.start()
            case "database restart":
                self._database.stop()
                time.sleep(outage)
                self._database.start()
        time.sleep(self._rng.uniform(0, 1))


def run(scratch: Path) -> Iterator[Row]:
    rng, log = random.Random(os.environ.get("SEED", "1")), scratch / "log"
    steady = steady_files(rng)
    releases = [steady | dict(new_file(rng) for _ in range(FILES))]
    with ExitStack() as stack:
        database = stack.enter_context(postgres.running())
        flags = "--state", database.url, "--config", scratch / "modoai.toml"
        servers = [Replica(scratch / f"server{number}", log, *flags) for number in range(SERVERS)]
        home = stack.enter_context(crawler.load_balancer([server.port for server in servers], scratch))
        (scratch / "modoai.toml").write_text(f'{soak.CONFIG}base_url = "{home}"\n')
        fleet = Fleet(servers, database, rng)
        for server in servers:
            stack.callback(server.stop)
            fleet.replace(server, releases[0])

        idle, spectator = scratch / "idle", scratch / "spectator"
        busy = [scratch / f"harvester{number}" for number in range(HARVESTERS)]
        for command in (*(mirror_command(home, each) for each in (idle, *busy)), urls_command(home, idle)):
            sites.run(*command)
        time.sleep(2)  # A record may come twice if it was stamped in the second in which a harvest began.
        sites.run(*urls_command(home, idle))
        sites.run(*urls_command(home, spectator))

        watch = MirrorWatch([mirror_in(each) for each in (idle, *busy)], fleet.published, list(steady))
        stack.callback(watch.stop)
        with ExitStack() as running:
            harvesters = [BusyHarvester(mirror_command(home, each), log) for each in busy]
            lister = BusyHarvester(urls_command(home, spectator), log)
            for harvester in (*harvesters, lister):
                running.callback(harvester.stop)
            exact = list(deploy_again_and_again(fleet, releases, rng, home, idle))
        for each in busy:
            sites.run(*mirror_command(home, each))

    text = log.read_text()
    assert postgres.PASSWORD not in text
    yield Row("What happened", ", ".join(f"{count} × {event}" for event, count in sorted(fleet.events.items())), "", "")
    yield none_of("Files in a mirror with bytes of no release", watch.foreign)
    yield none_of("Unchanged files deleted or written again", watch.disturbed)
    yield none_of("Unchanged files sent again", {url.removeprefix(home) for url in lister.lines} & set(steady))
    runs, whole = sum(len(each.lines) for each in harvesters), sum(each.whole_runs() for each in harvesters)
    longest = max(each.longest_run() for each in harvesters)
    work = f"The longest of {runs:,} runs, of which {whole:,} were whole"
    yield Row(work, duration(longest), "", "", f"≤ {LONGEST_RUN} s", longest <= LONGEST_RUN)
    yield all_of("Rollouts after which one harvest gave exactly the differences", exact)
    yield all_of("Mirrors that equal the site in the end", [files_of(mirror_in(each)) == releases[-1] for each in busy])
    indexes = [has_words_of(each / "store", home, releases[-1]) for each in busy]
    yield all_of("Indexes that have the site's words in the end", indexes)
    yield none_of("Tracebacks in the logs", re.findall(r"Traceback .*\n(?:.*  .*\n)*.*", text))


def deploy_again_and_again(
    fleet: Fleet, releases: list[Release], rng: random.Random, home: str, idle: Path
) -> Iterator[bool]:
    """Appends each release that goes live. Yields whether the idle harvester then got exactly the differences."""
    deadline = time.monotonic() + SECONDS
    for kind in shuffled_for_ever(DEPLOYS, rng):
        if time.monotonic() > deadline:
            return
        before, cancelled = releases[-1], set()
        if kind == "cancelled deploy":
            fleet.try_and_cancel(trial := next_release(before, rng), before)
            cancelled = differences(before, trial)
        elif kind == "deploy" or len(releases) > 1:
            releases.append(next_release(before, rng) if kind == "deploy" else releases[-2])
            fleet.roll_out(releases[-1])
        else:
            continue  # There is no release to go back to yet.
        fleet.events[kind] += 1
        mistakes = list(mistakes_of_harvest(home, idle, before, releases[-1], cancelled))
        for mistake in mistakes:
            print(f"After a {kind}: {mistake}", file=sys.stderr)
        yield not mistakes


def mistakes_of_harvest(home: str, idle: Path, old: Release, new: Release, cancelled: set[str]) -> Iterator[str]:
    """The files of a cancelled deploy changed and changed back, so their records may come or not."""
    changed = differences(old, new)
    mirrored = subprocess.run([*sites.MODOAI, *mirror_command(home, idle)], stdout=subprocess.PIPE, text=True)
    report = json.loads(mirrored.stdout)
    if mirrored.returncode:
        yield f"the harvest failed: {report['errors']}"
    added, deleted = len(new.keys() - old.keys()), len(old.keys() - new.keys())
    extra_updates = report["updated"] - (len(changed) - added - deleted)
    if (report["added"], report["deleted"]) != (added, deleted) or not 0 <= extra_updates <= len(cancelled):
        yield f"{len(changed)} files differ, of which {added} are new and {deleted} gone, but the report is {report}"
    if wrong := differences(files_of(mirror_in(idle)), new):
        yield f"the mirror differs from the site in {sorted(wrong)}"
    if not has_words_of(idle / "store", home, new):
        yield "the index has other words than the site"
    time.sleep(1)  # The next list must not begin in the second of the last change, or it would repeat that change.
    listed = subprocess.run([*sites.MODOAI, *urls_command(home, idle)], stdout=subprocess.PIPE, text=True)
    sent = {url.removeprefix(home) for url in listed.stdout.split()}
    if wrong := (sent ^ (changed & new.keys())) - cancelled:
        yield f"these records were missing or needless: {sorted(wrong)}"


def mirror_command(home: str, folder: Path) -> list[str]:
    places = "--store", str(folder / "store"), "--mirror", str(folder / "mirror")
    return ["harvest", f"{home}modoai", *places, "--format", "oai_dc", "--json"]


def urls_command(home: str, folder: Path) -> list[str]:
    return ["harvest", f"{home}modoai", "--store", str(folder / "urls"), "--urls"]


def mirror_in(folder: Path) -> Path:
    return sites.mirrored_site(folder / "mirror")


def files_of(folder: Path) -> Release:
    return {str(file.relative_to(folder)): file.read_bytes() for file in sites.files_in(folder)}


def has_words_of(folder: Path, home: str, release: Release) -> bool:
    """The index also has the words of each file's name, which are not compared."""
    with Store(folder) as store:
        records = [record for record in store.all_records() if not record.deleted]
        words = {
            each.identifier.removeprefix(home): set(filter(soak.is_word, to_document(each, store.id).words))
            for each in records
        }
    texts = {name: set(content.decode().split()) for name, content in release.items() if name.endswith(".txt")}
    return all(words.get(name) == texts[name] for name in texts) and soak.index_equals_store(folder, len(release))


def steady_files(rng: random.Random) -> Release:
    """The last of them is large enough to be hashed in the background."""
    texts = {f"steady{number}.txt": random_text(rng) for number in range(STEADY_FILES)}
    return texts | {"index.html": b"<title>Home</title>", "steady.bin": rng.randbytes(5_000_000)}


def random_text(rng: random.Random) -> bytes:
    return soak.text(rng, rng.choice([10, 100, 1000, 6000])).encode()


def new_file(rng: random.Random) -> tuple[str, bytes]:
    return f"part{rng.randrange(20)}/{rng.getrandbits(40):x}.txt", random_text(rng)


def next_release(release: Release, rng: random.Random) -> Release:
    release = dict(release)
    for name in rng.sample([name for name in release if name.startswith("part")], rng.randrange(5, 40)):
        match rng.choice(["add", "edit", "edit to the same size", "rename", "delete"]):
            case "add":
                release.update([new_file(rng)])
            case "edit":
                release[name] = random_text(rng)
            case "edit to the same size":
                release[name] = soak.text(rng, len(release[name].split())).encode()
            case "rename":
                release[new_file(rng)[0]] = release.pop(name)
            case "delete":
                del release[name]
    return release


def differences(old: Release, new: Release) -> set[str]:
    return {name for name in old.keys() | new.keys() if old.get(name) != new.get(name)}


def shuffled_for_ever(choices: tuple[str, ...], rng: random.Random) -> Iterator[str]:
    """Unlike independent draws, this makes sure that a short run has every kind."""
    while True:
        yield from rng.sample(choices, len(choices))


def none_of(work: str, found: Collection[object]) -> Row:
    if found:
        print(f"{work}:", *sorted(map(str, found)), sep="\n", file=sys.stderr)
    return Row(work, str(len(found)), "", "", "none", not found)


def all_of(work: str, outcomes: list[bool]) -> Row:
    return Row(work, f"{sum(outcomes)} of {len(outcomes)}", "", "", "all", all(outcomes))
