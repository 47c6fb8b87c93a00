import sys
from importlib import import_module

import pytest


@pytest.fixture
def site(make_site):
    site = make_site(["a.txt", ".git/config", "p/b.txt", "lan/c.txt", "typo/d.txt", "x.log", "evil\x1b[2J.txt"])
    site.write("p/.htaccess", site.accounts(ann="pw") + "Require user ann")
    site.write("lan/.htaccess", "# the office\nRequire ip 10.")
    site.write("typo/.htaccess", "\n\nRequier valid-user")
    (site.folder / "modoai.toml").write_text('exclude = [{regex = "[.]log$"}]')
    return site


def audit(modoai, site, *arguments):
    lines = modoai("audit", site.root, "--config", site.folder / "modoai.toml", "--json", *arguments).lines
    return {line["path"]: line for line in lines}


def test_each_hidden_file_has_its_rule_with_file_and_line(modoai, site):
    reasons = {path: line["reason"] for path, line in audit(modoai, site).items() if line["status"] == "hidden"}
    assert "dot-folder" in reasons["/.git/config"] and "[.]log$" in reasons["/x.log"]
    for path, where in {
        "/p/b.txt": "p/.htaccess:5",
        "/lan/c.txt": "lan/.htaccess:2",
        "/typo/d.txt": "typo/.htaccess:3",
    }.items():
        assert f"{site.root}/{where}" in reasons[path]


@pytest.mark.parametrize(
    ("flags", "extra"), [([], set()), (["--user", "ann"], {"/p/b.txt"}), (["--address", "10.0.0.1"], {"/lan/c.txt"})]
)
def test_it_lists_what_that_caller_would_get(modoai, site, flags, extra):
    listed = {path for path, line in audit(modoai, site, *flags).items() if line["status"] == "listed"}
    assert listed == {"/a.txt", "/evil\x1b[2J.txt"} | extra
    assert not site.state.exists()


def test_names_cannot_steer_the_terminal(modoai, site):
    out = modoai("audit", site.root).out
    assert "\x1b" not in out and r"evil\x1b[2J.txt" in out


@pytest.mark.parametrize(
    ("name", "text", "warned"),
    [
        ("notes.txt", "-----BEGIN RSA PRIVATE KEY-----", True),
        ("settings.yaml", "db:\n  password: hunter22\n", True),
        ("app.js", "const id = 'AKIA" + "A" * 16 + "'", True),
        ("users.txt", "ann:$apr1$" + "a" * 8 + "$" + "b" * 22, True),
        ("credentials.json", "{}", True),
        ("help.html", "<p>Forgot your password? Choose a new password: it is easy.</p>", False),
    ],
)
def test_it_warns_of_listed_files_that_look_like_secrets(modoai, site, name, text, warned):
    site.write(name, text)
    assert bool(audit(modoai, site)[f"/{name}"]["warning"]) == warned


WSGI_APP = """
from werkzeug import Request, Response
from werkzeug.utils import redirect, send_from_directory

print("starting")

@Request.application
def bare(request):
    path = request.path
    if path.startswith("/p/") and request.cookies.get("user") != "ann":
        return redirect("/login?next=" + path)
    if path.endswith("index.html"):
        return redirect("./")
    if path in ("/other.txt", "/news"):
        return Response("rendered")
    if path == "/broken.txt":
        return Response("", 500)
    return send_from_directory("public", path[1:] + "index.html" * path.endswith("/"), request.environ)

moved = redirect("https://example.org/")

from modoai import ModOAI
wsgi = ModOAI(bare, root="public", state="state", exclude="x.log", pages=[("/news", "1")])

from asgiref.wsgi import WsgiToAsgi
from modoai import asgi
asgi = asgi.ModOAI(WsgiToAsgi(bare), root="public", state="state", exclude="x.log", pages=[("/news", "1")])
"""


@pytest.fixture
def app_site(make_site, monkeypatch):
    site = make_site(["a.txt", "d/index.html", "p/b.txt", "p/c.txt", "other.txt", "broken.txt", "x.log"])
    (site.folder / "audited_site.py").write_text(WSGI_APP)
    monkeypatch.chdir(site.folder)
    monkeypatch.syspath_prepend(site.folder)
    yield site
    sys.modules.pop("audited_site", None)


@pytest.mark.parametrize("name", ["wsgi", "asgi"])
def test_with_the_app_it_gives_the_apps_answer_for_each_file_that_is_left_out(modoai, app_site, name):
    lines = {line["path"]: line for line in modoai("audit", "--app", f"audited_site:{name}", "--json").lines}
    assert {path: line["address"] for path, line in lines.items() if line["status"] == "listed"} == {
        "/a.txt": "/a.txt",
        "/d/index.html": "/d/",
        "/news": "/news",
    }
    assert lines["/p/b.txt"]["reason"] == "the app answers 302 to /login"
    assert "other bytes than the file's" in lines["/other.txt"]["reason"]
    assert "unavailable for now" in lines["/broken.txt"]["reason"] and "exclude" in lines["/x.log"]["reason"]
    assert not app_site.state.exists()


def test_a_bare_app_needs_its_folder_and_is_asked_with_the_given_headers(modoai, app_site):
    assert modoai("audit", "--app", "audited_site:bare").status == 2
    out = modoai("audit", "public", "--app", "audited_site:bare", "--header", "Cookie: user=ann").out
    assert "listed      /p/b.txt\n" in out and "/d/index.html  (known as /d/)" in out


def test_it_warns_of_an_app_that_gives_out_nothing(modoai, app_site):
    assert "the endpoint would answer 503" in modoai("audit", "public", "--app", "audited_site:moved").err


FAULTY_SITE = """
from werkzeug import Request, Response
from werkzeug.utils import redirect
from modoai import ModOAI

@Request.application
def app(request):
    page, https = Response("text"), redirect("https://localhost" + request.path, 301)
    return {answer}

pages = ["/login/", *(f"/news/{{number}}" for number in range(8))]
application = ModOAI(app, root={{"/static": "{folder}"}}, pages=pages, login_url="/login/")
"""


@pytest.mark.parametrize(
    ("folder", "answer", "words"),
    [
        ("public/p", "Response('', 404) if 'static' in request.path else page", ["/static/", "front_served"]),
        ("public/p", "https", ["503", "base_url"]),
        ("public/p", "page if 'login' in request.path else https", ["every harvest would fail", "base_url"]),
        ("public/p", "https if 'static' in request.path else page", ["https://localhost", "base_url"]),
        ("public/p", "Response('', 500) if 'static' in request.path else page", ["every harvest would fail", "500"]),
        ("nowhere", "page", ["nowhere is missing"]),
    ],
)
def test_it_warns_once_of_a_fault_of_the_whole_site(modoai, app_site, folder, answer, words):
    (app_site.folder / "audited_site.py").write_text(FAULTY_SITE.format(folder=folder, answer=answer))
    (warning,) = [line for line in modoai("audit", "--app", "audited_site").err.splitlines() if "WARNING" in line]
    assert all(word in warning for word in words)


def test_it_warns_once_of_canonical_links_that_need_a_base_url(modoai, make_site):
    link = '<html><head><link rel="canonical" href="https://example.org/docs/{}"></head></html>'
    site = make_site({"index.html": link.format(""), "guide/index.html": link.format("guide/")})
    err = modoai("audit", site.root).err
    assert "pages name https://example.org/docs as" in err and "`base_url`" in err and "1 warning" in err
    (config := site.folder / "modoai.toml").write_text('base_url = "https://example.org/docs"')
    assert "0 warnings" in modoai("audit", site.root, "--config", config).err


def test_the_middleware_logs_each_kind_of_refusal_once(app_site, caplog):
    app_site.wrapped = import_module("audited_site").bare
    app_site.restart()
    app_site.paths(), app_site.paths()
    assert [caplog.text.count(kind) for kind in ("302 to /login", "other bytes")] == [1, 1]
