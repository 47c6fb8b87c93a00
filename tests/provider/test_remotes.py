"""Roots on FTP, WebDAV, a web server's listings and S3, and in archives."""

import hashlib
import io
import json
import logging
import multiprocessing
import os
import random
import socket
import stat
import sys
import tarfile
import time
import zipfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from itertools import count
from urllib.parse import quote, unquote

import pytest
import urllib3
from werkzeug import Request, Response
from werkzeug.middleware.shared_data import SharedDataMiddleware

from modoai import ModOAI
from modoai.provider.files.remote import address, stub_tree
from modoai.provider.scan import refresher
from tests.support.remotes import LOGIN, S3, USER, Ftp, Nginx, OldFtp, Tar, WebDav, Zip
from tests.support.servers import eventually, served

SERVERS = [Ftp, WebDav, Nginx, S3]
KINDS = [*SERVERS, OldFtp, Zip, Tar]
LIST = "/modoai?verb=ListIdentifiers&metadataPrefix=oai_dc"
LARGE = random.Random(1).randbytes(1_200_000)
ODD_NAMES = ["a b.txt", "100%.txt", "a%20b.txt", "c#?.txt", "é &amp; #%41/it's ü+.txt", "httpd:[1]*.txt"]
REAL_IS_DUE = stub_tree._RefreshStatus.is_due


@pytest.fixture(autouse=True)
def always_refresh(monkeypatch, tmp_path):
    """Makes every request list the remote, and stops the libraries from finding this machine's own credentials."""
    monkeypatch.setattr(stub_tree._RefreshStatus, "is_due", True)
    for name in [name for name in os.environ if name.startswith(("AWS_", "FSSPEC_"))]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    for name in ("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE"):
        monkeypatch.setenv(name, str(tmp_path / "none"))


@pytest.fixture
def make_remote(tmp_path):
    numbers = count()
    with ExitStack() as stack:

        def make(kind, files):
            remote = kind(tmp_path / f"remote{next(numbers)}")
            remote.change(files)
            remote.start()
            stack.callback(remote.stop)
            return remote

        yield make


def as_toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(name)} = {as_toml(each)}" for name, each in value.items()) + "}"
    return json.dumps(value)


def assert_no_login(state, *texts):
    stored = [os.fsencode(file) + (file.read_bytes() if file.is_file() else b"") for file in state.rglob("*")]
    for text in (*stored, *(text.encode() for text in texts)):
        assert USER.encode() not in text and b"Sesame" not in text


@pytest.mark.parametrize("kind", KINDS)
def test_a_remote_is_listed_read_and_served(kind, make_remote, make_site):
    shown = {name: name.encode() for name in ODD_NAMES} | {"empty.txt": b"", "sub/deep/large.bin": LARGE}
    shown["page.html"] = b"<title>Tides</title><p>ebb flow ebb"
    hidden = dict.fromkeys([".env", "a.php", "b.txt~", ".git/config", "shut/c.txt", "shut/in/d.txt"], "secret")
    site = make_site(**make_remote(kind, shown | hidden | {"shut/.htaccess": "Require all denied"}).options())

    records = [record for page in site.pages("ListRecords", "oai_didl") for record in page.all("record")]
    digests = {unquote(each.findtext(".//{*}identifier")): each.findtext(".//{*}digest") for each in records}
    assert digests == {f"{site.base}/{name}": hashlib.sha256(content).hexdigest() for name, content in shown.items()}
    assert site.record("/a%2520b.txt", "oai_didl").content == b"a%20b.txt"
    assert site.record("/sub/deep/large.bin", "oai_didl").content is None
    assert site.record("/page.html", "tf_basic").terms == {"tides": 1, "ebb": 2, "flow": 1}

    for name in (ODD_NAMES[4], "empty.txt", "sub/deep/large.bin"):
        assert site.get(quote(f"/{name}")).data == shown[name]
    part = site.get("/sub/deep/large.bin", headers={"Range": "bytes=900000-900009"})
    assert (part.status_code, part.data) == (206, LARGE[900_000:900_010])
    assert site.get("/sub/deep/large.bin", headers={"If-None-Match": part.headers["ETag"]}).status_code == 304
    assert [site.get(path).status_code for path in ("/.env", "/shut/c.txt")] == [404, 403]


def left_out(caplog):
    return {message.partition(" in ")[0] for message in caplog.messages if "is left out" in message}


def test_s3_keys_that_no_folder_could_hold_are_named_in_the_log(make_remote, make_site, caplog):
    keys = {"a": "x", "a/b/c.txt": "x", "marked": "file", "marked/": "", "full/": "x", "full/d.txt": "x", "e//f": "x"}
    remote = make_remote(S3, keys)
    site = make_site(**remote.options())
    assert site.changes() == {"/a/b/c.txt": True, "/marked": True, "/full/d.txt": True}
    assert left_out(caplog) == {"a", "full/", "e//"} and "a folder has the same name" in caplog.text
    assert site.get("/marked").text == "file"
    remote.change({"a/b/c.txt": None})
    assert site.changes() == {"/a/b/c.txt": False, "/a": True}


@pytest.mark.parametrize("names", [["a", "a/b.txt"], ["a/b.txt", "a"]])
def test_a_member_with_the_name_of_a_folder_is_named_in_the_log(names, make_site, tmp_path, caplog):
    with zipfile.ZipFile(tmp_path / "site.zip", "w") as archive:
        for name in names:
            archive.writestr(name, name)
    site = make_site(root=str(tmp_path / "site.zip"))
    assert site.paths() == {"/a/b.txt"} and left_out(caplog) == {"a"}


def test_a_webdav_file_with_the_name_of_a_folder_is_named_in_the_log(make_site, host, caplog):
    """A gateway to S3 may list both."""
    listings = {"/": ["/", "/a/", "/a"], "/a/": ["/a/", "/a/b.txt"], "/a/b.txt": ["/a/b.txt"]}

    def described(path):
        properties = (
            "<resourcetype><collection/></resourcetype>"
            if path[-1] == "/"
            else "<getcontentlength>1</getcontentlength>"
        )
        return f"<response><href>{path}</href><propstat><prop>{properties}</prop></propstat></response>"

    @Request.application
    def remote(request):
        if request.method == "GET":
            return Response("x", 200 if request.path in listings else 404)
        return Response(
            f'<multistatus xmlns="DAV:">{"".join(map(described, listings[request.path]))}</multistatus>', 207
        )

    site = make_site(root=host(remote).replace("http", "webdav"))
    assert site.paths() == {"/a/b.txt"} and left_out(caplog) == {"a"}


@pytest.mark.parametrize("kind", KINDS)
def test_changes_reach_the_next_harvest_and_an_outage_deletes_nothing(kind, make_remote, make_site):
    remote = make_remote(kind, {"same.txt": "same", "edited.txt": "old", "sub/deleted.txt": "x", "shut/a.txt": "x"})
    site = make_site(**remote.options())
    assert len(site.changes()) == 4
    assert site.record("/edited.txt", "tf_basic").terms == {"old": 1}
    assert site.changes() == {}

    remote.stop()
    assert site.get(LIST).status_code == site.get("/same.txt").status_code == 503
    remote.start()
    assert site.changes() == {}

    remote.change({"new.txt": "x", "edited.txt": "new", "sub/deleted.txt": None, "shut/.htaccess": "Deny from all"})
    assert site.changes() == {"/new.txt": True, "/edited.txt": True, "/sub/deleted.txt": False, "/shut/a.txt": False}
    assert site.record("/edited.txt", "tf_basic").terms == {"new": 1}


@pytest.mark.parametrize("kind", [S3, Zip])
def test_the_storages_checksum_shows_that_a_new_upload_is_no_change(kind, make_remote, make_site):
    remote = make_remote(kind, {"same.txt": "same", "edited.txt": "old"})
    site = make_site(**remote.options())
    site.changes()
    time.sleep(2)  # A ZIP file's dates have steps of two seconds.
    remote.change({"same.txt": "same", "edited.txt": "new"})
    assert site.changes() == {"/edited.txt": True}
    site.restart(**remote.options(), compare="stat")
    time.sleep(2)
    remote.change({"same.txt": "same"})
    assert site.changes()["/same.txt"]


@pytest.mark.parametrize("kind", SERVERS)
def test_a_wrong_login_gives_503_and_no_login_is_ever_shown(kind, make_remote, make_site, caplog):
    caplog.set_level(logging.INFO)
    caplog.set_level(logging.DEBUG, "modoai")
    remote = make_remote(kind, {"a.txt": "a"})
    site = make_site(**remote.options_with_separate_login())
    texts = [site.record("/a.txt", "oai_didl").text, site.ask("Identify").text]
    site.restart(**remote.options(f"{USER}x:Sesame wrong"))
    refused = site.get(LIST)
    assert refused.status_code == 503 and "cannot be read" in caplog.text
    assert_no_login(site.state)
    site.restart(**remote.options())
    assert [(header.path, header.deleted) for header in site.headers()] == [("/a.txt", False)]
    assert_no_login(site.state, *texts, site.record("/a.txt", "oai_didl").text, refused.text, caplog.text)


@pytest.mark.parametrize("password", ["Sesame/x", "Sesame#x", "12/Sesame", "/Sesame", "a@b/Sesame", "[Sesame"])
@pytest.mark.parametrize("form", ["{}", "zip://::{}/a.zip"])
def test_a_password_that_breaks_the_url_is_refused_and_not_quoted(password, form):
    with pytest.raises(ValueError, match="%2F") as refusal:
        ModOAI(None, form.format(f"ftp://{USER}:{password}@127.0.0.1/site"))
    assert "Sesame" not in str(refusal.value)


@pytest.mark.parametrize(
    ("scheme", "module", "extra"), [("s3", "s3fs", "s3"), ("https", "aiohttp", "http"), ("davs", "webdav4", "webdav")]
)
def test_a_missing_extra_is_named(scheme, module, extra, modoai, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    outcome = modoai("scan", f"{scheme}://{LOGIN}@127.0.0.1/site")
    assert outcome.status == 2 and f"pip install 'modoai[{extra}]'" in outcome.err and "Sesame" not in outcome.err


def test_a_folder_that_fails_to_list_is_not_treated_as_empty(make_remote, make_site):
    remote = make_remote(Ftp, {"a.txt": "a", "sub/b.txt": "b"})
    site = make_site(**remote.options())
    site.paths()
    remote.failing_folder = "sub"
    assert site.get(LIST).status_code == 503


def test_a_remote_that_is_emptied_gives_503(make_remote, make_site):
    remote = make_remote(Ftp, {"a.txt": "a"})
    site = make_site(**remote.options())
    site.changes()
    remote.change({"a.txt": None})
    assert site.get(LIST).status_code == 503
    remote.change({".modoai-empty": ""})
    assert site.changes() == {"/a.txt": False}


def test_a_remote_that_is_down_does_not_stop_a_local_root(make_remote, make_site):
    remote = make_remote(Ftp, {"sub/b.txt": "b"})
    site = make_site(["a.txt"])
    options = remote.options()
    site.restart(**{**options, "root": {"/": site.root, "/far": options["root"]}})
    site.changes()
    remote.failing_folder = "sub"
    site.write("new.txt")
    assert site.changes() == {"/new.txt": True} and next(site.pages(from_=site.checkpoint)).incomplete
    assert site.get("/modoai?verb=ListMetadataFormats&identifier=http://localhost/far/sub/b.txt").status_code == 503
    remote.failing_folder = None
    assert "/far/sub/b.txt" not in site.changes() and not next(site.pages()).incomplete


def test_a_remote_that_has_never_held_files_is_empty(make_remote, make_site):
    assert make_site(**make_remote(Ftp, {".keep": ""}).options()).paths() == set()


def test_visitors_share_one_wait_for_a_silent_remote_and_local_files_are_served(make_site, monkeypatch):
    monkeypatch.setattr(address, "TIMEOUT_SECONDS", 0.3)
    site = make_site(["a.txt"])
    with socket.create_server(("127.0.0.1", 0)) as silent, ThreadPoolExecutor(8) as pool:
        site.restart(root={"/": site.root, "/far": f"ftp://127.0.0.1:{silent.getsockname()[1]}/"})
        started = time.monotonic()
        assert {each.status_code for each in pool.map(site.get, ["/far/b.txt"] * 8)} == {503}
        assert time.monotonic() - started < 8 * 0.3
        assert site.get("/a.txt").status_code == 200


def test_a_change_is_found_with_the_real_refresh_interval(make_remote, make_site, monkeypatch):
    monkeypatch.setattr(stub_tree._RefreshStatus, "is_due", REAL_IS_DUE)
    remote = make_remote(Ftp, {"a.txt": "a"})
    site = make_site(**remote.options())
    assert site.changes() == {"/a.txt": True}
    remote.change({"b.txt": "b"})
    assert eventually(site.changes) == {"/b.txt": True}


def test_a_watched_site_follows_its_remote(make_remote, make_site, monkeypatch):
    monkeypatch.setattr(refresher, "SLOW_SWEEP_SECONDS", -1)
    remote = make_remote(Ftp, {"a.txt": "a"})
    site = make_site(**remote.options())
    try:
        assert site.changes() == {"/a.txt": True}
        remote.change({"b.txt": "b"})
        assert eventually(site.changes) == {"/b.txt": True}
    finally:
        site.app._endpoint.refresher.stop()


@pytest.mark.parametrize("kind", [Ftp, Nginx, S3])
def test_a_worker_forked_after_a_request_leaves_its_parents_connections_alone(kind, make_remote, make_site):
    site = make_site(**make_remote(kind, {"a.txt": "a"}).options())
    assert site.get("/a.txt").text == "a"
    worker = multiprocessing.get_context("fork").Process(target=lambda: sys.exit(site.get("/a.txt").text != "a"))
    worker.start()
    worker.join(10)
    worker.kill()
    assert (worker.exitcode, site.get("/a.txt").text) == (0, "a")


@pytest.mark.parametrize("kind", [Ftp, Tar])
def test_a_file_that_changed_since_the_listing_is_served_whole_and_gets_no_digest(
    kind, make_remote, make_site, monkeypatch
):
    remote = make_remote(kind, {"b.txt": "old"})
    site = make_site(**remote.options())
    assert site.get("/b.txt").text == "old"
    monkeypatch.setattr(stub_tree._RefreshStatus, "is_due", False)
    remote.change({".env": "secret" * 200, "b.txt": "new and longer"})
    response = site.get("/b.txt")
    assert (response.text, response.content_length) == ("new and longer", 14)
    assert site.record("/b.txt", "oai_didl").first("digest") is None


def test_a_listed_file_that_the_remote_refuses_is_reported_by_a_mirror_harvest(
    make_site, host, modoai, store, tmp_path
):
    @Request.application
    def remote(request):
        if request.path == "/":
            return Response('<a href="a.txt">a</a> <a href="b.txt">b</a>', mimetype="text/html")
        return Response("text", 200 if request.path == "/a.txt" or request.method == "HEAD" else 403)

    site = make_site(root=host(remote))
    assert site.paths("ListRecords", "tf_basic") == {"/a.txt"}
    outcome = modoai("harvest", f"{host(site.app)}/modoai", "--store", store, "--mirror", tmp_path / "mirror")
    assert outcome.status == 1 and "b.txt is not archived: its package has no digest" in outcome.err
    assert [file.name for file in (tmp_path / "mirror").rglob("*.txt")] == ["a.txt"]


@pytest.mark.parametrize("prefix", ["oai_didl", "tf_basic"])
def test_a_withheld_file_is_offered_again_until_it_can_be_read(make_site, host, prefix):
    refused = {"/b.txt"}

    @Request.application
    def remote(request):
        if request.path == "/":
            return Response('<a href="a.txt">a</a> <a href="b.txt">b</a>', mimetype="text/html")
        is_there = request.path.endswith(".txt") and (request.path not in refused or request.method == "HEAD")
        return Response("text", 200 if is_there else 403, {"ETag": '"same"'})

    site = make_site(root=host(remote))
    site.changes("ListRecords", prefix)
    site.changes("ListRecords", prefix)
    refused.clear()
    assert site.changes("ListRecords", prefix) == {"/b.txt": True}
    time.sleep(1)
    site.changes("ListRecords", prefix)
    assert site.changes("ListRecords", prefix) == {}


def test_a_web_listing_is_followed_only_into_its_own_folder(make_site, host):
    asked = []

    @Request.application
    def remote(request):
        asked.append(request.path)
        links = ["../up.txt", "/other/x.txt", "?C=N", "#top", "it's.txt", "/pub/b.txt", "..%2Fup.txt", "members/"]
        if request.path == "/pub/":
            return Response("".join(f'<a href="{link}">x</a>' for link in links), mimetype="text/html")
        if request.path.endswith(".txt"):
            return Response(iter([b"of unknown ", b"length"]))
        return Response(status=401 if "members" in request.path else 404)

    site = make_site(root=f"{host(remote)}/pub/")
    assert {unquote(path) for path in site.paths()} == {"/it's.txt", "/b.txt"}
    assert site.get("/b.txt", headers={"Range": "bytes=11-"}).text == "length"
    assert all(path.startswith("/pub/") and ".." not in path for path in asked)


def test_a_login_does_not_follow_a_redirect_to_another_server(make_site, host):
    logins = []
    mirror = host(Request.application(lambda request: logins.append(request.authorization) or Response("text")))

    @Request.application
    def remote(request):
        if request.path == "/a.txt":
            return Response(status=302, headers={"Location": f"{mirror}/a.txt"})
        return Response('<a href="a.txt">a</a>', 200 if request.path == "/" else 404)

    assert make_site(root=host(remote).replace("//", f"//{LOGIN}@")).get("/a.txt").text == "text"
    assert set(logins) == {None}


@pytest.mark.parametrize(("kind", "archive_kind"), [(Ftp, Zip), (WebDav, Tar), (Nginx, Zip), (S3, Zip)])
def test_an_archive_may_be_at_a_remote(kind, archive_kind, make_remote, make_site):
    packed = make_remote(archive_kind, {"www/large.bin": LARGE, "www/a.txt": "a", "notes.txt": "b"})
    options = make_remote(kind, {archive_kind.name: (packed.folder / archive_kind.name).read_bytes()}).options()
    url = f"{options['root']}/{quote(archive_kind.name)}"
    assert make_site(**options | {"root": url}).paths() == {"/www/large.bin", "/www/a.txt", "/notes.txt"}
    site = make_site(**options | {"root": f"{archive_kind.__name__.lower()}://www::{url}"})
    assert site.record("/a.txt", "oai_didl").content == b"a"
    assert site.get("/large.bin").data == LARGE


def write_tar(file, members):
    """Writes a tar file. A member that is given as `str` becomes a symlink to that path."""
    with tarfile.open(file, "w", format=tarfile.GNU_FORMAT) as archive:
        for name, content in members.items():
            member = tarfile.TarInfo(name)
            if isinstance(content, str):
                member.type, member.linkname, content = tarfile.SYMTYPE, content, b""
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))


def write_zip(file, members):
    with zipfile.ZipFile(file, "w") as archive:
        for name, content in members.items():
            member = zipfile.ZipInfo(name)
            member.external_attr = (stat.S_IFLNK if isinstance(content, str) else stat.S_IFREG) << 16
            archive.writestr(member, content)


@pytest.mark.parametrize(("name", "write"), [("site.tar", write_tar), ("site.zip", write_zip)])
def test_links_and_unsafe_names_in_an_archive_are_left_out(name, write, make_site, tmp_path):
    members = {"a.txt": b"a", ".env": b"secret", "link.txt": ".env", "../../out.txt": b"x", "x" * 300: b"x"}
    rules = {"p/.htaccess": "../rules", "p/b.txt": b"b", "p/q/.htaccess": b"Require all granted", "p/q/c.txt": b"c"}
    write(tmp_path / name, members | rules)
    assert make_site(root=tmp_path / name).paths() == {"/a.txt"}
    assert not list(tmp_path.rglob("out.txt"))


def test_a_tar_that_is_half_written_gives_503(make_site, tmp_path):
    write_tar(tmp_path / "site.tar", {"a.txt": b"a", "b.txt": b"b"})
    site = make_site(root=tmp_path / "site.tar")
    assert len(site.paths()) == 2
    os.truncate(tmp_path / "site.tar", 2 * tarfile.BLOCKSIZE)
    assert site.get(LIST).status_code == 503


def test_a_remote_htaccess_may_ask_for_a_login(make_remote, make_site):
    site = make_site()
    rules = site.accounts(ann="pw") + "Require valid-user"
    site.restart(**make_remote(Ftp, {"a.txt": "a", "p/b.txt": "b", "p/.htaccess": rules}).options())
    assert site.paths() == {"/a.txt"}
    assert site.visitor("ann:pw").paths() == {"/a.txt", "/p/b.txt"}


def test_under_an_app_only_what_the_app_serves_is_listed(make_remote, make_site):
    remote = make_remote(Ftp, {"a.txt": "a", "b.txt": "b", "c.txt": "c"})

    def app(root):
        return SharedDataMiddleware(Response(status=404), {"/": str(root)})

    assert make_site({"a.txt": "a", "b.txt": "x"}, app, **remote.options()).paths() == {"/a.txt"}


def test_the_commands_take_remotes_beside_a_local_root(make_remote, make_site, modoai, harvest, found, tmp_path):
    site = make_site({"local.txt": "pebble"})
    config = tmp_path / "modoai.toml"
    remotes = {
        f"/{kind.__name__}": make_remote(
            kind, {f"{kind.__name__}.txt": "pebble", "large.bin": LARGE}
        ).options_with_separate_login()
        for kind in SERVERS
    }
    roots = {"/": str(site.root)} | {prefix: each["root"] for prefix, each in remotes.items()}
    options = {prefix: each["storage_options"] for prefix, each in remotes.items()}
    config.write_text(f"root = {as_toml(roots)}\nstorage_options = {as_toml(options)}")
    arguments = ["--config", config, "--state", site.state]

    audit = modoai("audit", *arguments, "--json")
    scan = modoai("scan", *arguments)
    assert (audit.status, len(audit.lines), scan.status) == (0, 9, 0) and "9 files" in scan.out
    with (tmp_path / "log").open("w") as log, served(*arguments, stdout=log, stderr=log) as url:
        assert harvest(f"{url}/modoai") == (9, 0, 0)
        with ThreadPoolExecutor(4) as pool:
            fetched = pool.map(lambda prefix: urllib3.request("GET", f"{url}{prefix}/large.bin").data, [*remotes] * 2)
            assert all(content == LARGE for content in fetched)
        assert urllib3.request("GET", f"{url}/Ftp/large.bin", headers={"Range": "bytes=-5"}).data == LARGE[-5:]
    assert len(found("pebble")) == 5
    assert_no_login(site.state, audit.out, audit.err, scan.out, scan.err, (tmp_path / "log").read_text())


@pytest.mark.parametrize("command", ["scan", "audit"])
def test_a_command_reports_a_remote_that_is_down_in_one_line(command, make_remote, modoai):
    remote = make_remote(Ftp, {"a.txt": "a"})
    remote.stop()
    outcome = modoai(command, remote.options()["root"])
    (line,) = outcome.err.splitlines()
    assert outcome.status == 1 and f"ftp://127.0.0.1:{remote.port}/my%20site cannot be read" in line
