"""The site that is measured, and functions that serve it and send requests to it."""

import gzip
import hashlib
import os
import re
import shutil
import subprocess
import sys
import tempfile
import threading
from collections.abc import Container, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple
from wsgiref.types import WSGIApplication

from werkzeug.test import Client

MODOAI = [sys.executable, "-m", "modoai"]

Login = tuple[str, str] | None


class Version(NamedTuple):
    digest: bytes
    modified: int


def linux_doc() -> Path:
    for folder in sorted(Path("/usr/share/doc").glob("linux-doc-*/html")):
        return folder
    sys.exit("The benchmarks need Debian's linux-doc: apt-get install linux-doc")


def copy_of(site: Path, target: Path) -> Path:
    return Path(shutil.copytree(site, target))


def files_in(site: Path) -> list[Path]:
    return sorted(path for path in site.rglob("*") if path.is_file() and not path.name.startswith("."))


def edit(file: Path) -> None:
    """Changes a file's bytes, but not its words or its links."""
    with file.open("ab") as stream:
        stream.write(b"\n")


def redeploy(site: Path) -> list[Path]:
    """Writes every file afresh, edits each hundredth, and swaps the new folder in. Returns the edited paths."""
    build = Path(shutil.copytree(site, site.with_name("build"), copy_function=shutil.copyfile))
    edited = files_in(build)[::100]
    for file in edited:
        edit(file)
    previous = site.rename(site.with_name("previous"))
    build.rename(site)
    shutil.rmtree(previous)
    os.sync()
    return [file.relative_to(build) for file in edited]


def version_of(file: Path) -> Version:
    return Version(hashlib.sha256(file.read_bytes()).digest(), int(file.stat().st_mtime))


def contents(folder: Path) -> dict[Path, Version]:
    return {file.relative_to(folder): version_of(file) for file in files_in(folder)}


def digests(folder: Path) -> dict[Path, bytes]:
    return {name: version.digest for name, version in contents(folder).items()}


def is_verified(archive: Path) -> bool:
    return subprocess.run([*MODOAI, "verify", archive], stderr=subprocess.DEVNULL).returncode == 0


def restored(archive: Path, *flags: str) -> dict[Path, bytes]:
    """Restores an archive of one site, and returns the digests of the files."""
    with tempfile.TemporaryDirectory() as out:
        run("restore", out, "--archive", archive, *flags)
        return digests(mirrored_site(Path(out)))


def mirrored_site(mirror: Path) -> Path:
    """Returns the folder of the only site in a mirror."""
    (folder,) = (each for each in mirror.iterdir() if not each.name.startswith("."))
    return folder


def mirror_equals_site(mirror: Path, site: Path, earlier: Container[Version] = ()) -> bool:
    """Compares names, bytes and dates.

    A file keeps its date for as long as its bytes are the same. So the mirror may also have the date of one of the
    `earlier` versions, if that version has the same bytes.
    """
    found, wanted = contents(mirrored_site(mirror)), contents(site)
    return found.keys() == wanted.keys() and all(
        version == wanted[name] or (version.digest == wanted[name].digest and version in earlier)
        for name, version in found.items()
    )


def pages_of(
    app: WSGIApplication, verb: str, *, compressed: bool = False, auth: Login = None, **query: str
) -> Iterator[bytes]:
    """Pages through a list in this process, and gives each page as it was sent."""
    client, headers = Client(app), {"Accept-Encoding": "gzip" if compressed else "identity"}
    while True:
        response = client.get("/modoai", query_string={"verb": verb, **query}, headers=headers, auth=auth)
        yield response.data
        page = gzip.decompress(response.data) if response.content_encoding else response.data
        if not (token := token_of(page)):
            return
        query = {"resumptionToken": token}


def token_of(page: bytes) -> str | None:
    """Looks only at the end of the page, so that the client adds little to the time of a list."""
    found = re.search(rb">([^<]+)</resumptionToken>", page[-2000:])
    return found[1].decode() if found else None


def full_list(app: WSGIApplication, verb: str = "ListIdentifiers", auth: Login = None) -> int:
    return sum(page.count(b"<header") for page in pages_of(app, verb, auth=auth, metadataPrefix="oai_dc"))


@contextmanager
def served(site: Path, state: Path, *flags: str) -> Iterator[tuple[str, int]]:
    """Runs `modoai serve`, and yields the endpoint's URL and the process id of gunicorn's master."""
    command = [*MODOAI, "serve", site, "--state", state, "--port", "0", *flags]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as server:
        try:
            url = server.stderr.readline().split()[-1]
            threading.Thread(target=server.stderr.buffer.raw.readall, daemon=True).start()
            yield url, server.pid
        finally:
            server.terminate()


def run(*arguments: object) -> str:
    """Runs a command of modoai, and gives what it prints."""
    return subprocess.check_output([*MODOAI, *map(str, arguments)], text=True)


def peak_megabytes(*arguments: object, program: Sequence[str] = MODOAI) -> float:
    """Runs a command of modoai, and gives the most memory that it or any of its children held."""
    # Linux counts a parent's memory at the fork toward its child's peak, so a small process goes between.
    between = (
        "import resource as r, subprocess as s, sys; s.run(sys.argv[1:], check=True, stdout=s.DEVNULL);"
        "print(r.getrusage(r.RUSAGE_CHILDREN).ru_maxrss)"
    )
    return int(subprocess.check_output([sys.executable, "-c", between, *program, *map(str, arguments)])) / 1000


def workers_of(master: int) -> list[int]:
    return list(map(int, Path(f"/proc/{master}/task/{master}/children").read_text().split()))


def peak_of_workers(master: int) -> float:
    statuses = (Path(f"/proc/{pid}/status").read_text() for pid in workers_of(master))
    return max(int(re.search(r"VmHWM:\s*(\d+)", status)[1]) for status in statuses) / 1000
