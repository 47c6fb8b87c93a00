"""Data written by a released commit opens whole with today's code. An upgrade deletes no record and sends none again.

The fixtures run three stages on the same folders and ports, each once: `old` runs the released code, `new` runs
today's code, and `changed` then edits the sites. The tests compare what the stages saw.
"""

import base64
import compileall
import hashlib
import os
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import bagit
import pytest
import urllib3
from lxml import etree
from warcio import ArchiveIterator

from tests.support import chains
from tests.support.needs import PROJECT
from tests.support.servers import MODOAI, Outcome, eventually, free_port, running
from tests.support.site import tree

RELEASES = ["ab9fd70"]
"""The released commits. Add each new release here."""

SITES = ["plain", "wrapped"]
"""The two sites that tests/support/upgrade_server.py serves."""
FILES = {
    "index.html": '<html lang="en"><title>Tides</title><meta name="author" content="Ann Lee"><p>pebble ebb and flow',
    "notes.md": "# Rock pools\n\npebble pebble crabs",
    "é a.txt": "pebble beaches",
    "data.bin": bytes(range(256)),
    "edited.txt": "pebble before",
    "deleted-before.txt": "pebble",
    "deleted-after.txt": "pebble sand",
    "members/minutes.txt": "pebble committee",
    **{f"logs/{number}.txt": f"day {number}" for number in range(6)},
}
CALLERS = {"anonymous": {}, "ann": urllib3.make_headers(basic_auth="ann:pw")}
HARVESTS = {
    "anonymous": [],
    "login": ["--user", "ann"],
    "mirror": ["--mirror", "mirror"],
    "bag": ["--bag", "bag"],
    "warc": ["--warc", "sites.warc.gz"],
}
REPORTS = {
    "export": ["export", "--format", "oai_dc"],
    "search": ["search", "pebble", "--limit", "50", "--json"],
    "sources": ["sources", "--json"],
    "verify": ["verify", "--json"],
}

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("upgrade")]


class Installation:
    """Runs one version of the code in subprocesses, on the data in `folder`."""

    def __init__(self, code, folder, port):
        self.folder = folder
        self.port = port
        self.endpoints = {site: f"http://127.0.0.1:{port}/{site}/modoai" for site in SITES}
        environment = {name: value for name, value in os.environ.items() if not name.lower().endswith("_proxy")}
        environment |= {
            "PYTHONPATH": str(code),
            "XDG_CACHE_HOME": str(folder / "cache"),
            "NETRC": str(folder / "netrc"),
            "MODOAI_PASSWORD": "pw",
        }
        self._options = {"cwd": folder, "env": environment}
        self._assert_imports_from(code)

    def _assert_imports_from(self, code):
        """An installed copy of modoai must not supply any of the three top-level folders."""
        program = "from modoai import cli, extractors, filters\nfor m in cli, extractors, filters: print(m.__file__)"
        files = subprocess.check_output([sys.executable, "-c", program], text=True, **self._options).splitlines()
        assert [Path(file).resolve().is_relative_to(code.resolve()) for file in files] == [True] * 3, files

    def run(self, *arguments):
        done = subprocess.run([*MODOAI, *arguments], capture_output=True, text=True, timeout=60, **self._options)
        return Outcome(done.returncode, done.stdout, done.stderr)

    def serving(self):
        command = [sys.executable, "-P", PROJECT / "tests/support/upgrade_server.py", self.folder, self.port]
        return running(command, self.port, **self._options)

    def node(self, port):
        command = [*MODOAI, "registry", "run", "net.torrent", "--state", "node", "--port", port, "--allow-private"]
        return running(command, port, **self._options)

    def harvest(self, *flags):
        """Harvests both sites. Returns the outcome, and the identifiers of all records that the sites sent."""
        log = self.folder / "responses"
        log.write_bytes(b"")
        outcome = self.run("harvest", *self.endpoints.values(), *flags, "--store", "store", "--json")
        responses = [etree.fromstring(response) for response in log.read_bytes().split(b"\0") if response]
        assert responses, outcome.err
        return outcome, [identifier for response in responses for identifier, _, _ in headers_in(response)]

    def harvest_each(self):
        return {name: self.harvest(*flags) for name, flags in HARVESTS.items()}

    def reports(self, *search_flags):
        return {
            name: self.run(*arguments, "--store", "store", *search_flags * (name == "search"))
            for name, arguments in REPORTS.items()
        }

    def ask(self, site, caller="anonymous", **arguments):
        response = urllib3.request("GET", self.endpoints[site], fields=arguments, headers=CALLERS[caller])
        assert response.status == 200, response.data
        return etree.fromstring(response.data)

    def headers(self, site, caller="anonymous", token=None):
        """Returns the headers of the whole list, or of its part after `token`."""
        arguments = {"resumptionToken": token} if token else {"metadataPrefix": "oai_dc"}
        page = self.ask(site, caller, verb="ListIdentifiers", **arguments)
        next_token = page.findtext(".//{*}resumptionToken")
        return headers_in(page) + (self.headers(site, caller, next_token) if next_token else [])

    def lists(self):
        return {(site, caller): self.headers(site, caller) for site in SITES for caller in CALLERS}

    def catalog_ids(self):
        return {site: self.ask(site, verb="Identify").findtext(".//{*}catalog") for site in SITES}

    def archives(self):
        return {
            "mirror": tree(self.folder / "mirror"),
            "bag": tree(self.folder / "bag/data"),
            "warc": warc_records(self.folder / "sites.warc.gz"),
        }


def headers_in(response):
    """Returns the identifier, the datestamp and the status of each record header."""
    return [
        (header.findtext("{*}identifier"), header.findtext("{*}datestamp"), header.get("status"))
        for header in response.iter("{http://www.openarchives.org/OAI/2.0/}header")
    ]


def warc_records(file):
    with file.open("rb") as stream:
        return [
            (record.rec_type, record.rec_headers["WARC-Target-URI"], record.content_stream().read())
            for record in ArchiveIterator(stream)
            if record.rec_type != "warcinfo"
        ]


def node_entries(url):
    # An open connection would delay the shutdown of the node.
    entries = urllib3.request("GET", f"{url}/urls.json", headers={"Connection": "close"}).json()
    return [(entry["id"], entry["baseURL"], entry["created_at"], entry["name"]) for entry in entries]


def counts(outcome):
    """Returns (added, updated, deleted) for each source of a harvest that has to succeed."""
    assert outcome.status == 0, outcome.err
    return [(line["added"], line["updated"], line["deleted"]) for line in outcome.lines]


def wait_for_next_second():
    """`from` is inclusive, so a harvest in the same second as a change would get that record again the next time."""
    time.sleep(1.01 - time.time() % 1)


@pytest.fixture(scope="session", params=RELEASES)
def released_code(request, tmp_path_factory):
    """The folder with the source of a released commit."""
    git = ["git", "-C", PROJECT]
    try:
        subprocess.run([*git, "cat-file", "-e", f"{request.param}^{{commit}}"], check=True, capture_output=True)
    except (FileNotFoundError, subprocess.CalledProcessError):
        pytest.skip(f"needs git and the commit {request.param}, which a shallow clone or a source archive lacks")
    folder = tmp_path_factory.mktemp("release")
    archive = subprocess.check_output([*git, "archive", request.param, "modoai", "filters", "extractors"])
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    compileall.compile_dir(folder / "modoai", quiet=1)  # Saves time where Python is told not to cache bytecode.
    return folder


@pytest.fixture(scope="session")
def old(released_code, tmp_path_factory):
    """Writes every kind of data with the released code, and returns what that code reported."""
    folder = tmp_path_factory.mktemp("data")
    for site in SITES:
        for path, content in FILES.items():
            file = folder / site / "public" / path
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_bytes(content if isinstance(content, bytes) else content.encode())
    password_hash = base64.b64encode(hashlib.sha1(b"pw").digest()).decode()
    (folder / "users").write_text(f"ann:{{SHA}}{password_hash}\n")
    (folder / "plain/public/members/.htaccess").write_text(
        f"AuthType Basic\nAuthName Members\nAuthUserFile {folder}/users\nRequire valid-user\n"
    )

    release = Installation(released_code, folder, free_port())
    seen = SimpleNamespace(folder=folder, port=release.port, node_port=free_port())
    with release.serving() as url:
        all_archives = [*HARVESTS["mirror"], *HARVESTS["bag"], *HARVESTS["warc"]]

        def harvest_all():
            return [counts(release.harvest(*flags)[0]) for flags in ([], HARVESTS["login"], all_archives)]

        harvest_all()
        for site in SITES:
            (folder / site / "public/deleted-before.txt").unlink()
        seen.lists = release.lists()
        wait_for_next_second()
        assert harvest_all()[0] == [(0, 0, 1)] * len(SITES)
        seen.catalog_ids = release.catalog_ids()
        seen.first_pages = {
            key: release.ask(*key, verb="ListIdentifiers", metadataPrefix="oai_dc") for key in seen.lists
        }

        # The site's server stands in for the tracker, and answers 404.
        init = release.run("registry", "init", "net.torrent", "--tracker", f"{url}/announce", "--difficulty", "4")
        assert init.status == 0, init.err
        with release.node(seen.node_port) as node:
            assert [chains.submit(node, endpoint) for endpoint in release.endpoints.values()] == [200] * len(SITES)
            eventually(lambda: len(node_entries(node)) == len(SITES))
            seen.node_entries = node_entries(node)
    seen.reports = release.reports()
    seen.archives = release.archives()
    return seen


@pytest.fixture(scope="session")
def today(old):
    """Today's code, which serves the same sites on the same port."""
    installation = Installation(PROJECT, old.folder, old.port)
    with installation.serving():
        yield installation


@pytest.fixture(scope="session")
def new(old, today):
    """What today's code reports while nothing but the code has changed."""
    seen = SimpleNamespace(reports=today.reports("--copies"))
    tokens = {key: page.findtext(".//{*}resumptionToken") for key, page in old.first_pages.items()}
    seen.later_pages = {key: today.headers(*key, token) for key, token in tokens.items()}
    seen.harvests = today.harvest_each()
    seen.catalog_ids = today.catalog_ids()
    seen.lists = today.lists()
    seen.archives = today.archives()
    seen.export_after_harvests = today.run(*REPORTS["export"], "--store", "store")
    return seen


@pytest.fixture(scope="session")
def changed(new, today):
    """What today's code reports after a redeploy of each site that edits one file and deletes one."""
    for site in SITES:
        for file in filter(Path.is_file, (today.folder / site / "public").rglob("*")):
            file.write_bytes(file.read_bytes())
        (today.folder / site / "public/edited.txt").write_text("pebble afterwards")
        (today.folder / site / "public/deleted-after.txt").unlink()
    return SimpleNamespace(harvests=today.harvest_each(), archives=today.archives())


def test_a_catalog_keeps_its_id(old, new):
    assert all(old.catalog_ids.values())
    assert new.catalog_ids == old.catalog_ids


@pytest.mark.parametrize("site", SITES)
@pytest.mark.parametrize("caller", CALLERS)
def test_a_catalog_keeps_its_datestamps_and_tombstones(site, caller, old, new):
    statuses = {identifier.partition(f"/{site}/")[2]: status for identifier, _, status in old.lists[site, caller]}
    assert statuses["deleted-before.txt"] == "deleted"
    assert ("members/minutes.txt" in statuses) == (caller == "ann")
    assert new.lists[site, caller] == old.lists[site, caller]


@pytest.mark.parametrize("site", SITES)
@pytest.mark.parametrize("caller", CALLERS)
def test_a_half_read_list_continues(site, caller, old, new):
    first_page = old.first_pages[site, caller]
    assert first_page.findtext(".//{*}resumptionToken")
    assert headers_in(first_page) + new.later_pages[site, caller] == old.lists[site, caller]


@pytest.mark.parametrize("name", REPORTS)
def test_a_command_prints_what_it_printed_before(name, old, new):
    before = old.reports[name]
    after = new.reports[name]
    assert (before.status, after.status) == (0, 0), before.err + after.err
    if name == "verify":
        # A later version may check more of a store's archives.
        then, now = (int(each.err.splitlines()[-1].removesuffix(" intact")) for each in (before, after))
        assert after.out == before.out and now >= then > 0
    else:
        assert before.lines and len(after.lines) == len(before.lines)
        # A later version may add fields, and may rank hits differently.
        kept = [key for key in before.lines[0] if key != "score"]
        then, now = ([[line[key] for key in kept] for line in each.lines] for each in (before, after))
        assert (sorted(now) == sorted(then)) if name == "search" else (now == then)


@pytest.mark.parametrize("name", HARVESTS)
def test_the_first_harvest_after_an_upgrade_is_sent_no_record(name, new):
    outcome, sent = new.harvests[name]
    assert counts(outcome) == [(0, 0, 0)] * len(SITES)
    assert sent == []


def test_the_first_harvest_after_an_upgrade_leaves_the_store_and_the_archives_unchanged(old, new):
    assert all(old.archives.values())
    assert new.archives == old.archives
    assert new.export_after_harvests.lines == new.reports["export"].lines


@pytest.mark.parametrize("name", HARVESTS)
def test_an_edit_and_a_deletion_arrive_after_an_upgrade(name, changed):
    outcome, sent = changed.harvests[name]
    assert counts(outcome) == [(0, 1, 1)] * len(SITES)
    assert {identifier.rpartition("/")[2] for identifier in sent} == {"edited.txt", "deleted-after.txt"}


def test_the_old_index_takes_the_changes(changed, today):
    hits = today.run("search", "afterwards OR sand", "--store", "store", "--json").lines
    assert [hit["identifier"].rpartition("/")[2] for hit in hits] == ["edited.txt"] * len(SITES)


def test_the_old_archives_take_the_changes(old, changed, today):
    for name in ("mirror", "bag"):
        for site in SITES:
            folder = f"127.0.0.1_{old.port}/{site}"
            assert changed.archives[name][f"{folder}/edited.txt"][0] == b"pebble afterwards"
            assert f"{folder}/deleted-after.txt" not in changed.archives[name]
    bagit.Bag(str(old.folder / "bag")).validate()
    assert today.run("verify", "--store", "store").status == 0

    old_count = len(old.archives["warc"])
    assert changed.archives["warc"][:old_count] == old.archives["warc"]
    appended = sorted((kind, url.rpartition("/")[2]) for kind, url, _ in changed.archives["warc"][old_count:])
    assert appended == sorted([("metadata", "deleted-after.txt"), ("response", "edited.txt")] * len(SITES))


def test_a_node_lists_the_same_entries(old, today):
    with today.node(old.node_port) as node:
        assert node_entries(node) == old.node_entries
