"""With no app, modoai serves the root itself."""

import pytest

pytestmark = pytest.mark.on_both_interfaces(quick=True)


@pytest.fixture
def site(make_site):
    site = make_site({"index.html": "home", "d e/index.html": "inner", "bare/a.txt": "0123456789", "p/a.txt": "secret"})
    site.write("p/.htaccess", site.accounts(ann="pw", bob="pw") + "Require user ann")
    site.write("shut/.htaccess", "Require all denied")
    return site


@pytest.mark.filterwarnings("ignore:Absolute URLs")
def test_a_folder_gives_its_index_page_and_never_a_listing(site):
    assert (site.get("/").text, site.get("/d e/").text, site.get("/bare/").status_code) == ("home", "inner", 404)
    assert site.get("/d e").headers["Location"] == "./d%20e/"


@pytest.mark.filterwarnings("ignore:Content-Length and")  # The linter knows nothing of HEAD.
def test_conditional_and_range_requests_work(site):
    whole = site.get("/bare/a.txt")
    assert site.get("/bare/a.txt", headers={"If-None-Match": whole.headers["ETag"]}).status_code == 304
    assert site.get("/bare/a.txt", headers={"Range": "bytes=2-4"}).text == "234"
    assert site.get("/bare/a.txt", headers={"Range": "bytes=99-"}).status_code == 416
    assert site.get("/bare/a.txt", "HEAD").headers["Content-Length"] == "10"
    assert site.get("/bare/a.txt", "POST").status_code == 405


@pytest.mark.parametrize("login", [None, "ann:wrong", "bob:pw"])
@pytest.mark.parametrize("path", ["/p/a.txt", "/p/missing.txt", "/p/.htaccess", "/p/no/folder", "/p/", "/p"])
def test_a_protected_folder_challenges_whatever_is_in_it(site, login, path):
    response = site.visitor(login).get(path)
    assert (response.status_code, response.headers["WWW-Authenticate"]) == (401, 'Basic realm="Members"')


def test_what_depends_on_credentials_is_not_for_proxies_to_keep(site):
    ann = site.visitor("ann:pw")
    assert ann.get("/p/a.txt").text == "secret"
    for path in ("/p/a.txt", "/modoai?verb=ListSets"):
        assert "private" in ann.get(path).headers["Cache-Control"]


def test_a_refusal_that_no_login_lifts_is_403(site):
    assert site.get("/shut/anything").status_code == 403


@pytest.mark.parametrize(
    "path", ["/../users", "/bare/../p/a.txt", "//p/a.txt", "/p/./a.txt", "/index.html\0", "/index.html/"]
)
def test_a_crooked_path_finds_nothing(site, path):
    assert site.get("/", environ_overrides={"PATH_INFO": path}).status_code == 404
