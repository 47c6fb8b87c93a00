"""Promise 2: no missed change."""

import os
import shutil
import threading
import time
from urllib.parse import unquote

import pytest
from hypothesis import given
from hypothesis import strategies as st

from modoai.provider.catalog.writer import writing
from modoai.provider.scan import refresher, watcher
from tests.support.servers import eventually

OLD = 1_000_000_000


def edit_in_disguise(site):
    before = (site.root / "a.txt").stat()
    os.utime(site.write("a.txt", "A.TXT"), ns=(before.st_atime_ns, before.st_mtime_ns))


KINDS = {
    "new": (lambda site: site.write("d/new.txt"), {"/d/new.txt": True}),
    "edited": (lambda site: site.write("a.txt", "other"), {"/a.txt": True}),
    "copied in with an old mtime": (lambda site: site.write("old.txt", mtime=OLD), {"/old.txt": True}),
    "renamed": (lambda site: (site.root / "a.txt").rename(site.root / "z.txt"), {"/a.txt": False, "/z.txt": True}),
    "deleted": (lambda site: (site.root / "a.txt").unlink(), {"/a.txt": False}),
    "edited with size and mtime kept": (edit_in_disguise, {"/a.txt": True}),
    "folder renamed": (lambda site: (site.root / "d").rename(site.root / "e"), {"/d/b.txt": False, "/e/b.txt": True}),
    "folder closed": (lambda site: site.write("d/.htaccess", "Require all denied"), {"/d/b.txt": False}),
    "mode taken away": (lambda site: (site.root / "a.txt").chmod(0), {"/a.txt": False}),
}


@pytest.fixture
def site(make_site):
    return make_site(["a.txt", "d/b.txt", "keep.txt"])


@pytest.mark.on_both_catalogs
@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_change_reaches_the_next_harvest(site, kind):
    change, expected = KINDS[kind]
    assert len(site.changes()) == 3
    change(site)
    assert site.changes() == expected


@pytest.mark.on_both_catalogs
def test_an_unchanged_site_yields_nothing(site):
    assert len(site.changes()) == 3
    assert site.changes() == {}
    site.write("new.txt")
    time.sleep(1)
    assert site.changes() == {"/new.txt": True}
    assert site.changes() == {}


@pytest.mark.on_both_catalogs
def test_the_first_scan_takes_mtimes_and_clamps_them(make_site):
    site = make_site()
    for name, mtime in {"old": OLD, "future": time.time() + 1e6, "ancient": -5}.items():
        site.write(name, mtime=mtime)
    (page,) = site.pages()
    stamps = {header.path: header.datestamp for header in page.headers}
    assert stamps["/old"] == "2001-09-09T01:46:40Z" and stamps["/ancient"] == "1970-01-01T00:00:00Z"
    assert stamps["/future"] <= page.date


def test_a_clock_that_is_set_back_hides_no_change(site, monkeypatch):
    site.changes()
    real = time.time
    monkeypatch.setattr(time, "time", lambda: real() - 3600)
    site.write("new.txt")
    assert site.changes() == {"/new.txt": True}


@pytest.mark.on_both_catalogs
def test_a_change_stamped_before_a_response_and_committed_after_it_is_not_missed(site):
    site.changes()
    stamped = threading.Event()

    def commit_slowly():
        with site.catalog() as own, writing(own) as writer:
            writer.restamp("/a.txt")
            stamped.set()
            time.sleep(2.2)

    writer = threading.Thread(target=commit_slowly)
    writer.start()
    stamped.wait()
    time.sleep(2.05)
    seen = site.changes()
    writer.join()
    assert seen | site.changes() == {"/a.txt": True}


def test_get_record_looks_at_the_file_itself(site, monkeypatch):
    site.changes()
    monkeypatch.setattr(refresher.Refresher, "wait_until_fresh", lambda *arguments, **options: None)
    site.write("new.txt", "fresh")
    (site.root / "a.txt").unlink()
    assert site.record("/new.txt", "oai_didl").content == b"fresh"
    assert site.record("/a.txt").headers[0].deleted


@pytest.mark.on_both_catalogs
def test_a_file_that_comes_back_has_no_tombstone(site):
    site.changes()
    (site.root / "a.txt").unlink()
    site.changes()
    site.write("a.txt")
    assert [header.deleted for header in site.headers() if header.path == "/a.txt"] == [False]


@pytest.mark.parametrize("empty", [False, True])
def test_a_root_that_vanishes_gives_503_and_no_tombstones(site, empty, caplog):
    site.changes()
    site.root.rename(site.folder / "away")
    if empty:
        site.write(".keep")
    for query in (
        "verb=ListIdentifiers&metadataPrefix=oai_dc",
        "verb=ListMetadataFormats&identifier=http://localhost/a.txt",
    ):
        response = site.get(f"/modoai?{query}")
        assert response.status_code == 503 and response.headers["Retry-After"]
    assert "missing, unreadable or empty" in caplog.text
    shutil.rmtree(site.root, ignore_errors=True)
    (site.folder / "away").rename(site.root)
    assert site.changes() == {}


def test_a_site_can_be_emptied_on_purpose(make_site):
    site = make_site(["a.txt"])
    site.changes()
    (site.root / "a.txt").rename(site.root / ".modoai-empty")
    assert site.changes() == {"/a.txt": False}


@pytest.mark.on_both_catalogs
def test_a_root_that_is_a_symlink_follows_each_release(make_site):
    site = make_site(["v1/a.txt", "v2/b.txt"])
    current = site.folder / "current"
    current.symlink_to(site.root / "v1")
    site.restart(root=current)
    assert site.changes() == {"/a.txt": True}
    current.unlink()
    current.symlink_to(site.root / "v2")
    assert site.changes() == {"/a.txt": False, "/b.txt": True}


@pytest.fixture
def watched(site, monkeypatch, caplog):
    """A site that counts as too slow to sweep, and whose background sweeps never come."""
    caplog.set_level("INFO", "modoai")
    monkeypatch.setattr(refresher, "SLOW_SWEEP_SECONDS", 1e-9)
    monkeypatch.setattr(refresher, "TRIVIAL_SWEEP_SECONDS", 1e-9)
    monkeypatch.setattr(refresher, "STALE_SECONDS", 0)
    monkeypatch.setattr(watcher, "PAUSE_FACTOR", 1e9)
    monkeypatch.setattr(watcher, "TICK_SECONDS", 0.02)
    site.changes()
    site.changes()
    assert "watched for changes" in caplog.text
    return site


@pytest.mark.parametrize("kind", KINDS)
def test_a_watcher_sees_each_kind_of_change(watched, kind):
    change, expected = KINDS[kind]
    change(watched)
    seen = {}
    eventually(lambda: seen.update(watched.changes()) or seen == expected, seconds=3)


def test_a_watcher_follows_new_folders_symlinks_and_password_files(watched):
    def sees(visitor, path):
        eventually(lambda: visitor.changes().get(path), seconds=3)

    watched.write("x/y/z.txt")
    (watched.root / "link").symlink_to("x")
    sees(watched, "/link/y/z.txt")
    watched.write("x/y/later.txt")
    sees(watched, "/link/y/later.txt")
    (watched.root / "latest.txt").symlink_to("link/y/z.txt")
    sees(watched, "/latest.txt")
    watched.write("w/y/z.txt", "other")
    time.sleep(1)
    watched.changes()
    (watched.root / "link").unlink()
    (watched.root / "link").symlink_to("w")
    sees(watched, "/latest.txt")

    ann = watched.visitor("ann:pw")
    watched.write("d/.htaccess", watched.accounts(bob="pw") + "Require valid-user")
    eventually(lambda: ann.changes().get("/d/b.txt") is False)
    watched.accounts(ann="pw")
    sees(ann, "/d/b.txt")


@pytest.mark.on_both_catalogs
def test_a_watcher_sees_only_the_real_differences_of_a_rebuild(watched):
    for file in list(watched.root.rglob("*.txt")):
        file.unlink()
    watched.write("a.txt", "")
    time.sleep(0.3)
    for name in ("a.txt", "d/b.txt", "new.txt"):
        watched.write(name, name)
    time.sleep(0.1)
    assert watched.changes() == {"/new.txt": True, "/keep.txt": False}


def test_a_scan_that_takes_too_long_gives_503_and_goes_on(site, monkeypatch):
    sweep = refresher.sweep
    monkeypatch.setattr(refresher, "TIMEOUT_SECONDS", 0.05)
    monkeypatch.setattr(refresher, "sweep", lambda *arguments: (time.sleep(0.5), sweep(*arguments)))
    assert site.get("/modoai?verb=ListSets").status_code == 503
    monkeypatch.undo()
    assert len(site.paths()) == 3


NAMES = st.sampled_from(["a.txt", "b.txt", "z.txt", "d/a.txt", "d/e/é f.txt"])
STEPS = st.one_of(
    st.tuples(st.just("write"), NAMES, st.sampled_from([None, OLD])),
    st.tuples(st.just("move"), NAMES, NAMES),
    st.tuples(st.sampled_from(["delete", "hide"]), NAMES),
    st.tuples(st.sampled_from(["page", "page", "page", "restart"])),
)


@pytest.mark.on_both_catalogs
@pytest.mark.on_both_interfaces
@given(st.lists(STEPS, min_size=5, max_size=25))
def test_a_harvester_ends_up_with_the_site_whatever_changes_while_it_pages(make_site, steps):
    site = make_site(["keep.txt", "a.txt", "d/a.txt"], page_bytes=1)
    copy = {}

    def harvest_for_ever():
        since = None
        while True:
            first = None
            for page in site.pages("ListRecords", "oai_didl", from_=since):
                first = first or page.date
                copy.update({header.path: page.content for header in page.headers})
                yield not page.token
            since = first

    harvester = harvest_for_ever()
    for number, (action, *arguments) in enumerate(steps):
        file = site.root / arguments[0] if arguments else None
        if action == "page":
            next(harvester)
        elif action == "restart":
            site.restart(page_bytes=1)
        elif action == "write":
            if file.exists():
                file.chmod(0o644)
            site.write(arguments[0], f"{number:05}", mtime=arguments[1])
        elif file.exists() and action == "move":
            (site.root / arguments[1]).parent.mkdir(parents=True, exist_ok=True)
            file.rename(site.root / arguments[1])
        elif file.exists():
            file.unlink() if action == "delete" else file.chmod(0)
    for _ in range(2):  # The list in progress, and one more.
        while not next(harvester):
            pass

    on_disk = {file: file.read_bytes() for file in site.root.rglob("*.txt") if file.stat().st_mode & 0o400}
    assert {site.root / unquote(path[1:]): content for path, content in copy.items() if content} == on_disk
