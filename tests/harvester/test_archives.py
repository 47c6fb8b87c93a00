import base64
import errno
import hashlib
import os
import shutil
import subprocess
import sys
from pathlib import Path
from xml.sax.saxutils import quoteattr

import bagit
import pytest
from hypothesis import given
from hypothesis import strategies as st
from warcio.archiveiterator import ArchiveIterator
from werkzeug import Response

from modoai.harvester import oai_harvest as harvesting
from modoai.harvester.archive.mirror import Mirror
from modoai.harvester.archive.warc import Warc
from modoai.protocol.namespaces import HEADERS
from tests.support.repository import Repository
from tests.support.site import tree

FILES = {
    "index.html": "<title>Home</title>",
    "empty": "",
    "big/blob.bin": os.urandom(5000),
    "R&D/100% café #1?.txt": "odd",
    "cafe\u0301 .txt ": "decomposed",
    "line\nbreak.txt": "x",
    b"latin\xe9.txt": "x",
}


@pytest.fixture
def site(make_site, host):
    site = make_site(FILES, inline_limit=1000, page_bytes=6000)
    site.url = host(site)
    site.endpoint, site.name = f"{site.url}/modoai", site.url[7:].replace(":", "_")
    return site


def change(site):
    site.write("index.html", "<title>Hme2</title>", mtime=(site.root / "index.html").stat().st_mtime)
    site.write("new/deep/a.txt", mtime=86400)
    site.write("empty", "no longer", mtime=5)
    shutil.rmtree(site.root / "big")


def test_a_mirror_stays_equal_to_the_site_with_dates_and_deletions(site, harvest, tmp_path):
    mirror = tmp_path / "mirror"
    assert harvest(site.endpoint, "--mirror", mirror) == (len(FILES), 0, 0)
    assert os.listdir(mirror) == [site.name] and tree(mirror / site.name) == tree(site.root)
    change(site)
    assert harvest(site.endpoint, "--mirror", mirror) == (1, 2, 1)
    assert tree(mirror / site.name) == tree(site.root)
    assert harvest("--mirror", mirror) == (0, 0, 0)


def test_a_new_mirror_skips_nothing_and_the_store_keeps_no_second_copy(site, harvest, exported, tmp_path, found):
    harvest(site.endpoint)
    for name in ("one", "two"):
        assert harvest(site.endpoint, "--mirror", tmp_path / name) == (len(FILES), 0, 0)
    harvest(site.endpoint, "--mirror", tmp_path / "three", store=tmp_path / "other")
    assert found("home") == ["index.html"]
    packages = exported(tmp_path / "other").values()
    assert len(packages) == len(FILES) and all("SHA-256" in xml and "base64" not in xml for xml in packages)


@pytest.mark.parametrize("most", [0, 200])
def test_what_is_lost_from_a_mirror_is_fetched_again(site, harvest, tmp_path, monkeypatch, most):
    monkeypatch.setattr(harvesting, "MAX_REFETCHED", most)
    harvest(site.endpoint, "--mirror", tmp_path / "m")
    shutil.rmtree(tmp_path / "m" / site.name / "big")
    (tmp_path / "m" / site.name / "index.html").write_text("defaced")
    harvest(site.endpoint, "--mirror", tmp_path / "m")
    assert tree(tmp_path / "m" / site.name) == tree(site.root)


def test_a_file_may_become_a_folder_and_back_even_under_a_new_catalog(site, harvest, tmp_path):
    harvest(site.endpoint, "--mirror", tmp_path / "m")
    for lose_catalog in (False, True):
        file, folder = ("big", "empty") if lose_catalog else ("empty", "big")
        (site.root / file).unlink(), site.write(f"{file}/inner.txt")
        shutil.rmtree(site.root / folder), site.write(folder)
        if lose_catalog:
            shutil.rmtree(site.state)
        harvest(site.endpoint, "--mirror", tmp_path / "m")
        assert tree(tmp_path / "m" / site.name) == tree(site.root)


def test_every_manifestation_is_mirrored(site, harvest, tmp_path):
    site.restart(manifestations=True)
    for step in (
        lambda: site.write("a.pdf"),
        lambda: (site.write("a.html"), site.write("a.docx")),
        lambda: (site.root / "a.docx").unlink(),
        lambda: (site.root / "a.html").unlink(),
    ):
        step()
        harvest(site.endpoint, "--mirror", tmp_path / "m")
        assert tree(tmp_path / "m" / site.name) == tree(site.root)


@pytest.mark.parametrize("spoilt", [b"x" * 5000, b"short", b"x" * 9000])
@pytest.mark.parametrize("times", [2, 3])
def test_a_mismatch_is_retried_then_reported(site, host, modoai, store, tmp_path, spoilt, times):
    lies = [spoilt] * times

    def lying(environ, start_response):
        app = Response(lies.pop()) if lies and environ["PATH_INFO"] == "/big/blob.bin" else site.app
        return app(environ, start_response)

    command = ("harvest", f"{host(lying)}/modoai", "--store", store, "--mirror", tmp_path / "m")
    outcome = modoai(*command)
    (copy,) = (tmp_path / "m").iterdir()
    if times == 3:
        assert outcome.status == 1 and "blob.bin is not archived" in outcome.err
        assert "big/blob.bin" not in tree(copy) and "index.html" in tree(copy)
        outcome = modoai(*command)
    assert outcome.status == 0 and tree(copy) == tree(site.root)


def test_verify_names_what_has_changed_gone_or_come(site, harvest, modoai, store, tmp_path):
    harvest(site.endpoint, "--mirror", tmp_path / "m")
    assert modoai("verify", "--store", store)[:2] == (0, "")
    copy = shutil.copytree(tmp_path / "m", tmp_path / "copy") / site.name
    (copy / "big/blob.bin").write_bytes(bytes(5000)), (copy / "empty").unlink(), (copy / "stray").touch()
    outcome = modoai("verify", tmp_path / "copy", "--store", store, "--json")
    faults = {line["path"].removeprefix(f"{copy}/"): line["status"] for line in outcome.lines}
    assert (outcome.status, faults) == (1, {"big/blob.bin": "changed", "empty": "missing", "stray": "unexpected"})


def test_a_bag_validates_after_every_harvest(site, harvest, modoai, store, tmp_path):
    site.write("café .txt "), site.write("a%0Ab")
    for _ in range(2):
        harvest(site.endpoint, "--bag", tmp_path / "bag")
        bagit.Bag(str(tmp_path / "bag")).validate()
        contents = [sorted(filter(None, tree(each).values())) for each in (tmp_path / "bag/data", site.root)]
        assert contents[0] == contents[1] and modoai("verify", "--store", store).status == 0
        if (site.root / "big").exists():
            change(site)


def warc_records(file):
    checked = subprocess.run([Path(sys.executable).with_name("warcio"), "check", "-v", file], capture_output=True)
    assert checked.returncode == 0 and b"digest pass" in checked.stdout and b"no digest" not in checked.stdout
    with file.open("rb") as stream:
        found = (each for each in ArchiveIterator(stream) if each.rec_type != "revisit")
        return [(each.rec_headers, each.http_headers, each.content_stream().read()) for each in found]


@pytest.mark.parametrize("name", ["site.warc", "site.warc.gz"])
def test_a_warc_has_the_original_headers_and_grows_by_the_changes(site, harvest, tmp_path, name):
    harvest(site.endpoint, "--warc", tmp_path / name)
    info, *responses = warc_records(tmp_path / name)
    assert (info[0].protocol, info[0]["WARC-Type"], len(responses)) == ("WARC/1.1", "warcinfo", len(FILES))
    _, headers, body = next(each for each in responses if each[0]["WARC-Target-URI"] == f"{site.url}/big/blob.bin")
    assert body == FILES["big/blob.bin"] and headers["ETag"] == site.get("/big/blob.bin").headers["ETag"]
    change(site)
    harvest(site.endpoint, "--warc", tmp_path / name)
    added = sorted(each[0]["WARC-Type"] for each in warc_records(tmp_path / name)[1 + len(FILES) :])
    assert added == ["metadata", "response", "response", "response"]
    (tmp_path / name).unlink()
    assert harvest(site.endpoint, "--warc", tmp_path / name) == (len(FILES), 0, 0)


def test_somebody_elses_warc_is_not_touched(site, modoai, store, tmp_path):
    (tmp_path / "old.warc").write_text("precious")
    outcome = modoai("harvest", site.endpoint, "--store", store, "--warc", tmp_path / "old.warc")
    assert (outcome.status, (tmp_path / "old.warc").read_text()) == (1, "precious") and "name a new" in outcome.err


def test_several_archives_can_be_written_at_once(site, harvest, tmp_path):
    outputs = ("--mirror", tmp_path / "m", "--bag", tmp_path / "b", "--warc", tmp_path / "w.warc")
    assert harvest(site.endpoint, *outputs) == (len(FILES), 0, 0)
    assert bagit.Bag(str(tmp_path / "b")).is_valid() and len(warc_records(tmp_path / "w.warc")) == 1 + len(FILES)


class Packages(Repository):
    """Offers whatever URLs it is given, each with its number as its content."""

    def __init__(self, urls, by_value=True):
        super().__init__(len(urls))
        self.urls, self.by_value = urls, by_value

    def _record(self, key):
        number = key.rpartition(":")[2]
        value = f'<Resource encoding="base64">\n {base64.b64encode(number.encode()).decode()}&#13;\n</Resource>'
        resources = f"<Resource ref={quoteattr(self.urls[int(number)])}/>{value * self.by_value}"
        package = (
            f'<DIDL xmlns="urn:mpeg:mpeg21:2002:02-DIDL-NS"><Item><Component>{resources}</Component></Item></DIDL>'
        )
        return f"<record>{self._header(key)}<metadata>{package}</metadata></record>"


NAMES = [
    "a",
    "a",
    "b",
    "",
    ".",
    "..",
    "%2e%2E",
    "..%2F..%2Fx",
    "%00",
    "%ff",
    "é" * 200,
    "index.html",
    "?q=/../..",
    "\\..",
]
HOSTS = ["http://h", "http://h", "http://..", "http://.", "http://[", "file://", "urn:x:", "http://u:p@h:1", "/"]
URLS = st.builds(lambda host, names: "/".join([host, *names]), st.sampled_from(HOSTS), st.lists(st.sampled_from(NAMES)))


@pytest.fixture
def packages(host):
    repository = Packages([])
    repository.url = host(repository)
    return repository


@given(st.lists(URLS | st.just("http://h" + "/deep" * 1500), min_size=1, max_size=12, unique=True))
def test_no_url_writes_outside_the_mirror_or_is_dropped(packages, modoai, tmp_path_factory, urls):
    top = tmp_path_factory.mktemp("run")
    mirror, store = top / "x/y/z/mirror", tmp_path_factory.mktemp("store")
    packages.__init__(urls)
    assert modoai("harvest", packages.url, "--store", store, "--mirror", mirror).status == 0
    files = {path: int(content[0]) for path, content in tree(top).items() if content}
    assert sorted(files.values()) == list(range(len(urls))) and all(path.startswith("x/y/z/mirror/") for path in files)
    assert modoai("verify", "--store", store).status == 0


def test_a_symlink_in_the_mirror_is_not_followed(host, modoai, store, tmp_path):
    (tmp_path / "outside").mkdir(), (tmp_path / "m").mkdir()
    (tmp_path / "m/h").symlink_to(tmp_path / "outside")
    outcome = modoai("harvest", host(Packages(["http://h/a"])), "--store", store, "--mirror", tmp_path / "m")
    assert outcome.status == 0 and "is kept as h~" in outcome.err and not os.listdir(tmp_path / "outside")


def test_names_that_one_disk_cannot_hold_or_tell_apart_are_mapped(host, modoai, store, tmp_path, monkeypatch):
    def replace(source, target, real=os.replace):
        if "*" in str(target):
            raise OSError(errno.EINVAL, "Invalid argument")
        real(source, target)

    monkeypatch.setattr(os, "replace", replace)
    monkeypatch.setattr(Mirror, "_ignores_case", lambda self: True)
    url = host(Packages(["http://h/a", "http://h/A", "http://h/b*"]))
    assert modoai("harvest", url, "--store", store, "--mirror", tmp_path / "m").err.count("is kept as") == 2
    assert len({name.lower() for name in os.listdir(tmp_path / "m/h")}) == 3


def test_a_reference_is_fetched_only_from_the_sources_own_host(host, modoai, store, tmp_path):
    asked, repository = [], Packages([], by_value=False)
    elsewhere = host(lambda *request: asked.append(1) or Response("secret")(*request))
    routes = {"/own": Response("mine"), "/detour": Response(status=302, headers={"Location": elsewhere})}
    url = host(lambda environ, start: routes.get(environ["PATH_INFO"], repository)(environ, start))
    repository.__init__([f"{url}/own", f"{elsewhere}/x", f"{url}/detour"], by_value=False)
    outcome = modoai("harvest", url, "--store", store, "--bag", tmp_path / "b")
    assert (outcome.status, asked) == (1, []) and "not on the source's own host" in outcome.err
    assert (tmp_path / "b/manifest-sha256.txt").read_text().split()[::2] == [hashlib.sha256(b"mine").hexdigest()]


def test_a_repository_without_packages_is_named(host, modoai, store, tmp_path):
    outcome = modoai("harvest", host(Repository(1)), "--store", store, "--mirror", tmp_path / "m")
    assert outcome.status == 1 and "is not a package" in outcome.err


class Listing(Repository):
    """Lists the (identifier, day, Item's content or None for a tombstone) that it is given, in their order."""

    def __init__(self, *entries, **options):
        super().__init__(0, **options)
        self.entries = list(entries)

    def _answer(self, arguments):
        if (verb := arguments["verb"]) == "Identify":
            return super()._answer(arguments)
        wanted = [each for each in self.entries if arguments.get("identifier", each[0]) == each[0]]
        if not wanted:
            return f'<error code="{"idDoesNotExist" if verb == "GetRecord" else "noRecordsMatch"}"/>'
        end, parts = int(arguments.get("resumptionToken", 0)) + self.page, []
        for key, day, item in wanted[end - self.page : end]:
            status = ' status="deleted"' * (item is None)
            header = f"<header{status}><identifier>{key}</identifier><datestamp>2020-07-0{day}</datestamp></header>"
            package = f'<metadata><DIDL xmlns="urn:mpeg:mpeg21:2002:02-DIDL-NS"><Item>{item}</Item></DIDL></metadata>'
            parts.append(header if verb == "ListIdentifiers" else f"<record>{header}{package * bool(item)}</record>")
        return f"<{verb}>{''.join(parts)}{f'<resumptionToken>{end}</resumptionToken>' * (end < len(wanted))}</{verb}>"


def component(name, text="x", date=""):
    headers = f'<Descriptor><field xmlns="{HEADERS.namespace}" name="Last-Modified">{date}</field></Descriptor>'
    value = f'<Resource encoding="base64">{base64.b64encode(text.encode()).decode()}</Resource>'
    return f'<Component>{headers}<Resource ref="http://h/{name}"/>{value}</Component>'


def texts(folder):
    return {file.name: file.read_text() for file in folder.rglob("*") if file.is_file()}


@pytest.mark.parametrize("deleted_record", ["persistent", "no"])
@pytest.mark.parametrize("order", ["abc", "cba", "bca"])
def test_a_shared_file_stays_until_its_last_record_goes(host, harvest, tmp_path, deleted_record, order):
    entries = {key: (key, 1, component(key) + component("licence")) for key in "abc"}
    url = host(repository := Listing(*entries.values(), deleted_record=deleted_record))
    harvest(url, "--mirror", tmp_path / "m")
    for key in order:
        del entries[key]
        repository.entries = list(entries.values()) if deleted_record == "no" else [(key, 2, None)]
        harvest(url, "--mirror", tmp_path / "m")
        assert set(texts(tmp_path / "m")) == {*entries, *["licence"] * bool(entries)}


@pytest.mark.parametrize("page", [1, 2])
def test_an_older_version_later_in_the_list_does_not_win(host, harvest, tmp_path, page):
    url = host(Listing(("a", 2, component("a", "new")), ("a", 1, component("a", "old")), page=page))
    assert harvest(url, "--mirror", tmp_path / "m") == (1, 0, 0) and texts(tmp_path / "m") == {"a": "new"}


@pytest.mark.parametrize("value", ["YWJj<!-- c -->ZGVm", "<?pi x?>YWJjZGVm", "<![CDATA[YWJjZGVm]]>"])
def test_markup_within_a_value_is_not_its_end(host, harvest, tmp_path, value):
    harvest(host(Listing(("a", 1, component("a", "abcdef").replace("YWJjZGVm", value)))), "--mirror", tmp_path / "m")
    assert texts(tmp_path / "m") == {"a": "abcdef"}


@pytest.mark.parametrize(
    "date", ["31 Dec 9999 23:59:59 GMT", "1 Jan 1601 00:00:00 GMT", "1 Jan 2020 0:00 +" + "9" * 30]
)
def test_a_date_that_the_disk_cannot_keep_is_no_damage(host, harvest, modoai, store, tmp_path, date):
    url = host(repository := Listing(("a", 1, component("a", date=date))))
    harvest(url, "--mirror", tmp_path / "m")
    repository.entries = []
    assert harvest(url, "--mirror", tmp_path / "m") == (0, 0, 0) and texts(tmp_path / "m") == {"a": "x"}


@pytest.mark.parametrize("path", ["/" * 300, "/a" * 1400, "/." * 99 + "/x", "/%ff/.."], ids=range(4))
def test_the_oddest_paths_are_kept_and_named_in_valid_text(host, harvest, modoai, store, tmp_path, caplog, path):
    url = host(Packages([f"http://h{path}"]))
    assert harvest(url, "--mirror", tmp_path / "m") == (1, 0, 0) and modoai("verify", "--store", store).status == 0
    assert "is kept as" in caplog.text and all(message.isprintable() for message in caplog.messages)


def test_a_mirror_around_the_store_reaches_neither_it_nor_dotfiles(host, harvest, modoai, store, tmp_path):
    url, store = host(Packages(["http://central/store.sqlite", "http://.ssh/config"])), tmp_path / "home/central"
    assert harvest(url, "--mirror", store.parent, store=store) == (2, 0, 0) and not (store.parent / ".ssh").exists()
    assert modoai("verify", "--store", store).status == 0
    for folder in (store, store / "store.sqlite"):
        assert modoai("harvest", url, "--store", store, "--mirror", folder).status == 2


def test_an_edit_that_keeps_size_and_date_survives_a_failed_run(site, harvest, modoai, store, tmp_path, monkeypatch):
    def fail(*_):
        raise OSError(errno.EIO, "Input/output error")

    harvest(site.endpoint, "--mirror", tmp_path / "m")
    site.write("index.html", "<title>Hme2</title>", mtime=(site.root / "index.html").stat().st_mtime)
    with monkeypatch.context() as patch:
        patch.setattr(Mirror, "_move_into_place", fail)
        assert modoai("harvest", "--store", store, "--mirror", tmp_path / "m").status == 1
    harvest("--mirror", tmp_path / "m")
    assert tree(tmp_path / "m" / site.name) == tree(site.root)


def test_a_folder_swapped_for_a_symlink_is_damage(site, harvest, modoai, store, tmp_path):
    harvest(site.endpoint, "--mirror", tmp_path / "m")
    folder = tmp_path / "m" / site.name / "big"
    folder.symlink_to(folder.rename(tmp_path / "outside"))
    assert [line["status"] for line in modoai("verify", "--store", store, "--json").lines] == ["missing", "unexpected"]
    harvest("--mirror", tmp_path / "m")
    assert len(list(folder.parent.glob("big~*/blob.bin"))) == 1


def test_verify_names_a_mistyped_folder_once(site, harvest, modoai, store, tmp_path):
    harvest(site.endpoint, "--mirror", tmp_path / "m")
    outcome = modoai("verify", tmp_path / "n", "--store", store)
    assert outcome[:2] == (1, "") and "is not a folder" in outcome.err


def test_somebody_elses_bag_is_not_touched(site, modoai, store, tmp_path):
    (tmp_path / "b").mkdir(), (tmp_path / "b/precious").write_text("x")
    bag = bagit.make_bag(str(tmp_path / "b"))
    for _ in range(2):
        outcome = modoai("harvest", site.endpoint, "--store", store, "--bag", bag.path)
        assert outcome.status == 1 and "name a new" in outcome.err and bagit.Bag(bag.path).is_valid()


def test_a_bag_that_is_not_valid_is_no_success(site, host, harvest, modoai, store, tmp_path):
    harvest(site.endpoint, "--bag", tmp_path / "b")
    command = ("harvest", host(Packages(["http://h/a"])), "--store", store, "--bag", tmp_path / "b")
    (tmp_path / "b/data/.DS_Store").touch()
    assert (outcome := modoai(*command)).status == 1 and ".DS_Store" in outcome.err
    (tmp_path / "b/data/.DS_Store").unlink(), (tmp_path / "b/data" / site.name / "empty").unlink()
    assert (outcome := modoai(*command)).status == 1 and f"lacks {site.url}/empty" in outcome.err
    harvest(site.endpoint, "--bag", tmp_path / "b")
    bagit.Bag(str(tmp_path / "b")).validate()


def test_only_what_a_crash_left_is_cut_off_a_warc(site, harvest, modoai, store, tmp_path, monkeypatch):
    harvest(site.endpoint, "--warc", warc := tmp_path / "w.warc")
    backup = shutil.copytree(store, tmp_path / "backup")
    with monkeypatch.context() as patch:
        patch.setattr(Warc, "_end", lambda *_: warc.write_bytes(warc.read_bytes() + b"half a record"))
        harvest("--warc", warc)
    change(site)
    harvest("--warc", warc)
    assert modoai("harvest", "--store", backup, "--warc", warc).status == 1
    assert len(warc_records(warc)) == 1 + len(FILES) + 4


def test_a_warc_that_is_emptied_during_a_run_is_not_padded(host, modoai, store, tmp_path):
    repository, warc = Packages([f"http://h/{name}" for name in "abc"]), tmp_path / "w.warc"
    repository.fail_on_page(2, lambda body: os.truncate(warc, 0))
    assert modoai("harvest", host(repository), "--store", store, "--warc", warc).status == 1 and not warc.read_bytes()
