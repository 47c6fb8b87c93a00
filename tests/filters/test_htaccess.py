"""`.htaccess`. In each file of cases, `visible` is what Apache httpd 2.4 really gave to each caller."""

import json
import os
from pathlib import Path
from urllib.parse import quote, unquote

import pytest

from modoai.filters import passwords
from tests.support import needs

OWN = [Path(__file__).parents[1] / "data" / name for name in ("apache_cases.json", "apache_everyday.json")]
SUITES = [*OWN, needs.SHARED / "apache/cases.json", needs.SHARED / "apache/everyday.json"]
CASES = [
    pytest.param(suite, case, id=case["name"])
    for suite in (json.loads(path.read_text()) for path in SUITES if path.exists())
    for case in suite["cases"]
]


def test_the_shared_cases_are_present():
    assert json.loads(needs.shared("apache/cases.json").read_text())["cases"]


@pytest.mark.parametrize(("suite", "case"), CASES)
def test_each_caller_gets_what_apache_gives_them(make_site, tmp_path, suite, case):
    for name in ("users", "groups"):
        (tmp_path / name).write_bytes(suite[name].encode())
    site = make_site({name: text.replace("{AUTH}", str(tmp_path)) for name, text in case["files"].items()})
    for name, mode in case.get("modes", {}).items():
        (site.root / name).chmod(int(mode, 8))
    for who, login in suite["callers"].items():
        # Under `Satisfy Any`, Apache gives out the .htaccess itself.
        visitor, visible = site.visitor(login), {name for name in case["visible"][who] if ".htaccess" not in name}
        listed = {unquote(path[1:]) for path in visitor.paths()}
        assert listed == visible if case["exact"] else listed <= visible, who
        assert listed == {name for name in case["files"] if visitor.get("/" + quote(name)).status_code == 200}
    for name in case.get("modes", {}):
        (site.root / name).chmod(0o700)


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.replace("\n", " \t\r\n\r\n").encode(),
        lambda text: text.replace(" ", "\t").replace("Require", "REQUIRE").rstrip().encode(),
        lambda text: b"# caf\xe9\n" + text.encode(),
    ],
)
def test_files_are_read_as_people_save_them(make_site, saved):
    site = make_site(["open.txt", "p/a.txt"])
    site.write("p/.htaccess", saved(site.accounts(ann="pw") + "Require user ann\n"))
    (site.folder / "users").write_bytes(b"\xef\xbb\xbf" + (site.folder / "users").read_bytes())
    assert (site.paths(), site.visitor("ann:pw").paths()) == ({"/open.txt"}, {"/open.txt", "/p/a.txt"})


@pytest.mark.parametrize(
    "make",
    [
        lambda file: file.write_bytes("Require all denied".encode("utf-16")),
        lambda file: file.write_bytes(b"# note\rRequire all denied\r"),
        lambda file: file.write_text("<FilesMatch ^(a|aa)+$>\nRequire all granted\n</FilesMatch>"),
        lambda file: file.write_text("<IfModule mod_auth_openidc.c>\nRequire valid-user\n</IfModule>"),
        lambda file: file.write_text("#" * 5_000_000),
        lambda file: file.write_text("<IfModule core.c>\n" * 5000),
        lambda file: file.touch(mode=0),
        lambda file: file.symlink_to(".htaccess"),
        lambda file: file.mkdir(),
        os.mkfifo,
    ],
)
def test_what_cannot_be_judged_is_hidden_and_logged(make_site, caplog, make):
    site = make_site(["open.txt", f"p/{'a' * 60}.txt"])
    make(site.root / "p/.htaccess")
    assert site.paths() == {"/open.txt"}
    assert "p/.htaccess" in caplog.text


def test_base_url_settles_a_redirect_to_https(make_site, caplog):
    site = make_site(["a.txt"])
    site.write(".htaccess", "RewriteEngine On\nRewriteCond %{HTTPS} off\nRewriteRule ^ https://example.org/ [R=301]")
    assert not site.paths() and "base_url" in caplog.text
    site.restart(base_url="https://example.org")
    assert site.paths() == {"/a.txt"}


def test_a_password_is_hashed_once_for_a_request(make_site, monkeypatch):
    site = make_site([f"d{number}/a.txt" for number in range(20)])
    for number in range(20):
        site.write(f"d{number}/.htaccess", site.accounts(ann="pw") + f"Require user ann other{number}")
    calls, verify = [], passwords.verify
    monkeypatch.setattr(passwords, "verify", lambda *arguments: calls.append(1) or verify(*arguments))
    assert (len(site.visitor("ann:pw").paths("ListRecords", "oai_didl")), len(calls)) == (20, 1)


@pytest.mark.parametrize(
    ("proxies", "peer", "forwarded", "expected"),
    [
        (0, "10.1.1.1", None, {"/office/a.txt"}),
        (0, "::ffff:10.1.1.1", None, {"/office/a.txt"}),
        (0, "203.0.113.9", "10.1.1.1", set()),
        (0, "127.0.0.1", "203.0.113.9", set()),
        (0, "", None, set()),
        (1, "127.0.0.1", "10.1.1.1", {"/office/a.txt"}),
        (1, "127.0.0.1", "10.1.1.1, 203.0.113.9", set()),
        (1, "127.0.0.1", None, set()),
    ],
)
def test_an_address_is_neither_forged_nor_borrowed_from_a_proxy(make_site, proxies, peer, forwarded, expected):
    rules = {"office/.htaccess": "Require ip 10", "local/.htaccess": "Require local"}
    site = make_site({**rules, "office/a.txt": "", "local/a.txt": ""}, proxies=proxies)
    assert site.visitor(address=peer, headers={"X-Forwarded-For": forwarded} if forwarded else {}).paths() == expected


@pytest.mark.parametrize(
    "header", ["Basic", "Basic !!!", "Basic é", "Bearer x", "Basic YW5uOnAAdw==", "Basic " + "QUFB" * 999]
)
def test_malformed_credentials_get_the_public_view(make_site, header):
    site = make_site(["open.txt", "p/a.txt"])
    site.write("p/.htaccess", site.accounts(ann="pw") + "Require valid-user")
    assert site.visitor(headers={"Authorization": header}).paths() == {"/open.txt"}
