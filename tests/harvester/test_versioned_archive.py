"""`harvest --archive`, and the commands that read its folder."""

import gzip
import hashlib
import json
import os
import shutil
import time
import zipfile
from pathlib import Path
from types import SimpleNamespace

import bagit
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from warcio.archiveiterator import ArchiveIterator
from werkzeug import Response

from modoai.harvester.archive import flushing, warc_writing
from modoai.harvester.archive.versioned import appending, archive, scanning
from modoai.harvester.archive.versioned.folder import ArchiveFolder
from modoai.harvester.store.manifest import Manifest
from modoai.harvester.store.store import Store
from tests.harvester.test_archives import FILES, Packages
from tests.support.site import tree
from tests.support.website import Website, page

BLOB = os.urandom(5000)
SITE = {"index.html": "<title>Tides &amp; more</title>", "guide/index.html": "<title>Guide</title>", "a.bin": BLOB}


@pytest.fixture(autouse=True)
def clock(monkeypatch):
    """The archive's clock. Waiting for the next second takes no time."""
    clock = SimpleNamespace(now=1_700_000_000)
    clock.time = lambda: clock.now
    clock.sleep = lambda seconds: setattr(clock, "now", clock.now + seconds)
    monkeypatch.setattr(appending, "time", clock)
    return clock


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "archive"


@pytest.fixture
def site(make_site, host, harvest, folder):
    """A site that has been captured once."""
    site = make_site(SITE, inline_limit=1000)
    site.url = host(site)
    site.endpoint = f"{site.url}/modoai"
    assert harvest(site.endpoint, "--archive", folder) == (len(SITE), 0, 0)
    return site


@pytest.fixture
def restored(modoai, folder, tmp_path_factory):
    def run(*arguments, status=0, folder=folder):
        out = tmp_path_factory.mktemp("restored")
        outcome = modoai("restore", out, "--archive", folder, *arguments)
        assert outcome.status == status, outcome.err
        return next(map(tree, out.iterdir()), {})

    return run


@pytest.fixture
def history(modoai, folder):
    return lambda *url: modoai("history", *url, "--archive", folder, "--json").lines


def lines(folder):
    return [json.loads(line.split(" ", 2)[2]) for line in (folder / "index.cdxj").read_text().splitlines()]


def warc_types(*files):
    """The types of the records, by the path of their URL, as warcio reads and checks them."""
    found = {}
    for file in files:
        with file.open("rb") as stream:
            for record in ArchiveIterator(stream, check_digests="raise"):
                record.content_stream().read()
                if (url := record.rec_headers["WARC-Target-URI"] or "").startswith("http"):
                    found.setdefault("/" + url.split("/", 3)[3], []).append(record.rec_type)
    return found


def warcs(folder):
    return sorted(folder.glob("*.warc.gz"))


def damage(folder, path, where=0.9):
    line = next(each for each in lines(folder) if each["url"].endswith(path))
    with (folder / line["filename"]).open("r+b") as file:
        file.seek(int(line["offset"]) + int(int(line["length"]) * where))
        byte = file.read(1)
        file.seek(-1, os.SEEK_CUR)
        file.write(bytes([byte[0] ^ 0x55]))


def faults(modoai, folder):
    outcome = modoai("verify", folder, "--json")
    assert outcome.status == bool(outcome.lines), outcome.err
    return sorted((line["status"], (line["url"] or "").split("/", 3)[-1]) for line in outcome.lines)


def test_every_capture_is_restored_without_the_store(make_site, host, harvest, history, restored, store, folder):
    site, states = make_site(FILES, inline_limit=1000, page_bytes=6000), []
    harvest(f"{host(site)}/modoai", "--archive", folder)
    for step in (
        lambda: (site.write("index.html", "second"), shutil.rmtree(site.root / "big")),
        lambda: (site.write("big", "a file now"), site.write("index.html", FILES["index.html"])),
        lambda: (site.root / "empty").unlink(),
    ):
        states.append(tree(site.root))
        closed = {file: file.read_bytes() for file in warcs(folder)}
        step()
        harvest()
        assert all(file.read_bytes() == content for file, content in closed.items())
    shutil.rmtree(store)
    assert [restored("--as-of", capture["time"]) for capture in history()] == [*states, tree(site.root)]
    assert restored() == tree(site.root)
    assert set(os.listdir(folder)) == {"index.cdxj", *(file.name for file in warcs(folder))}
    index = (folder / "index.cdxj").read_bytes().splitlines()
    assert index == sorted(index)


def test_history_has_each_version_and_deletion(site, harvest, history, modoai, folder):
    site.write("guide/index.html", "new")
    harvest()
    shutil.rmtree(site.root / "guide")
    harvest()
    assert harvest() == (0, 0, 0)
    for address in ("/guide/index.html", "/guide/", "/GUIDE"):
        versions = history(site.url + address)
        assert [(each["change"], each["size"]) for each in versions] == [
            ("added", 20),
            ("updated", 3),
            ("deleted", None),
        ]
    assert versions[1]["digest"] == f"sha256:{hashlib.sha256(b'new').hexdigest()}"
    assert [(each["added"], each["updated"], each["deleted"]) for each in history()] == [
        (3, 0, 0),
        (0, 1, 0),
        (0, 0, 1),
    ]
    outcome = modoai("history", f"{site.url}/never", "--archive", folder)
    assert outcome[:2] == (1, "") and "has no version" in outcome.err


def test_known_bytes_become_a_revisit_under_any_url(site, harvest, folder, restored):
    (site.root / "a.bin").rename(site.root / "b.bin")
    site.write("c.bin", BLOB)
    harvest()
    assert warc_types(warcs(folder)[1]) == {"/a.bin": ["metadata"], "/b.bin": ["revisit"], "/c.bin": ["revisit"]}
    assert restored() == tree(site.root)


@pytest.mark.parametrize("flag", ["--archive", "--warc"])
def test_public_addresses_and_robots_txt_are_captured(make_site, host, harvest, modoai, tmp_path, flag):
    site, rules = make_site(SITE), ["User-agent: *"]
    url = host(lambda e, start: (Response(rules[0]) if e["PATH_INFO"] == "/robots.txt" else site.app)(e, start))
    target = tmp_path / "out" / ("site.warc" if flag == "--warc" else "")
    for rules[0] in ("User-agent: *", "User-agent: *", "User-agent: other"):
        harvest(f"{url}/modoai", flag, target)
    found = warc_types(*sorted((tmp_path / "out").glob("*.warc*")))
    assert (found["/"], found["/guide/"], found["/robots.txt"]) == (["revisit"], ["revisit"], ["response"] * 2)
    assert modoai("verify", target).status == 0


def test_an_address_stays_with_the_file_that_has_taken_it_over(site, harvest, history):
    site.write("guide/index.htm", "moved")
    (site.root / "guide/index.html").unlink()
    harvest()
    assert history(f"{site.url}/guide/index.html")[-1]["change"] == "deleted"
    assert (history(f"{site.url}/guide/")[-1]["change"] == "deleted") == (site.get("/guide/").status_code == 404)


def test_the_closest_record_at_each_capture_is_the_version_of_that_time(site, harvest, folder, clock, history):
    for days, name in ((300, "other.txt"), (30, "a.bin")):
        clock.now += days * 86_400
        site.write(name, "new")
        harvest()
    index = [line.split(" ", 2) for line in (folder / "index.cdxj").read_text().splitlines() if "/a.bin " in line]
    digests = {time: json.loads(fields)["digest"] for _, time, fields in index}
    first, second, third = ("".join(filter(str.isdigit, each["time"])) for each in history())
    assert digests[first] == digests[second] != digests[third]
    assert len(history(f"{site.url}/a.bin")) == 2


def test_a_website_is_archived_by_its_sitemap(host, harvest, folder, restored, tmp_path):
    website = Website(host, a="one", b="two")
    website.files["/robots.txt"] = Response("User-agent: *\nAllow: /")
    harvest(website.url, "--archive", folder)
    website.remove("/b.html")
    assert harvest(website.url, "--archive", folder, store=tmp_path / "new") == (0, 0, 1)
    assert {name: content for name, (content, _) in restored().items()} == {"a.html": page("one").encode()}
    assert "/robots.txt" in warc_types(*warcs(folder))


def test_a_new_store_goes_on_with_an_archive(site, harvest, folder, restored, tmp_path, history):
    (site.root / "a.bin").unlink()
    assert harvest(site.endpoint, "--archive", folder, store=tmp_path / "new") == (0, 0, 1)
    assert warc_types(warcs(folder)[1]) == {"/a.bin": ["metadata"]} and restored() == tree(site.root)
    site.write("b.txt")
    harvest()
    assert restored() == tree(site.root) and len(history()) == 3


def test_an_archive_from_a_backup_is_brought_up_to_date(site, harvest, folder, restored, tmp_path):
    backup = shutil.copytree(folder, tmp_path / "backup")
    (site.root / "a.bin").unlink(), site.write("index.html", "new"), site.write("b.txt")
    harvest()
    shutil.rmtree(folder), backup.rename(folder)
    harvest()
    assert restored() == tree(site.root)


def test_the_index_is_built_again_from_the_warcs(site, harvest, modoai, folder, history):
    site.write("b.txt"), (site.root / "a.bin").unlink()
    harvest()
    index = folder / "index.cdxj"
    before, versions = index.read_bytes(), history(f"{site.url}/a.bin")
    index.unlink()
    assert history(f"{site.url}/a.bin") == versions and index.read_bytes() == before
    for repair in (lambda: modoai("reindex", "--archive", folder), harvest):
        for spoilt in (before.replace(b'"offset": "', b'"offset": "9', 1), b"junk\n" + before):
            index.write_bytes(spoilt)
            assert ("damaged", "") in faults(modoai, folder)
            repair()
            assert index.read_bytes() == before


@pytest.mark.parametrize("where", [0, 0.02, 0.9, 0.9995])
def test_a_damaged_record_loses_only_itself_and_its_revisits(site, harvest, modoai, folder, restored, history, where):
    site.write("copy.bin", BLOB)
    harvest()
    damage(folder, "/a.bin", where)
    assert faults(modoai, folder) == [("damaged", "a.bin"), ("damaged", "copy.bin")]
    assert restored(status=1).keys() == tree(site.root).keys() - {"a.bin", "copy.bin"}
    harvest()
    assert sorted(map(tuple, warc_types(warcs(folder)[-1]).values())) == [("response",), ("revisit",)]
    assert restored() == tree(site.root) and restored("--as-of", history()[0]["time"])["a.bin"][0] == BLOB
    assert len(history(f"{site.url}/a.bin")) == 1 and harvest() == (0, 0, 0) and len(history()) == 3


def test_damage_that_changes_no_time_is_repaired_after_verify(site, harvest, modoai, folder, store, restored):
    damage(folder, "/guide/index.html")
    with Store(store) as opened:  # As if the disk had changed the byte by itself.
        state = archive.FolderState.load(manifest := Manifest(opened, "archive", folder))
        state.fingerprints = archive.recovery.fingerprints(ArchiveFolder(folder))
        state.save(manifest)
    time.sleep(0.02)
    assert faults(modoai, folder) == [("damaged", "guide/"), ("damaged", "guide/index.html")]
    harvest()
    assert restored() == tree(site.root)


def test_damage_is_told_even_without_the_index(site, modoai, folder, restored):
    damage(folder, "/a.bin", 0)
    (folder / "index.cdxj").unlink()
    assert faults(modoai, folder) == [("damaged", "")]
    assert restored(status=1).keys() == tree(site.root).keys() - {"a.bin"}


def test_the_records_of_an_archived_warc_are_never_taken_for_ours(site, harvest, host, modoai, folder, tmp_path):
    harvest(host(Packages(["http://other/x"])), "--archive", tmp_path / "inner", store=tmp_path / "second")
    with warcs(folder)[0].open("ab") as file:
        file.write(warcs(tmp_path / "inner")[0].read_bytes())
    modoai("reindex", "--archive", folder)
    assert modoai("history", "http://other/x", "--archive", folder).status == 1 and faults(modoai, folder)


@pytest.mark.parametrize("keeps_index", [True, False])
def test_a_missing_warc_is_named_and_its_files_are_stored_again(site, harvest, modoai, folder, restored, keeps_index):
    site.write("b.txt")
    harvest()
    warcs(folder)[0].unlink()
    if not keeps_index:
        (folder / "index.cdxj").unlink()
    assert {status for status, _ in faults(modoai, folder)} == {"missing"}
    restored(status=1)
    harvest()
    assert restored(status=int(not keeps_index)) == tree(site.root)


@pytest.mark.parametrize("name", ["site.warc", "site.warc.gz"])
def test_verify_takes_a_warc_file(site, harvest, modoai, store, tmp_path, name):
    harvest("--warc", warc := tmp_path / name)
    assert faults(modoai, warc) == []
    with warc.open("rb") as stream:
        records = ArchiveIterator(stream)
        next(each for each in records if (each.rec_headers["WARC-Target-URI"] or "").endswith("/guide/index.html"))
        end = records.get_record_offset() + records.get_record_length()
    content = warc.read_bytes()
    warc.write_bytes(content[: end - 10] + b"?" + content[end - 9 :])
    assert faults(modoai, warc) == [("damaged", "guide/"), ("damaged", "guide/index.html")]
    warc.write_bytes(content[: end + 4 * (name == "site.warc")])
    assert "cut short" in modoai("verify", warc, "--store", store).out
    warc.write_text("something else")
    assert "is not a WARC file" in modoai("verify", warc).err


class Killed(BaseException):
    pass


@settings(max_examples=12)
@given(st.integers(0, 12), st.sampled_from([Killed, OSError]), st.booleans())
def test_a_crash_or_a_full_disk_at_any_flush_loses_nothing(
    make_site, host, modoai, restored, tmp_path_factory, monkeypatch, flushes, error, is_store_lost
):
    top, site = tmp_path_factory.mktemp("run"), make_site({**SITE, "b": "b", "c": "c"}, page_bytes=3000)
    command = ("harvest", f"{host(site)}/modoai", "--store", top / "store", "--archive", folder := top / "archive")
    modoai(*command)
    first, (capture,) = tree(site.root), modoai("history", "--archive", folder, "--json").lines
    site.write("a.bin", BLOB[::-1]), site.write("index.html", "new"), site.write("d"), (site.root / "b").unlink()
    left = iter(range(flushes))

    def fsync(descriptor):
        if next(left, None) is None:
            for file in folder.glob("*.open"):
                file.write_bytes(file.read_bytes() + b"\x1f\x8b\x08 half a record")
            raise error

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        patch.setattr(appending, "MAX_WARC_BYTES", 3000)
        try:
            outcome = modoai(*command, "--json")
            assert all(line["complete"] == (outcome.status == 0) for line in outcome.lines)
        except Killed:
            pass
    assert restored("--as-of", capture["time"], folder=folder) == first
    if is_store_lost:
        shutil.rmtree(top / "store")
    assert modoai(*command).status == 0 and faults(modoai, folder) == []
    assert restored(folder=folder) == tree(site.root) and restored("--as-of", capture["time"], folder=folder) == first
    assert len(modoai("history", f"{command[1][:-7]}/a.bin", "--archive", folder).out.splitlines()) == 2


@pytest.mark.parametrize("flag", ["--mirror", "--bag", "--warc", "--archive"])
def test_no_checkpoint_is_saved_before_the_files_are_flushed(make_site, host, harvest, tmp_path, monkeypatch, flag):
    site, out, flushed = make_site(SITE, page_bytes=2000), tmp_path / "out", {}
    endpoint, checked = f"{host(site)}/modoai", []

    def version(status, is_folder):
        return status.st_mtime_ns if is_folder else status.st_size

    def fsync(descriptor):
        path = Path(os.readlink(f"/proc/self/fd/{descriptor}"))
        flushed[path.stat().st_ino] = version(path.stat(), path.is_dir())

    def save_checkpoint(store, key, checkpoint, real=Store.save_checkpoint):
        paths = [each for each in out.rglob("*") if ".modoai" not in str(each.relative_to(out))]
        checked.extend(flushed.get(each.stat().st_ino) == version(each.stat(), each.is_dir()) for each in paths)
        real(store, key, checkpoint)

    monkeypatch.setattr(os, "fsync", fsync)
    monkeypatch.setattr(Store, "save_checkpoint", save_checkpoint)
    target = out / "a.warc" if flag == "--warc" else out
    harvest(endpoint, flag, target)
    shutil.rmtree(site.root / "guide"), site.write("new/deep/file")
    harvest(endpoint, flag, target)
    assert checked and all(checked)


def test_many_files_are_flushed_at_once(tmp_path, monkeypatch):
    monkeypatch.delattr(os, "fsync")
    flushing.flush([tmp_path] * 100)
    with pytest.raises(FileNotFoundError):
        flushing.flush([tmp_path / "none"] * 100)


def test_an_incomplete_capture_is_told_until_a_complete_one(
    site, host, harvest, modoai, store, folder, history, restored
):
    is_broken = [True]
    site.app, app = lambda e, s: (Response("x") if is_broken and e["PATH_INFO"] == "/b.bin" else app)(e, s), site.app
    try:
        site.write("b.bin", BLOB[::-1]), site.write("c.txt")
        assert modoai("harvest", "--store", store).status == 1
        assert "c.txt" in restored(status=1)
        is_broken.clear(), (site.root / "b.bin").unlink()
        harvest()
    finally:
        site.app = app
    assert [each["complete"] for each in history()] == [True, False, True] and restored() == tree(site.root)


def test_the_store_remembers_the_archive_beside_its_other_lists(site, harvest, modoai, store, folder, found, history):
    harvest(site.endpoint, "--format", "oai_dc")
    site.write("b.html", "<title>Lighthouse</title>")
    harvest(site.endpoint)
    assert found("lighthouse") == ["b.html"] and len(history()) == 2
    site.write("c.txt")
    for flags in (["--no-archive"], []):
        outcome = modoai("harvest", "--store", store, *flags)
        assert outcome.status == 0 and f"add --archive {folder}" in outcome.err and len(history()) == 2


def test_the_store_remembers_the_set_of_an_archive(make_site, host, harvest, folder, restored, found):
    endpoint = f"{host(make_site(SITE))}/modoai"
    assert harvest(endpoint, "--archive", folder, "--set", "mime:text") == (2, 0, 0)
    assert harvest() == (0, 0, 0)
    assert harvest("--mirror", folder.with_name("mirror"))[0] == len(SITE)
    harvest(endpoint, "--bag", folder.with_name("bag"))
    harvest(endpoint)
    harvest()
    assert (sorted(map(str, restored())), found("tides")) == (
        ["guide", "guide/index.html", "index.html"],
        ["index.html"],
    )


def test_an_archive_that_cannot_be_opened_fails_only_its_own_source(site, host, harvest, modoai, store, folder):
    other = Website(host, a="moon")
    harvest(other.url)
    (folder / "index.cdxj").unlink()
    (folder / "index.cdxj").mkdir()
    outcome = modoai("harvest", "--store", store, "--json")
    assert (outcome.status, [line["complete"] for line in outcome.lines]) == (1, [False, True])


def test_a_remembered_archive_that_is_gone_is_not_started_afresh(
    site, harvest, modoai, store, folder, restored, tmp_path
):
    folder.rename(tmp_path / "moved")
    outcome = modoai("harvest", "--store", store)
    assert outcome.status == 1 and "is gone" in outcome.err and not folder.exists()
    assert harvest("--archive", tmp_path / "moved") == (0, 0, 0)
    harvest("--archive", folder)
    assert restored() == tree(site.root)


def test_an_archive_that_is_left_behind_is_named_with_its_date(site, harvest, modoai, store, tmp_path):
    harvest("--mirror", mirror := tmp_path / "m")
    outcome = modoai("harvest", "--store", store)
    assert outcome.status == 0 and outcome.err.count("left behind") == 1 and f"--mirror {mirror}" in outcome.err
    assert modoai("verify", "--store", store).err.count("was last brought up to date from") == 2


def test_archives_can_be_settings_and_share_one_download(make_site, host, harvest, modoai, store, tmp_path):
    site, asked = make_site(SITE, inline_limit=1000), []
    url = host(lambda environ, start: asked.append(environ["PATH_INFO"]) or site.app(environ, start))
    paths = 'mirror = "m"\nbag = "b"\nwarc = "w.warc"\narchive = "a"\n'
    (tmp_path / "sources.toml").write_text(f'[[sources]]\nurl = "{url}/modoai"\n{paths}')
    harvest("--config", tmp_path / "sources.toml")
    assert asked.count("/a.bin") <= 1
    site.write("new.txt")
    assert harvest() == (1, 0, 0)
    outcome = modoai("verify", "--store", store)
    assert outcome.status == 0 and outcome.err.count("up to date") == 4 and len(warcs(tmp_path / "a")) == 2


def test_json_does_not_say_complete_if_an_archive_cannot_be_finished(site, harvest, modoai, store, tmp_path):
    harvest("--bag", tmp_path / "b")
    (tmp_path / "b/data/stray").touch()
    outcome = modoai("harvest", "--store", store, "--bag", tmp_path / "b", "--json")
    assert outcome.status == 1 and [line["complete"] for line in outcome.lines] == [False]
    (line,) = modoai("sources", "--store", store, "--check", "--json").lines
    assert (line["problem"], str(tmp_path) in line["error"]) == ("failed", False)


def test_a_bag_is_restored(site, modoai, folder, tmp_path):
    assert modoai("restore", tmp_path / "bag", "--archive", folder, "--bag").status == 0
    bagit.Bag(str(tmp_path / "bag")).validate()
    assert tree(next((tmp_path / "bag/data").iterdir())) == tree(site.root)


def test_a_wacz_has_only_what_was_known_at_its_time(site, harvest, modoai, folder, history, tmp_path):
    site.write("later.html", "<title>Later</title>")
    harvest()
    first = history()[0]["time"]
    assert modoai("wacz", tmp_path / "a.wacz", "--archive", folder, "--as-of", first).status == 0
    with zipfile.ZipFile(tmp_path / "a.wacz") as package:
        _, *pages = map(json.loads, package.read("pages/pages.jsonl").splitlines())
        assert [name for name in package.namelist() if "warc" in name] == [f"archive/{warcs(folder)[0].name}"]
    expected = {(f"{site.url}/", "Tides & more", first), (f"{site.url}/guide/", "Guide", first)}
    assert {(each["url"], each["title"], each["ts"]) for each in pages} == expected
    damage(folder, "/a.bin")
    outcome = modoai("wacz", tmp_path / "b.wacz", "--archive", folder)
    assert outcome.status == 1 and "a.bin is damaged" in outcome.err
    with zipfile.ZipFile(tmp_path / "b.wacz") as package:
        index = gzip.decompress(package.read("indexes/index.cdx.gz"))
        indexed = [json.loads(line.split(b" ", 2)[2]) for line in index.splitlines()]
        for line in indexed:
            record = package.read(f"archive/{line['filename']}")[int(line["offset"]) :][: int(line["length"])]
            assert line["url"].startswith("urn:") or line["url"].encode() in gzip.decompress(record)
    assert len(indexed) == len(lines(folder)) - 1


def test_a_wacz_has_no_page_or_revisit_whose_bytes_are_lost(site, modoai, folder, tmp_path):
    damage(folder, "/guide/index.html")
    assert modoai("wacz", tmp_path / "a.wacz", "--archive", folder).out.startswith("1 page packed")
    with zipfile.ZipFile(tmp_path / "a.wacz") as package:
        assert b"/guide" not in gzip.decompress(package.read("indexes/index.cdx.gz"))


def test_the_store_knows_of_a_last_warc_that_was_lost_with_the_index(site, harvest, modoai, store, folder):
    site.write("b.txt")
    harvest()
    (last := warcs(folder)[-1]).unlink()
    (folder / "index.cdxj").unlink()
    assert [line["path"] for line in modoai("verify", "--store", store, "--json").lines] == [str(last)]
    harvest()
    assert modoai("verify", "--store", store).status == 0


@pytest.mark.parametrize("time", ["2023-11-14", "20231114221320", "2023-11-14 23:13:20+01:00", "2023-11-14t22:14z"])
def test_a_time_may_be_written_in_several_ways(site, harvest, clock, restored, time):
    first = tree(site.root)
    clock.now += 86_400
    site.write("b.txt")
    harvest()
    assert restored("--as-of", time) == first


def test_mistakes_get_one_message_and_touch_nothing(site, modoai, folder, store, tmp_path):
    (tmp_path / "other").mkdir(), (tmp_path / "other/index.cdxj").write_text("precious")
    for arguments, message in {
        ("restore", tmp_path / "out", "--archive", folder, "--as-of", "2001-01-01"): "its first capture is from",
        ("restore", tmp_path / "out", "--archive", folder, "--as-of", "yesterday"): "is not a time",
        ("restore", site.root, "--archive", folder): "is not an empty folder",
        ("restore", tmp_path / "out", "--archive", site.root): "there is no archive in",
        ("wacz", tmp_path / "other/index.cdxj", "--archive", folder): "exists already",
        ("verify", site.root): "give its store",
        ("harvest", "--store", store, "--archive", store): "the store's own folder",
        ("harvest", "--store", store, "--archive", tmp_path / "other"): "did not write",
    }.items():
        outcome = modoai(*arguments)
        assert outcome.status and message in outcome.err and outcome.err.count("\n") == 1
    assert not (tmp_path / "out").exists() and (tmp_path / "other/index.cdxj").read_text() == "precious"
    with ArchiveFolder(folder).locked():
        assert "another harvest is writing" in modoai("harvest", "--store", store).err


@pytest.mark.parametrize("keeps_index", [True, False])
def test_a_newer_format_is_refused(site, modoai, folder, store, tmp_path, keeps_index):
    name = "00000002-20300101000000-00000000.warc.gz"
    fields = {"WARC-Record-ID": scanning.warcinfo_id(name), "Modoai-Details": '{"role": "warcinfo", "format": 2}'}
    with (folder / name).open("wb") as file:
        warc_writing.write(file, warc_writing.warcinfo("", fields), 0, is_compressed=True)
    if not keeps_index:
        (folder / "index.cdxj").unlink()
    for arguments in (("history", "--archive", folder), ("verify", folder), ("harvest", "--store", store)):
        outcome = modoai(*arguments)
        assert outcome.status == 1 and "has format 2" in outcome.err
