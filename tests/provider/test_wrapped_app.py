"""The wrapped app's own answer decides too."""

import threading
import time

import flask
import pytest
from werkzeug import Response
from werkzeug.middleware.shared_data import SharedDataMiddleware
from werkzeug.utils import redirect, send_file
from whitenoise import WhiteNoise

from modoai.filters import answer
from modoai.provider.access import recheck
from tests.support.apps import Scripted, only_for, status
from tests.support.servers import eventually

pytestmark = pytest.mark.on_both_interfaces

OLD = 1_000_000_000


@pytest.fixture
def site(make_site):
    site = make_site(app=Scripted, app_timeout=0.3)
    for name in ("a.txt", "b.txt"):
        site.write(name, name, mtime=OLD)
    return site


def user(site, name, **options):
    return site.visitor(headers={"Cookie": f"user={name}"}, **options)


@pytest.mark.parametrize(
    "app",
    [
        lambda root: flask.Flask("site", static_folder=root, static_url_path="").wsgi_app,
        lambda root: WhiteNoise(Response("none", 404), root),
        lambda root: SharedDataMiddleware(Response("none", 404), {"/": str(root)}),
    ],
    ids=["Flask", "WhiteNoise", "SharedDataMiddleware"],
)
def test_common_apps_have_their_files_listed_but_not_their_secrets(make_site, app):
    site = make_site({"a.html": "<title>A", "d/é b.txt": "b", "empty.txt": "", "a.tar.gz": "x", ".env": "KEY"}, app)
    assert site.get("/.env").text == "KEY"
    assert site.paths("ListRecords", "oai_didl") == {"/a.html", "/d/%C3%A9%20b.txt", "/empty.txt", "/a.tar.gz"}
    recorded = {field.get("name"): field.text for field in site.record("/a.html", "http_header").all("field")}
    assert recorded["Content-Type"] == site.get("/a.html").headers["Content-Type"]


@pytest.mark.parametrize(
    "route",
    [
        *map(status, [204, 206, 304, 401, 403, 404, 410, 500]),
        lambda request: redirect("/login"),
        lambda request: Response("<html>Please log in</html>", mimetype="text/html"),
        lambda request: Response("A.TXT", mimetype="text/plain"),
        lambda request: Response("a.tx"),
        lambda request: Response("a.txt and more"),
        lambda request: Response(iter(lambda: b"a.txt", None)),
    ],
)
@pytest.mark.on_both_interfaces(quick=True)
def test_any_answer_but_the_file_itself_hides_it(site, route):
    site.wrapped.routes["/a.txt"] = route
    assert site.headers() == [header for header in site.headers() if header.path == "/b.txt"] != []
    assert site.record("/a.txt").error == "idDoesNotExist"


def test_two_files_aliased_to_each_other_are_hidden(site):
    for path, other in (("/a.txt", "b.txt"), ("/b.txt", "a.txt")):
        site.wrapped.routes[path] = lambda request, other=other: send_file(site.root / other, request.environ)
    site.write("c.png")
    assert site.paths() == {"/c.png"}
    assert sorted(site.ask("ListSets").texts("setSpec")) == ["mime", "mime:image", "mime:image:png"]


def test_the_app_is_asked_every_time_and_bytes_are_compared_once(site, monkeypatch):
    compared, same_bytes = [], answer.same_bytes
    monkeypatch.setattr(answer, "same_bytes", lambda *arguments: compared.append(1) or same_bytes(*arguments))
    site.paths()
    compared.clear()
    site.wrapped.asked.clear()
    site.paths()
    assert (sorted(site.wrapped.asked), compared) == (["/a.txt", "/b.txt"], [])


@pytest.mark.on_both_interfaces(quick=True)
def test_the_app_sees_the_callers_credentials_and_address_and_a_plain_get(site):
    seen = []
    site.wrapped.routes["/a.txt"] = seen.append
    visitor = site.visitor("ann:pw", "10.1.2.3", {"Cookie": "k=v", "X-Key": "1", "Range": "bytes=0-1", "If-Match": "x"})
    visitor.get("/modoai", "POST", data={"verb": "ListIdentifiers", "metadataPrefix": "oai_dc"})
    request = seen[0]
    assert (request.method, request.query_string, request.data, request.range) == ("GET", b"", b"", None)
    assert (request.authorization.username, request.remote_addr) == ("ann", "10.1.2.3")
    assert (request.cookies["k"], request.headers["X-Key"]) == ("v", "1")


def test_cookies_and_hop_by_hop_headers_stay_out_of_the_record(site):
    headers = {"Set-Cookie": "s=1", "Connection": "X-Hop", "X-Hop": "1", "Keep-Alive": "5", "X-Kept": "<&>"}
    site.wrapped.routes["/a.txt"] = lambda request: Response("a.txt", headers=headers)
    fields = {field.get("name"): field.text for field in site.record("/a.txt", "http_header").all("field")}
    assert fields.keys() == {"X-Kept", "Content-Type", "Content-Length"} and fields["X-Kept"] == "<&>"


@pytest.mark.parametrize("fault", [lambda request: 1 / 0, lambda request: time.sleep(1), status(503), status(429)])
@pytest.mark.parametrize("harvested_before", [False, True])
def test_a_file_on_which_the_app_fails_comes_once_it_recovers(site, fault, harvested_before, caplog):
    if harvested_before:
        site.changes()
        site.write("a.txt", "edited")
    site.wrapped.routes["/a.txt"] = fault
    assert site.changes() == ({} if harvested_before else {"/b.txt": True})
    assert "/a.txt is left for later" in caplog.text
    site.wrapped.routes.clear()
    site.options["environ_base"]["REMOTE_ADDR"] = "10.9.9.9"
    assert site.changes() == {"/a.txt": True}


def test_an_app_that_hangs_on_everything_gives_503(make_site):
    site, released = make_site([f"{number}.txt" for number in range(9)], Scripted, app_timeout=0.05), threading.Event()
    site.wrapped.routes = {f"/{number}.txt": lambda request: released.wait() and None for number in range(9)}
    assert site.get("/modoai?verb=ListIdentifiers&metadataPrefix=oai_dc").status_code == 503
    released.set()
    assert len(site.paths()) == 9


def test_an_outage_of_the_app_is_not_an_empty_site(site):
    site.wrapped.routes = dict.fromkeys(["/a.txt", "/b.txt"], status(500))
    assert site.get("/modoai?verb=ListIdentifiers&metadataPrefix=oai_dc").status_code == 503


def test_without_a_timeout_the_app_is_called_in_the_requests_own_thread(site, interface):
    if interface == "asgi":
        pytest.skip("an ASGI app always runs on the event loop")
    threads = set()
    site.restart(app_timeout=None)
    site.wrapped.routes["/a.txt"] = lambda request: threads.add(threading.current_thread())
    assert len(site.paths()) == 2 and threads == {threading.current_thread()}


@pytest.mark.on_both_catalogs
def test_a_change_in_the_apps_answer_is_a_change(site):
    assert {header.datestamp for header in site.headers()} == {"2001-09-09T01:46:40Z"}
    first, second, ann = site, site.visitor(address="10.0.0.2"), user(site, "ann")
    for visitor in (first, second, ann):
        visitor.changes()
    site.wrapped.routes["/a.txt"] = only_for("ann")
    assert first.changes() == second.changes() == {"/a.txt": False}
    assert ann.changes().get("/a.txt", True)
    assert first.record("/a.txt").headers[0].deleted

    site.wrapped.routes["/a.txt"] = only_for()
    assert ann.changes() == {"/a.txt": False}
    site.wrapped.routes.clear()
    assert first.changes() == second.changes() == ann.changes() == {"/a.txt": True}


@pytest.mark.on_both_catalogs
def test_a_members_file_leaves_no_trace_for_others_and_no_repeats_for_members(site):
    site.wrapped.routes["/a.txt"] = only_for("ann", "bob")
    ann, bob, eve = (user(site, name) for name in ("ann", "bob", "eve"))
    assert site.changes() == eve.changes() == {"/b.txt": True}
    assert len(ann.changes()) == len(bob.changes()) == 2
    assert ann.changes() == bob.changes() == {}

    site.wrapped.routes["/a.txt"] = only_for("ann", "eve")
    assert (bob.changes(), eve.changes()) == ({"/a.txt": False}, {"/a.txt": True})
    (site.root / "a.txt").unlink()
    assert ann.changes() == eve.changes() == {"/a.txt": False}
    assert [header.path for header in site.headers()] == ["/b.txt"]


@pytest.mark.parametrize("insider", [{"address": "10.0.0.1"}, {"headers": {"X-Forwarded-For": "10.0.0.1"}}])
@pytest.mark.on_both_interfaces(quick=True)
def test_what_the_app_gives_by_address_leaves_no_trace_for_others(site, insider):
    site.wrapped.routes["/a.txt"] = lambda request: None if request.access_route[0] == "10.0.0.1" else Response("", 403)
    inside = site.visitor(**insider)
    assert len(inside.changes()) == 2
    (site.root / "a.txt").unlink()
    assert inside.changes() == {"/a.txt": False}
    assert [header.path for header in site.headers()] == ["/b.txt"]


def test_a_harvester_whose_cookie_changed_is_still_told_of_a_new_grant(site):
    site.wrapped.routes["/a.txt"] = only_for("new-session")
    before, after = user(site, "old-session"), user(site, "new-session")
    before.changes()
    after.checkpoint = before.checkpoint
    assert after.changes() == {"/a.txt": True}


@pytest.mark.on_both_catalogs
def test_a_forged_host_changes_nothing_for_others(site):
    site.wrapped.routes["/a.txt"] = lambda request: Response("", 400) if request.host.startswith("bad") else None
    site.changes()
    for number in range(100):
        forger = site.visitor(base=f"http://{'bad' if number % 2 else 'other'}{number}.example")
        assert len(forger.paths(from_="2000-01-01")) == 2 - number % 2
    assert site.get("/modoai?verb=Identify", environ_overrides={"HTTP_HOST": 'x"><y/'}).status_code == 400
    assert site.changes() == {}
    (site.root / "a.txt").unlink()
    assert site.changes() == {"/a.txt": False}
    with site.catalog() as opened:
        assert opened.db.execute("SELECT count(*) FROM visitors").fetchone()[0] < 90


def test_a_pass_too_long_for_one_request_goes_on_in_the_background(make_site, monkeypatch):
    monkeypatch.setattr(recheck, "FOREGROUND_SECONDS", 0)
    site = make_site(app=Scripted)
    for number in range(10):
        site.write(f"{number}.txt", mtime=OLD)
    site.changes()
    site.wrapped.routes["/9.txt"] = status(403)
    first = site.changes()
    eventually(lambda: not any(lock.locked() for lock in recheck._background.values()))
    assert first | site.changes() == {"/9.txt": False}
    eventually(lambda: not any(lock.locked() for lock in recheck._background.values()))
