"""Adding a repository to a registry: which address is registered, and what a person is told."""

import socket
import ssl
import threading

import pytest
import trustme
from lxml import html
from werkzeug import Request, Response
from werkzeug.utils import redirect

from modoai.registry import client
from tests.support import needs
from tests.support.repository import Repository
from tests.support.servers import free_port

BROWSER = {"Accept": "text/html,*/*;q=0.8"}


def registered(node):
    node.mine()
    return [entry["baseURL"] for entry in node.get("/urls.json").json]


def forwarding_to(url, code=301):
    return Request.application(lambda request: redirect(url + request.full_path, code))


@pytest.fixture
def site_url(make_site, host):
    return host(make_site({"index.html": "<html><title>Home</title>"}))


def test_an_address_that_leads_to_a_registered_site_makes_no_second_entry(node, host, site_url):
    endpoint = f"{site_url}/modoai"
    assert node.post(endpoint).status_code == 200
    aliases = [f"{host(forwarding_to(site_url, code))}/modoai" for code in (301, 302, 307)]
    aliases += [host(forwarding_to(site_url)), host(redirect(endpoint)), host(redirect(site_url)), site_url]
    for alias in aliases:
        response = node.post(alias)
        assert (response.status_code, response.text) == (
            409,
            f"{alias} leads to {endpoint}, which is registered already.\n",
        )
    assert registered(node) == [endpoint]


def test_the_target_of_a_redirect_is_what_is_registered(node, host, site_url):
    assert node.post(f"{host(forwarding_to(site_url))}/modoai").status_code == 200
    assert node.post(f"{site_url}/modoai").status_code == 409 and registered(node) == [f"{site_url}/modoai"]


def test_a_redirect_that_adds_a_session_does_not_change_the_address(node, host):
    repository = Repository()
    repository.fault = lambda request, body: None if "id" in request.args else redirect(f"{request.full_path}&id=7")
    assert node.post(url := f"{host(repository)}/oai").status_code == 200 and registered(node) == [url]


@pytest.mark.parametrize("path", ["", "/", "/index.html"])
def test_a_home_page_stands_for_its_endpoint(node, site_url, path):
    assert node.post(site_url + path).status_code == 200 and registered(node) == [f"{site_url}/modoai"]


@pytest.mark.parametrize("home", ["", "<html>" + "x" * client.IDENTIFY_BYTES], ids=["empty", "long"])
def test_an_odd_home_page_does_too(node, make_site, host, home):
    url = host(make_site({"index.html": home}))
    assert node.post(url).status_code == 200 and registered(node) == [f"{url}/modoai"]


def test_a_browser_is_redirected_after_adding_and_after_a_double_click(node, site_url):
    for _ in range(2):
        response = node.post(site_url, headers=BROWSER)
        assert response.status_code == 303
        assert f"{site_url}/modoai is accepted" in node.get(f"/urls{response.location}").text
    assert node.post(site_url).status_code == 409


def test_a_link_cannot_put_a_notice_on_the_page(node):
    assert not html.fromstring(node.get("/?added=http://forged.example").data).xpath("//*[@role='status']")


@pytest.mark.parametrize(("typed", "status"), [('ftp://a/"><b>', 400), ("http://Old.example/", 409)])
def test_a_refusal_keeps_what_was_typed(node, typed, status):
    node.mine("http://old.example")
    response = node.post(typed, headers=BROWSER)
    assert response.status_code == status and html.fromstring(response.data).xpath("//input/@value") == [typed]


@pytest.mark.parametrize(
    ("typed", "reason"),
    [
        *((f"http://a.example:{port}", "the port, after the colon") for port in ("99999", "abc", "-1")),
        *(
            (f"http://{name}/", "has to be a host's name")
            for name in ("[::1", "[x]", "[1::2::3]", "a..b", "a" * 70, "999.1.1.1", "1.2.3", "a b", "a\u2100b")
        ),
    ],
)
def test_a_malformed_address_is_explained(node, typed, reason):
    response = node.post(typed)
    assert response.status_code == 400 and reason in response.text


def test_a_failed_check_is_explained(node, host):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    trustme.CA().issue_cert("127.0.0.1").configure_cert(context)
    reasons = {
        f"http://127.0.0.1:{free_port()}": "no server accepts connections there",
        host(Repository()).replace("http", "https"): "no HTTPS connection could be made",
        host(Repository(), ssl_context=context): "its HTTPS certificate is not trusted",
        host(Response("", 404)): "the server answered with status 404; check the address",
        host(Response("", 503)): "the server answered with status 503; try again later",
        host(Response("<OAI-PMH><a></b>")): "it gave no valid answer to the request Identify",
        host(redirect("/")): "its redirects lead nowhere",
    }
    for url, reason in reasons.items():
        assert node.post(url).text.startswith(f"{url} does not answer as an OAI-PMH repository: {reason}")


def test_a_server_that_hangs_up_or_stays_silent_is_explained(node, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as server:
        url = f"http://127.0.0.1:{server.getsockname()[1]}"
        threading.Thread(target=lambda: server.accept()[0].close()).start()
        assert "the server closed the connection" in node.post(url).text
        monkeypatch.setattr(client, "SECONDS", 0.2)
        assert "it did not answer within" in node.post(url).text


def test_an_unknown_host_is_explained(node, monkeypatch):
    def look_up(*arguments, **options):
        raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")

    monkeypatch.setattr(socket, "getaddrinfo", look_up)
    assert "no host has that name" in node.post("http://typo.example").text


def test_the_form_in_chromium(node, host, site_url):
    from playwright.sync_api import sync_playwright

    chromium, wrong = needs.program("chromium", "chromium"), host(Response("", 404))
    with sync_playwright() as driver:
        page = driver.chromium.launch(executable_path=chromium).new_page()
        page.goto(host(node.app))
        field, add, notice = page.get_by_role("textbox"), page.get_by_role("button"), page.get_by_role("status")
        field.fill(wrong)
        add.click()
        assert "status 404" in notice.inner_text() and field.input_value() == wrong
        field.fill(site_url)
        add.dblclick()
        page.wait_for_url(lambda url: "?added=" in url)
        assert page.reload().request.method == "GET" and f"{site_url}/modoai is accepted" in notice.inner_text()
    assert registered(node) == [f"{site_url}/modoai"]
