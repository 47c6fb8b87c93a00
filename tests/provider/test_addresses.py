"""Public addresses."""

import time

import pytest
from werkzeug import Response
from werkzeug.utils import redirect
from whitenoise import WhiteNoise

from tests.support.apps import Guarded, Scripted, rate_limit, status
from tests.support.site import HOME

pytestmark = pytest.mark.on_both_interfaces


def page(canonical=None, title="Tides"):
    link = f'<link rel="canonical" href="{canonical}">' if canonical else ""
    return f"<html><head>{link}<title>{title}</title></head><body>High water"


def address(visitor, path):
    """The record's public address. It must be the same in Dublin Core and in DIDL."""
    identifier, *further = visitor.record(path).root.xpath("//*[local-name()='dc']/*[local-name()='identifier']/text()")
    packed = visitor.record(path, "oai_didl").root.xpath("//*[local-name()='Statement']/*[local-name()='identifier']")
    assert identifier == visitor.base + path and further == [each.text for each in packed]
    return (further or [identifier])[0].removeprefix(visitor.base)


def serve(site, url, name):
    site.wrapped.routes[url] = lambda request: Response((site.root / name).read_bytes(), mimetype="text/html")


@pytest.mark.parametrize(
    ("name", "canonical", "expected"),
    [
        ("index.html", None, "/"),
        ("café/index.htm", None, "/caf%C3%A9/"),
        ("guide/index.html", "/guide/index.html", "/guide/index.html"),
        ("about.html", None, "/about.html"),
        ("about.html", "https://LOCALHOST/about#top", "/about"),
        ("d/café.html", "café/", "/d/caf%C3%A9/"),
        ("about.html", "https://example.org/about", "/about.html"),
        ("about.html", "/team.html", "/about.html"),
        ("about.html", "javascript:alert(1)", "/about.html"),
        ("about.html", "http://[bad", "/about.html"),
        ("about.txt", "/about", "/about.txt"),
    ],
)
def test_without_an_app_the_address_is_one_that_modoai_serves(make_site, name, canonical, expected):
    site = make_site({name: page(canonical)})
    (path,) = site.paths()
    assert address(site, path) == expected
    assert site.get(expected).text == page(canonical)


def test_an_address_belongs_to_one_file(make_site):
    files = {"index.html": page(), "index.htm": page(), "a.html": page("/a/"), "a/index.html": page(title="Other")}
    site = make_site(files)
    assert [address(site, "/" + name) for name in files] == ["/", "/index.htm", "/a.html", "/a/"]


def test_a_protected_page_does_not_show_itself_at_its_address(make_site):
    site = make_site({"a.html": page("/a"), "b.txt": "b"})
    site.write(".htaccess", f"<Files *.html>\n{site.accounts(ann='pw')}Require valid-user\n</Files>")
    assert site.get("/a").status_code == site.get("/missing").status_code == 404
    assert site.visitor("ann:pw").get("/a").status_code == 200


def test_an_index_only_record_does_not_give_its_canonical_link_away(make_site):
    site = make_site({"a.html": page("/a.html?key=secret")}, index_only="a.html")
    assert "secret" not in site.record("/a.html").text


def test_index_pages_under_whitenoise_have_their_records(make_site):
    files = {name: page(title=name) for name in ("index.html", "guide/index.html", "a.html")}
    site = make_site(files, lambda root: WhiteNoise(Response("no", 404), root=root, index_file=True))
    assert {path: address(site, path) for path in site.paths()} == {
        "/index.html": "/",
        "/guide/index.html": "/guide/",
        "/a.html": "/a.html",
    }
    assert site.record("/guide/index.html", "oai_didl").content.decode() == files["guide/index.html"]


@pytest.mark.parametrize(
    "at_identifier", [None, redirect("/elsewhere"), Response("", 404), Response("the app's shell")]
)
@pytest.mark.parametrize(
    ("name", "canonical", "url"),
    [("d/about.html", None, "/d/about"), ("d/index.html", None, "/d/"), ("p42.html", "/shop/lamp", "/shop/lamp")],
)
def test_the_address_is_where_the_app_serves_the_page(make_site, at_identifier, name, canonical, url):
    site = make_site({name: page(canonical), "a.txt": "a"}, Scripted)
    site.wrapped.routes["/" + name] = lambda request: at_identifier
    serve(site, url, name)
    assert address(site, "/" + name) == url


@pytest.mark.parametrize(("name", "first", "url"), [("a.html", "/a", "/a/"), ("d/index.html", "/d/", "/d")])
def test_the_app_decides_about_a_final_slash(make_site, name, first, url):
    site = make_site({name: page()}, Scripted)
    site.wrapped.routes[first] = lambda request: redirect(url, 308)
    serve(site, url, name)
    assert address(site, "/" + name) == url


@pytest.mark.parametrize("answer", [status(404), status(500), lambda request: Response("other"), lambda request: 1 / 0])
def test_an_address_that_the_app_does_not_serve_is_not_given_and_not_asked_for_again(make_site, answer):
    site = make_site({"index.html": page()}, Scripted)
    site.wrapped.routes["/"] = answer
    assert address(site, "/index.html") == "/index.html" and site.paths() == {"/index.html"}
    assert site.wrapped.asked.count("/") == 1


@pytest.mark.parametrize("answer", [status(403), status(401), lambda request: redirect("/login"), status(200)])
def test_a_page_that_is_closed_at_its_address_stays_hidden(make_site, answer):
    site = make_site({"p/index.html": page(), "a.txt": "a"}, Scripted)
    serve(site, "/p/", "p/index.html")
    send = site.wrapped.routes["/p/"]
    site.wrapped.routes["/p/index.html"] = lambda request: redirect("./")
    site.wrapped.routes["/p/"] = lambda request: (send if request.cookies else answer)(request)
    assert site.visitor(headers={"Cookie": "user=ann"}).paths() == {"/a.txt", "/p/index.html"}
    assert site.paths() == {"/a.txt"} and "/p/" not in site.get("/modoai/sitemap.xml").text


def test_a_refusal_of_the_file_is_final(make_site):
    site = make_site({"p/index.html": page(), "a.txt": "a"}, Scripted)
    site.wrapped.routes["/p/index.html"] = status(403)
    serve(site, "/p/", "p/index.html")
    assert site.paths() == {"/a.txt"}


def test_a_caller_gets_no_address_that_is_closed_to_them(make_site):
    site = make_site({"a.html": page(), "b.html": page("/p/b", "B")}, Scripted)
    site.write("p/.htaccess", "Require all denied")
    serve(site, "/p/b", "b.html")
    site.wrapped.routes["/a"] = lambda request: Response(page()) if request.cookies else Response("no", 403)
    assert address(site.visitor(headers={"Cookie": "user=ann"}), "/a.html") == "/a"
    assert [address(site, path) for path in ("/a.html", "/b.html")] == ["/a.html", "/b.html"]


@pytest.mark.parametrize("edited", [False, True])
def test_a_failure_at_the_only_address_deletes_nothing(make_site, edited):
    site = make_site({"a.html": page(), "b.txt": "b"}, Scripted)
    site.wrapped.routes["/a.html"] = status(404)
    serve(site, "/a", "a.html")
    assert site.changes()["/a.html"]
    if edited:
        site.write("a.html", page(title="New"))
    site.wrapped.routes["/a"] = status(503)
    assert False not in site.changes().values()


@pytest.mark.on_both_catalogs
def test_a_new_address_after_a_restart_is_a_change(make_site):
    site = make_site({"a.html": page(), "b.html": page(title="B")}, Scripted)
    site.changes(), time.sleep(1), site.changes()
    serve(site, "/a", "a.html")
    site.restart()
    assert site.changes() == {"/a.html": True} and address(site, "/a.html") == "/a"


def test_a_search_for_an_address_does_not_keep_a_rate_limited_list_from_its_record(make_site):
    site = make_site({"a.html": page()}, Guarded)
    serve(site, "/a", "a.html")
    site.wrapped.guard = rate_limit(1)
    assert site.changes() == {"/a.html": True}
    site.wrapped.guard = lambda request: None
    assert address(site, "/a.html") == "/a"


def test_a_dynamic_page_is_known_by_its_canonical_link_only_if_that_is_the_same_page(make_site):
    site = make_site(["a.txt"], Scripted, pages=["/news?id=1", "/news?id=2"])
    site.wrapped.routes["/news"] = lambda request: Response(page("/n/1", request.args["id"]), mimetype="text/html")
    site.wrapped.routes["/n/1"] = lambda request: Response(page("/n/1", "1"), mimetype="text/html")
    assert [address(site, f"/news?id={n}") for n in (1, 2)] == ["/n/1", "/news?id=2"]


def test_a_canonical_link_is_read_below_the_sites_prefix(make_site):
    site = make_site({"a.html": page(f"{HOME}/docs/a"), "b.html": page(f"{HOME}/b")}, base_url=f"{HOME}/docs")
    visitor = site.visitor(base=f"{HOME}/docs")
    assert [address(visitor, path) for path in ("/a.html", "/b.html")] == ["/a", "/b.html"]


@pytest.mark.parametrize("flags", [[], ["--format", "oai_didl"]])
def test_a_search_hit_leads_to_the_address(make_site, host, harvest, modoai, store, flags):
    url = host(make_site({"guide/index.html": page()}))
    harvest(url, "--index", "tf_basic", *flags)
    (hit,) = modoai("search", "water", "--store", store, "--json").lines
    assert (hit["identifier"], hit["url"]) == (f"{url}/guide/index.html", f"{url}/guide/")
