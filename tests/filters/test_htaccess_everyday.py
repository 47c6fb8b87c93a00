"""Rules that depend on the caller, on other files or on the state of the site."""

import threading

import pytest

from modoai.filters.caller import Caller
from modoai.provider.commands import undecided_folders
from modoai.provider.scan import refresher, watcher
from modoai.provider.web.middleware import settings_for
from tests.support.servers import eventually

ON = "RewriteEngine On\n"
SWITCH = (
    ON
    + "RewriteCond %{DOCUMENT_ROOT}/flags/down -f\nRewriteCond %{REMOTE_ADDR} !^10\\.\nRewriteRule ^docs/ - [R=503,L]"
)


@pytest.mark.parametrize(
    ("rules", "refused"),
    [
        (ON + "RewriteCond %{HTTP_USER_AGENT} greedy [NC]\nRewriteRule ^ - [F]", {"headers": {"User-Agent": "Greedy"}}),
        (ON + "RewriteCond %{REMOTE_ADDR} ^203\\.0\\.113\\.7$\nRewriteRule ^ - [F]", {"address": "203.0.113.7"}),
        (
            ON
            + "RewriteCond %{HTTP:X-A} !^$\nRewriteRule ^ - [E=BAD:1]\nRewriteCond %{ENV:BAD} 1\nRewriteRule ^ - [G]",
            {"headers": {"X-A": "b"}},
        ),
        (
            ON + "RewriteCond %{HTTP_REFERER} ^$\nRewriteRule ^ - [L]\nRewriteRule ^ - [F]",
            {"headers": {"Referer": "http://other.example/"}},
        ),
        (
            "BrowserMatch Greedy bad\nOrder Allow,Deny\nAllow from all\nDeny from env=bad",
            {"headers": {"User-Agent": "Greedy"}},
        ),
        ("SetEnvIf Remote_Addr ^127 near\nRequire env near", {"address": "203.0.113.7"}),
        ("<If \"! -R '127.0.0.0/8'\">\nRequire all denied\n</If>", {"address": "203.0.113.7"}),
        ("Require expr %{HTTP_COOKIE} !~ /banned/", {"headers": {"Cookie": "banned=1"}}),
        (ON + "RewriteCond %{HTTP:X-A} ^(a|aa)+$\nRewriteRule ^ - [F]", {"headers": {"X-A": "a" * 60 + "b"}}),
    ],
)
def test_a_test_of_the_caller_is_decided_for_each_caller(make_site, rules, refused):
    site = make_site({".htaccess": rules, "a.txt": "a"})
    other = site.visitor(**refused)
    assert (site.paths(), other.headers()) == ({"/a.txt"}, [])
    assert (site.get("/a.txt").status_code, other.get("/a.txt").status_code) == (200, 403)
    assert other.get("/missing.txt").status_code == 403


def test_a_harvester_that_accepts_gzip_still_gets_the_original(make_site):
    rules = "RewriteCond %{HTTP:Accept-Encoding} br\nRewriteCond %{REQUEST_FILENAME}.br -s\nRewriteRule (.*) $1.br"
    site = make_site({".htaccess": ON + rules, "a.css": "a", "a.css.br": "b"})
    assert site.visitor(headers={"Accept-Encoding": "br"}).paths() == {"/a.css", "/a.css.br"}


def test_a_page_cache_covers_a_file_only_under_its_own_host(make_site):
    rules = "RewriteCond %{DOCUMENT_ROOT}/.cache/%{HTTP_HOST}/$1 -f\nRewriteRule (.*) /.cache/%{HTTP_HOST}/$1 [L]"
    site = make_site({".htaccess": ON + rules, "a.txt": "a", "b.txt": "b", ".cache/example.org/a.txt": "cached"})
    assert (site.paths(), site.visitor(base="http://example.org").paths()) == ({"/a.txt", "/b.txt"}, {"/b.txt"})


def test_the_document_root_is_found_under_a_prefix(make_site):
    rules = "RewriteCond %{DOCUMENT_ROOT}/blog/$1.lock -f\nRewriteRule (.*) - [F]"
    site = make_site({".htaccess": ON + rules, "a": "", "a.lock": "", "b": ""}, base_url="http://localhost/blog")
    assert site.paths() == {"/blog/a.lock", "/blog/b"}


@pytest.mark.parametrize("is_watched", [False, True])
@pytest.mark.parametrize("place", ["public/locks/deep", "outside"])
def test_a_file_test_is_made_again_when_the_tested_file_comes_or_goes(make_site, monkeypatch, is_watched, place):
    site = make_site(["open.txt", "docs/a.txt"])
    lock = site.folder / place / ".a.txt"
    site.write("docs/.htaccess", f"{ON}RewriteCond {lock.parent}/.$1 -f\nRewriteRule (.*) - [F]")
    if is_watched:
        monkeypatch.setattr(refresher, "SLOW_SWEEP_SECONDS", 1e-9)
        monkeypatch.setattr(refresher, "STALE_SECONDS", 0)
        monkeypatch.setattr(watcher, "PAUSE_FACTOR", 1e9)
        monkeypatch.setattr(watcher, "TICK_SECONDS", 0.02)
    try:
        assert site.paths() == site.paths() == {"/open.txt", "/docs/a.txt"}
        assert not is_watched or any(thread.name == "modoai-refresher" for thread in threading.enumerate())
        lock.parent.mkdir(parents=True)
        lock.touch()
        eventually(lambda: site.paths() == {"/open.txt"}, seconds=5)
        lock.parent.rename(site.folder / "moved")
        eventually(lambda: site.paths() == {"/open.txt", "/docs/a.txt"}, seconds=5)
    finally:
        site.app._endpoint.refresher.stop()


def test_a_maintenance_switch_answers_503_to_all_but_the_allowed_address(make_site):
    site = make_site({".htaccess": SWITCH, "docs/a.txt": "a", "flags/down": ""})
    for path in ("/docs/a.txt", "/docs/missing.txt"):
        response = site.get(path)
        assert (response.status_code, response.headers["Cache-Control"]) == (503, "no-store")
        assert int(response.headers["Retry-After"]) > 0
    assert site.visitor(address="10.0.0.1").get("/docs/a.txt").text == "a"


def test_a_maintenance_switch_gives_no_record_and_no_tombstone(make_site):
    site = make_site({".htaccess": SWITCH, "docs/a.txt": "a", "b.txt": "b"})
    assert site.paths() == {"/docs/a.txt", "/b.txt"}
    flag = site.write("flags/down")
    assert {header.path for header in site.headers()} == {"/b.txt", "/flags/down"}
    assert "/docs/a.txt" in site.visitor(address="10.0.0.1").paths()
    flag.unlink()
    assert site.paths() == {"/docs/a.txt", "/b.txt"}


def test_audit_explains_an_outage(make_site, modoai):
    site = make_site({".htaccess": SWITCH, "docs/a.txt": "a", "flags/down": ""})
    (line,) = [line for line in modoai("audit", site.root, "--json").lines if line["path"] == "/docs/a.txt"]
    assert line["status"] == "hidden" and "unavailable for now" in line["reason"] and ".htaccess:4" in line["reason"]


@pytest.mark.parametrize(
    "rules", ["Requier valid-user", "Require host example.org", "<IfModule mod_x.c>\nXRequire a\n</IfModule>"]
)
def test_audit_warns_once_when_doubt_hides_a_whole_folder(make_site, modoai, rules):
    site = make_site(["a.txt", "docs/b.txt", "docs/more/c.txt", "shut/d.txt", "part/e.txt", "part/f.csv"])
    site.write("docs/.htaccess", rules)
    site.write("shut/.htaccess", "Require all denied")
    site.write("part/.htaccess", "<Files *.csv>\nRequire host example.org\n</Files>")
    (warning,) = [line for line in modoai("audit", site.root).err.splitlines() if "WARNING" in line]
    assert "every file in /docs/ is hidden" in warning and "docs/.htaccess:" in warning


def test_serve_warns_when_doubt_hides_a_whole_folder(make_site, modoai, monkeypatch):
    site = make_site({"docs/.htaccess": "Requier valid-user", "docs/a.txt": ""})
    monkeypatch.setattr("modoai.cli.hosting.serve", lambda app, listener, arguments: listener.close())
    monkeypatch.setattr("modoai.cli.serve.CHECK_SECONDS", 60)
    assert "every file in /docs/ is hidden" in modoai("serve", site.root, "--port", "0", "--state", site.state).err
    assert not list(undecided_folders.warnings(settings_for({"root": site.root}), Caller(), seconds=0))


def test_the_key_of_an_audience_is_the_one_that_older_catalogs_hold(make_site):
    site = make_site({".htaccess": "Require ip 10\n" + ON + "RewriteRule ^x - [F]", "a.txt": ""})
    assert site.tree().find("/a.txt").audience.key == "7f5dbb98f573efa4a2d4"


@pytest.mark.parametrize(
    ("rules", "is_outage"),
    [
        ("RewriteCond %{REQUEST_URI} !^/down.html\nRewriteRule .* /down.html [R=302,L]", True),
        ("RewriteCond %{REMOTE_ADDR} !^10\\.\nRewriteRule !^down.html$ down.html [L]", True),
        ("RewriteRule ^ https://status.example.org/ [R,L]", True),
        ("RewriteRule ^ https://new.example.org/ [R=301,L]", False),
        ("RewriteCond %{HTTP_COOKIE} !member\nRewriteRule ^ /down.html [R=302,L]", False),
        ("RewriteCond %{REQUEST_URI} ^/docs/\nRewriteRule ^ /down.html [R=302,L]", False),
    ],
)
def test_sending_the_whole_site_to_one_page_for_a_while_is_no_deletion(make_site, rules, is_outage):
    site = make_site(["docs/a.txt", "down.html"])
    site.changes()
    site.write(".htaccess", f"RewriteEngine On\n{rules}")
    (page,) = site.pages()
    deleted = [header.deleted for header in page.headers if header.path == "/docs/a.txt"]
    assert (page.incomplete, deleted) == ((True, []) if is_outage else (False, [True]))
