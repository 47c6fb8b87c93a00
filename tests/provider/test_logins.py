"""The site says whether it accepts a login, and a person can log in with a browser."""

import pytest
from werkzeug import Response
from werkzeug.utils import redirect

from tests.support import needs
from tests.support.apps import Guarded, basic_login

pytestmark = pytest.mark.on_both_interfaces

FILES = ["open.txt", "p/a.txt", "q/b.txt"]


def protect_by_htaccess(make_site):
    site = make_site(FILES)
    site.write("p/.htaccess", site.accounts(ann="pw", bob="pw") + "Require user ann")
    site.write("q/.htaccess", site.accounts(ann="pw", bob="pw") + "Require user bob")
    site.change_anns_password = lambda: site.accounts(ann="new", bob="pw")
    return site


def protect_by_app(make_site):
    site = make_site(FILES, Guarded)
    site.wrapped.routes = {"/p/a.txt": basic_login(ann="pw"), "/q/b.txt": basic_login(bob="pw")}
    site.change_anns_password = lambda: site.wrapped.routes.update({"/p/a.txt": basic_login(ann="new")})
    return site


@pytest.fixture(params=[protect_by_htaccess, protect_by_app])
def site(request, make_site):
    return request.param(make_site)


@pytest.mark.on_both_interfaces(quick=True)
@pytest.mark.parametrize(
    ("login", "verdict", "paths"),
    [
        (None, None, {"/open.txt"}),
        ("ann:pw", "accepted", {"/open.txt", "/p/a.txt"}),
        ("bob:pw", "accepted", {"/open.txt", "/q/b.txt"}),
        ("ann:guess", "refused", {"/open.txt"}),
        ("nobody:pw", "refused", {"/open.txt"}),
    ],
)
def test_a_header_says_what_became_of_the_login(site, login, verdict, paths):
    visitor = site.visitor(login)
    for _ in range(2):
        assert visitor.ask("Identify").login == next(visitor.pages()).login == verdict
        assert visitor.paths() == paths


@pytest.mark.on_both_catalogs
def test_a_password_that_is_changed_on_the_site_is_refused(site):
    ann = site.visitor("ann:pw")
    ann.changes()
    site.change_anns_password()
    assert next(ann.pages(from_=ann.checkpoint)).login == "refused"


def test_an_edit_is_not_lost_while_the_app_refuses_a_good_login(make_site):
    site = protect_by_app(make_site)
    ann = site.visitor("ann:pw")
    ann.changes()
    site.write("p/a.txt", "edited")
    site.change_anns_password()
    assert ann.changes() == {}
    site.wrapped.routes["/p/a.txt"] = basic_login(ann="pw")
    assert ann.changes() == {"/p/a.txt": True}


def test_a_user_who_loses_one_folder_by_401_gets_its_tombstones(make_site):
    site = protect_by_app(make_site)
    site.wrapped.routes["/q/b.txt"] = basic_login(ann="pw")
    ann = site.visitor("ann:pw")
    ann.changes()
    site.wrapped.routes["/q/b.txt"] = basic_login()
    assert ann.changes() == {"/q/b.txt": False}


@pytest.mark.parametrize("login_url", ["/login", None])
def test_a_session_that_has_expired_is_a_refused_login(make_site, login_url):
    site, sessions = make_site(FILES, Guarded, login_url=login_url), {"s1"}
    site.wrapped.routes["/p/a.txt"] = lambda request: (
        None if request.cookies.get("s") in sessions else redirect("/login")
    )
    member, balanced = (site.visitor(headers={"Cookie": cookie}) for cookie in ("s=s1", "server=2"))
    assert len(member.changes()) == 3
    sessions.clear()
    page = next(member.pages(from_=member.checkpoint))
    assert (page.login, page.headers) == ("refused", [])
    assert next(balanced.pages()).login is None


@pytest.mark.parametrize("app", [None, Guarded])
def test_a_login_that_nothing_on_the_site_checks_is_not_refused(make_site, app):
    site = make_site(FILES, app)
    if app:
        site.wrapped.routes["/p/a.txt"] = lambda request: Response("", 403)
    assert next(site.visitor("for-the:proxy").pages()).login is None


def test_a_person_logs_in_with_chromium(site, host):
    from playwright.sync_api import sync_playwright

    chromium, endpoint = needs.program("chromium", "chromium"), host(site) + "/modoai"
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=chromium)
        # These credentials are sent only in answer to a challenge.
        page = browser.new_page(http_credentials={"username": "ann", "password": "pw"})
        page.goto(endpoint)
        page.get_by_role("link", name="Records", exact=True).click()
        assert "open.txt" in page.inner_text("main") and "a.txt" not in page.inner_text("main")
        page.get_by_role("link", name="Log in").click()
        assert "Logged in as ann" in page.inner_text("body")
        page.get_by_role("link", name="Records", exact=True).click()
        assert "p/a.txt" in page.inner_text("main") and "b.txt" not in page.inner_text("main")

        guesser = browser.new_page(http_credentials={"username": "ann", "password": "guess"})
        guesser.goto(endpoint + "?login")
        assert "Not logged in" in guesser.inner_text("body")
