"""Changes files, makes the app fail and kills processes at random. Then checks every mirror, archive and index."""

import json
import os
import random
import re
import resource
import signal
import subprocess
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import AbstractContextManager, suppress
from pathlib import Path

from benchmarks import sites, wrapped
from benchmarks.measure import Row
from modoai.harvester.index import sync
from modoai.harvester.index.documents import to_document
from modoai.harvester.store.store import Store
from modoai.search.query import EVERYTHING

KILLS, FILES, STEADY_FILES, HARVESTERS = 240, 600, 100, 3
CAPTURES = 60
CONFIG = "page_bytes = 60_000\ninline_limit = 20_000\n"


def run(scratch: Path) -> Iterator[Row]:
    alone, with_app = scratch / "alone", scratch / "wrapped"
    (scratch / "modoai.toml").write_text(CONFIG)
    flags = "--workers", "4", "--config", scratch / "modoai.toml"
    yield soak("`modoai serve`", alone, sites.served(alone / "site", alone / "state", *flags))
    arguments = tuple(str(with_app / name) for name in ("site", "state", "misbehave"))
    yield soak("A misbehaving app", with_app, wrapped.served(f"misbehaving_site{arguments}", 4, scratch / "log"))
    yield interrupted_captures(scratch / "captures", scratch / "modoai.toml")


def soak(name: str, scratch: Path, server: AbstractContextManager[tuple[str, int]]) -> Row:
    rng, site, kills = random.Random(os.environ.get("SEED", "1")), scratch / "site", Counter[str]()
    for _ in range(FILES):
        write(site, rng)
    for number in range(STEADY_FILES):
        (site / f"steady{number}.txt").write_text(text(rng, 10))
    (scratch / "misbehave").touch()
    with server as (url, master):
        folders = [scratch / f"harvester{number}" for number in range(HARVESTERS)]
        outputs = [("--mirror", each / "mirror", "--archive", each / "archive") for each in folders]
        commands = [
            ["harvest", url, "--store", each / "store", *flags, "--format", "oai_dc"]
            for each, flags in zip(folders, outputs, strict=True)
        ]

        def start(number: int) -> subprocess.Popen[bytes]:
            with (scratch / "log").open("ab") as log:
                return subprocess.Popen([*sites.MODOAI, *commands[number], "--every", "0.2s"], stdout=log, stderr=log)

        harvesters, changes = list(map(start, range(HARVESTERS))), 0
        steady, wrongly_deleted, earlier = set(), set(), set()
        while kills.total() < KILLS:
            present = set(scratch.glob("harvester*/mirror/*/steady*.txt"))
            wrongly_deleted |= {file for file in steady - present if not file.exists()}
            steady |= present
            for _ in range(rng.randrange(1, 20)):
                changes += 1
                change(site, rng, earlier)
                time.sleep(0.04)
            if rng.random() < 0.4:
                harvesters[number := rng.randrange(HARVESTERS)].kill()
                assert harvesters[number].wait() == -signal.SIGKILL
                harvesters[number] = start(number)
                kills["harvesters"] += 1
            else:
                with suppress(ProcessLookupError):
                    os.kill(rng.choice(sites.workers_of(master)), signal.SIGKILL)
                    kills["workers"] += 1
        for harvester in harvesters:
            harvester.kill()
            harvester.wait()
        (scratch / "misbehave").unlink()
        for command in commands:
            sites.run(*command)
    log, files = (scratch / "log").read_text(), len(sites.files_in(site))
    assert "Traceback" not in log, log
    assert all(sites.is_verified(each / "archive") for each in folders)
    mirrors = sum(sites.mirror_equals_site(each / "mirror", site, earlier) for each in folders)
    indexes = sum(index_equals_store(each / "store", files) for each in folders)
    work = f"{name}: {changes:,} changes, {kills['workers']} workers and {kills['harvesters']} harvesters killed"
    during = f"{len([line for line in log.splitlines() if line.endswith(' deleted')])} whole harvests meanwhile"
    archives = sum(sites.restored(each / "archive") == sites.digests(site) for each in folders)
    outcome = f"{mirrors} mirrors and {archives} archives equal the site, and {indexes} indexes their stores"
    outcome += f"; {len(wrongly_deleted)} false deletions"
    is_met = mirrors == archives == indexes == HARVESTERS and bool(steady) and not wrongly_deleted
    return Row(work, during, "", outcome, f"all {HARVESTERS}; none", is_met)


def interrupted_captures(scratch: Path, config: Path) -> Row:
    """The site stands still during each harvest, so it is known what each complete capture must restore."""
    rng, site, archive = random.Random(os.environ.get("SEED", "1")), scratch / "site", scratch / "archive"
    for _ in range(FILES):
        write(site, rng)
    expected, endings, longest = {}, Counter[str](), 1.0
    with sites.served(site, scratch / "state", "--config", config) as (url, _):
        command = [*sites.MODOAI, "harvest", url, "--store", scratch / "store", "--archive", archive]
        for number in range(CAPTURES):
            for _ in range(rng.randrange(1, 60)):
                change(site, rng, set())
            fault = rng.choice(["none", "kill", "full disk"]) if number < CAPTURES - 1 else "none"
            started = time.monotonic()
            with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as harvester:
                if fault == "full disk":  # No file can grow past this size.
                    resource.prlimit(harvester.pid, resource.RLIMIT_FSIZE, (rng.randrange(40_000, 400_000),) * 2)
                elif fault == "kill":
                    time.sleep(rng.uniform(0.5, 1) * longest)
                    harvester.kill()
                assert "Traceback" not in (log := harvester.stderr.read()), log
            assert fault != "none" or harvester.returncode == 0, log
            longest = time.monotonic() - started if fault == "none" else longest
            endings[fault if harvester.returncode else "complete"] += 1
            if harvester.returncode == 0:
                last = json.loads(sites.run("history", "--archive", archive, "--json").splitlines()[-1])
                expected[last["time"]] = sites.digests(site)
    assert sites.is_verified(archive)
    exact = sum(sites.restored(archive, "--as-of", at) == files for at, files in expected.items())
    work = f"`--archive`: {endings['kill']} harvests killed, {endings['full disk']} stopped by a full disk"
    outcome = f"{exact} of {len(expected)} complete captures restore byte for byte"
    return Row(work, f"{endings['complete']} whole harvests meanwhile", "", outcome, "all", exact == len(expected))


def new_path(site: Path, rng: random.Random) -> Path:
    (folder := site / f"part{rng.randrange(40)}").mkdir(parents=True, exist_ok=True)
    return folder / f"{rng.getrandbits(40):x}.txt"


def text(rng: random.Random, words: int) -> str:
    return "".join(f"w{rng.randrange(1000):03} " for _ in range(words))


def is_word(word: str) -> bool:
    """Whether `text` could have made this word."""
    return bool(re.fullmatch("w[0-9]{3}", word))


def write(site: Path, rng: random.Random) -> Path:
    (file := new_path(site, rng)).write_text(text(rng, rng.choice([1, 100, 1000, 6000])))
    return file


def change(site: Path, rng: random.Random, earlier: set[sites.Version]) -> None:
    """Makes one random change: adds, rewrites, adds with an old date, renames, deletes or edits a file in place.

    The edit in place keeps the file's size and times. Rarely, a whole folder is renamed. Before a file's date is
    set back, its version is added to `earlier`, since a sweep may see it at that moment and keep that date.
    """
    file = rng.choice(sorted(site.glob("*/*.txt")))
    before = file.stat()
    match rng.choices(range(7), [5, 5, 5, 5, 10, 5, 1])[0]:
        case 0:
            write(site, rng)
        case 1:
            file.write_text(text(rng, rng.randrange(1, 6000)))
        case 2:
            earlier.add(sites.version_of(added := write(site, rng)))
            os.utime(added, (1e9, 1e9))
        case 3:
            file.rename(new_path(site, rng))
        case 4:
            file.unlink()
        case 5:
            file.write_text(text(rng, before.st_size // 5))
            earlier.add(sites.version_of(file))
            os.utime(file, ns=(before.st_atime_ns, before.st_mtime_ns))
        case 6:
            file.parent.rename(site / f"moved{rng.getrandbits(40):x}")


def index_equals_store(folder: Path, files: int) -> bool:
    with Store(folder) as store:
        hits = sync.open_index(store, store.engine, wait=False).match(EVERYTHING, 10 * files).hits
        documents = [to_document(record, store.id) for record in store.all_records() if not record.deleted]
    indexed = {hit.display["key"]: hit.words for hit in hits}
    return len(hits) == files and indexed == {document.key: document.words for document in documents}
