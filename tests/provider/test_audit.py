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
