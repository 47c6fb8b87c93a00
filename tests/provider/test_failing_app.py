"""The app fails, throttles or redirects. "Cannot tell now" never turns into a deletion or a lost record."""

import gzip
import itertools
import random
import zlib

import pytest
from hypothesis import given
from hypothesis import strategies as st
from werkzeug import Response
from werkzeug.utils import redirect

from modoai.plugins import MetadataFormat, Program
from modoai.protocol.namespaces import OAI_DC
from modoai.provider.access import recheck
from tests.support.apps import Guarded, rate_limit, status
from tests.support.servers import eventually
from tests.support.site import Reply

pytestmark = pytest.mark.on_both_interfaces

OLD = 1_000_000_000
LIST = "/modoai?verb=ListIdentifiers&metadataPrefix=oai_dc"
EMPTY_RECORD = f'<dc xmlns="{OAI_DC.namespace}"/>'
PATHS = [f"/d{number // 10}/{number:02}.txt" for number in range(30)]


@pytest.fixture
def site(make_site):
    site = make_site(app=Guarded)
    for path in PATHS:
        site.write(path[1:], path, mtime=OLD)
    return site


def failing(paths, route=None):
    return dict.fromkeys(paths, route or status(503))


@pytest.mark.parametrize("paths", [PATHS[::10], PATHS[:10], PATHS[10:], PATHS[-1:]])
@pytest.mark.parametrize("harvested_before", [False, True])
def test_a_list_that_lacks_files_says_so_without_naming_them(site, paths, harvested_before, caplog):
    if harvested_before:
        site.paths()
    site.wrapped.routes = failing(paths)
    (page,) = site.pages()
    assert page.incomplete and [header.path for header in page.headers] == sorted(set(PATHS) - set(paths))
    assert all(path not in page.text + str(page.response.headers) for path in paths)
    assert f"{paths[0]} is left for later" in caplog.text and caplog.text.count("left for later") == 1
    site.wrapped.routes = {}
    (page,) = site.pages()
    assert not page.incomplete and len(page.headers) == len(PATHS)


def test_get_record_gives_503_for_a_file_that_cannot_be_judged(site):
    site.paths()
    site.wrapped.routes = failing(PATHS[:1])
    response = site.get(f"/modoai?verb=GetRecord&metadataPrefix=oai_dc&identifier={site.base}{PATHS[0]}")
    assert (response.status_code, response.headers["Cache-Control"]) == (503, "no-store")


@pytest.mark.parametrize("guard", [status(429), lambda request: redirect("/maintenance")])
def test_an_outage_does_not_show_which_names_exist(site, guard):
    site.wrapped.routes = failing(PATHS[-1:], status(403))
    site.paths()
    site.wrapped.guard = guard
    for path in (PATHS[-1], "/missing.txt"):
        assert site.get(f"/modoai?verb=GetRecord&metadataPrefix=oai_dc&identifier={site.base}{path}").status_code == 503


def test_a_failure_on_a_file_that_the_caller_is_refused_does_not_show(site):
    site.wrapped.routes = failing(PATHS[:1], status(403))
    site.paths()
    site.wrapped.routes = failing(PATHS[:1])
    assert not next(site.pages()).incomplete and site.record(PATHS[0]).error == "idDoesNotExist"


@pytest.mark.on_both_catalogs
def test_a_skipped_change_reaches_a_harvester_after_many_others_and_at_a_new_address(site):
    site.changes()
    site.write(PATHS[3][1:], "edited")
    site.wrapped.routes[PATHS[3]] = lambda request: Response("", 503) if request.remote_addr == "127.0.0.1" else None
    assert site.changes() == {}
    for number in range(70):
        site.visitor(address=f"10.0.0.{number}").paths(from_=site.checkpoint)
    site.options["environ_base"]["REMOTE_ADDR"] = "10.9.9.9"
    assert site.changes() == {PATHS[3]: True}


def test_a_resource_list_is_not_sent_without_files_that_a_client_holds(site):
    assert site.get("/modoai/resourcelist.xml").status_code == 200
    site.wrapped.routes = failing(PATHS[:1])
    assert site.get("/modoai/resourcelist.xml").status_code == 503
    assert site.get("/modoai/sitemap.xml").headers["Modoai-Incomplete"] == "true"


@pytest.mark.parametrize("error", [ValueError, OSError])
def test_a_record_that_a_format_fails_on_once_comes_later(make_site, error):
    errors = [error("once")]

    def write(resource):
        if errors and resource.url.endswith("a.txt"):
            raise errors.pop()
        return EMPTY_RECORD

    site = make_site(["a.txt", "b.txt"], formats=[MetadataFormat("x", OAI_DC.namespace, OAI_DC.schema, write)])
    (page,) = site.pages("ListRecords", "x")
    assert page.incomplete and [header.path for header in page.headers] == ["/b.txt"]
    assert site.paths("ListRecords", "x", from_=page.date) == {"/a.txt"}


def test_a_formats_program_that_failed_is_run_again(make_site, tmp_path):
    program = Program(["cat", str(tmp_path / "record.xml")])
    site = make_site(["a.txt"], formats=[MetadataFormat("x", OAI_DC.namespace, OAI_DC.schema, program)])
    assert site.changes("ListRecords", "x") == {}
    (tmp_path / "record.xml").write_text(EMPTY_RECORD)
    assert site.changes("ListRecords", "x") == {"/a.txt": True}


OUTAGES = {
    "https": (lambda request: redirect(f"https://{request.host}{request.path}", 301), "base_url"),
    "host": (status(400), "host name"),
    "maintenance redirect": (lambda request: redirect("/maintenance"), "login_url"),
    "maintenance page": (lambda request: Response("<h1>Back soon</h1>"), "maintenance page"),
    "no route": (status(404), "URL prefix"),
    "error": (status(500), "own log"),
}


@pytest.mark.parametrize("kind", OUTAGES)
@pytest.mark.parametrize("harvested_before", [False, True])
def test_one_answer_for_every_file_is_an_outage(site, kind, harvested_before, caplog):
    if harvested_before:
        site.changes()
    site.wrapped.guard, repair = OUTAGES[kind]
    for query in ("", "&from=2020-01-01"):
        assert site.get(LIST + query).status_code == 503
    assert repair in caplog.text
    site.wrapped.guard = lambda request: None
    assert site.changes() == ({} if harvested_before else dict.fromkeys(PATHS, True))


def test_a_redirect_to_https_is_an_outage_although_the_login_page_is_listed(site):
    site.restart(pages=["/login/"], login_url="/login/")
    site.wrapped.guard = OUTAGES["https"][0]
    assert site.get(LIST).status_code == 503


STATIC = [f"/static/{number:02}.css" for number in range(24)]


@pytest.fixture(params=["a page", "another root"])
def mostly_static(make_site, request):
    """The app serves /z.txt, and answers 404 for the whole of a much larger root."""
    site = make_site(["z.txt"], Guarded)
    (static := site.folder / "static").mkdir()
    for path in STATIC:
        (site.folder / path[1:]).write_text(path)
    if request.param == "a page":
        site.restart(root={"/static": static}, pages=["/z.txt"])
    else:
        site.restart(root={"/": site.root, "/static": static})
    return site


def serve_static(site):
    site.wrapped.routes = failing(STATIC, lambda request: Response(request.path))


@pytest.mark.on_both_catalogs
def test_a_root_that_the_app_has_never_served_is_hidden_and_logged_once(mostly_static, caplog):
    for _ in range(2):
        (page,) = mostly_static.pages()
        assert not page.incomplete and [header.path for header in page.headers] == ["/z.txt"]
    (line,) = [line for line in caplog.messages if "/static/" in line]
    assert all(repair in line for repair in ("front_served", "WhiteNoise", "exclude"))
    serve_static(mostly_static)
    assert mostly_static.paths(from_=page.date) >= set(STATIC)


def test_a_root_that_was_served_to_anybody_and_now_gives_404_is_an_outage(mostly_static):
    serve_static(mostly_static)
    assert len(mostly_static.paths()) == len(STATIC) + 1
    mostly_static.wrapped.routes = {}
    for visitor in (mostly_static, mostly_static.visitor(address="10.0.0.1")):
        (page,) = visitor.pages()
        assert page.incomplete and [header.path for header in page.headers] == ["/z.txt"]


def test_404_for_every_root_and_page_is_an_outage(mostly_static):
    mostly_static.wrapped.guard = status(404)
    assert mostly_static.get(LIST).status_code == 503


@pytest.mark.on_both_catalogs
@pytest.mark.parametrize("kind", ["maintenance redirect", "maintenance page"])
def test_a_maintenance_page_that_spares_a_few_files_deletes_nothing(site, kind):
    site.paths()
    site.wrapped.guard = lambda request: None if request.path in PATHS[:3] else OUTAGES[kind][0](request)
    pages = list(site.pages())
    assert [(header.path, header.deleted) for page in pages for header in page.headers] == [
        (path, False) for path in PATHS[:3]
    ]
    assert pages[-1].incomplete


@pytest.mark.parametrize("kind", ["maintenance redirect", "maintenance page", "no route"])
@pytest.mark.parametrize("harvested_before", [False, True])
def test_an_outage_that_spares_one_file_is_no_complete_list(site, kind, harvested_before):
    if harvested_before:
        site.paths()
    site.wrapped.guard = lambda request: None if request.path == PATHS[0] else OUTAGES[kind][0](request)
    for _ in range(2):
        (page,) = site.pages()
        assert page.incomplete and [header.path for header in page.headers] == PATHS[:1]


def test_maintenance_for_everybody_but_the_caller_makes_no_tombstones(site):
    site.changes()
    site.wrapped.guard = lambda request: None if request.remote_addr == "10.0.0.1" else redirect("/maintenance")
    site.wrapped.routes = failing(PATHS[:1], status(403))
    site.visitor(address="10.0.0.1").paths()
    site.wrapped.guard, site.wrapped.routes = lambda request: None, {}
    assert all(site.changes().values())


@pytest.mark.parametrize(
    ("guard", "login_url"),
    [
        (status(403), None),
        (status(401), None),
        (lambda request: redirect(f"/accounts/login/?next={request.path}"), "/accounts/login"),
        (lambda request: redirect("https://sso.example.org/in?state=1"), ["/x", "https://sso.example.org/in"]),
    ],
)
def test_a_site_that_locks_itself_gives_tombstones(site, guard, login_url):
    site.restart(login_url=login_url)
    site.changes()
    site.wrapped.guard = guard
    assert site.changes() == dict.fromkeys(PATHS, False)


@pytest.mark.parametrize("route", [lambda request: redirect("/elsewhere", 301), status(404)])
def test_an_answer_for_one_folder_is_about_that_folder(site, route):
    site.changes()
    site.wrapped.routes = failing(PATHS[:10], route)
    assert site.changes() == dict.fromkeys(PATHS[:10], False)


def test_one_stray_redirect_is_no_deletion(site):
    site.changes()
    answers = [redirect("/maintenance")]
    site.wrapped.routes[PATHS[0]] = lambda request: answers.pop() if answers else None
    assert site.changes() == {} and not answers


@pytest.mark.parametrize(("coding", "pack"), [("gzip", gzip.compress), ("deflate", zlib.compress)])
def test_an_app_that_always_compresses_works(make_site, coding, pack):
    files = {"a.txt": b"a" * 200_000, "empty.txt": b"", "b.tar.gz": gzip.compress(b"tar")}
    site = make_site(files, Guarded, pages=["/news"])

    def compress(request):
        packed = pack(files.get(request.path[1:], b"news"))
        return Response([packed[:5], packed[5:]], headers={"Content-Encoding": coding, "ETag": '"1"'})

    site.wrapped.guard = compress
    for _ in range(2):  # The second time, the comparison of bytes is remembered.
        for name, content in {**files, "news": b"news"}.items():
            assert site.record(f"/{name}", "oai_didl").content == content
            fields = {field.get("name"): field.text for field in site.record(f"/{name}", "http_header").all("field")}
            assert "Content-Encoding" not in fields and fields["Content-Length"] == str(len(content))


def harvest_patiently(site, when_refused, since=None):
    """As a standard harvester does. Gives the pages."""
    pages, query = [], LIST + (f"&from={since}" if since else "")
    for _ in range(500):
        response = site.get(query)
        if response.status_code == 503:
            when_refused(response)
            continue
        pages.append(page := Reply(response))
        if not page.token:
            return pages
        query = f"/modoai?verb=ListIdentifiers&resumptionToken={page.token}"
    raise AssertionError("the list never ended")


@pytest.mark.parametrize(("allowed", "code"), [(4, 429), (12, 429), (12, 503)])
@pytest.mark.parametrize("refused", [[], PATHS[5:25]])
def test_an_app_with_a_rate_limit_is_harvested_slowly(site, allowed, code, refused, monkeypatch):
    monkeypatch.setattr(recheck, "PAUSE_FACTOR", 0)
    site.wrapped.guard = limit = rate_limit(allowed, code)
    site.wrapped.routes = failing(refused, status(403))

    def wait(response):
        assert code == 503 or (response.headers["Retry-After"], response.headers["Modoai-Busy"]) == ("7", "true")
        limit.used.clear()

    pages = harvest_patiently(site, wait)
    assert [header.path for page in pages for header in page.headers] == sorted(set(PATHS) - set(refused))
    assert not any(page.incomplete for page in pages)
    site.write("new.txt")
    later = harvest_patiently(site, wait, pages[0].date)
    assert [header.path for page in later for header in page.headers] == ["/new.txt"]
    eventually(lambda: not any(lock.locked() for lock in recheck._background.values()))


@pytest.mark.on_both_catalogs
def test_a_list_gets_past_failing_files_under_a_rate_limit(site):
    site.wrapped.guard = limit = rate_limit(10)
    site.wrapped.routes = failing(PATHS[10:20])
    pages = harvest_patiently(site, lambda response: limit.used.clear())
    assert [header.path for page in pages for header in page.headers] == PATHS[:10] + PATHS[20:]
    assert any(page.incomplete for page in pages)


def test_a_rate_limit_does_not_keep_a_file_out_that_was_refused_long_ago(site):
    site.wrapped.routes = failing(PATHS[-1:], status(403))
    site.paths()
    site.wrapped.routes, site.wrapped.guard = {}, rate_limit(10)
    pages = harvest_patiently(site, lambda response: site.wrapped.guard.used.clear())
    assert {header.path for page in pages for header in page.headers} == set(PATHS)


def test_a_rate_limit_on_one_folder_is_waited_out(site):
    limit = rate_limit(4)
    site.wrapped.routes = failing(PATHS[10:20], limit)
    pages = harvest_patiently(site, lambda response: limit.used.clear())
    assert [header.path for page in pages for header in page.headers] == PATHS


@pytest.mark.on_both_catalogs
@given(st.integers(0, 2**32), st.lists(st.sampled_from(["edit", "delete", "harvest", "harvest"]), max_size=8))
def test_a_standard_harvester_loses_nothing_to_an_app_that_misbehaves_at_random(make_site, monkeypatch, seed, steps):
    taken = type("Taken", (), {"acquire": lambda self, blocking: False})()
    monkeypatch.setattr(recheck, "_background", dict.fromkeys(recheck._background, taken))
    chance, versions = random.Random(seed), itertools.count()
    site = make_site([path[1:] for path in PATHS[:12]], Guarded, page_bytes=2200)
    on_disk, copy, since, outage = dict.fromkeys(PATHS[:12], -1), {}, None, []

    def misbehave(request):
        if not outage and chance.random() < 0.03:
            outage.append(chance.choice([route for route, _ in OUTAGES.values()] + [status(429)]))
        if outage:
            return outage[0](request)
        return chance.choices([None, Response("", 503), Response("", 429)], [18, 1, 1])[0]

    def harvest():
        pages = harvest_patiently(site, lambda response: outage.clear(), since)
        for header in (header for page in pages for header in page.headers):
            assert header.deleted == (header.path not in on_disk)
            copy[header.path] = on_disk.get(header.path)
        held = {path: version for path, version in copy.items() if version is not None}
        assert any(page.incomplete for page in pages) or on_disk.items() <= held.items()
        return pages[0].date, held

    site.wrapped.guard = misbehave
    for step in ["harvest", *steps]:
        path = chance.choice(sorted(on_disk))
        if step == "harvest":
            since, _ = harvest()
        elif step == "edit":
            on_disk[path] = next(versions)
            site.write(path[1:], f"version {on_disk[path]}")
        else:
            del on_disk[path]
            (site.root / path[1:]).unlink()
    site.wrapped.guard = lambda request: None
    assert harvest()[1] == on_disk
