import os
import re
import subprocess
from urllib.parse import quote

import pytest

from modoai.provider.files import disk
from tests.support.servers import MODOAI

HIDDEN = [
    *(
        ".env",
        ".git/config",
        "d/.secret/a.txt",
        ".well-known/.x",
        "a.txt~",
        "#a.txt#",
        "a.html.bak",
        "a.swp",
        "~$a.docx",
    ),
    *("server.key", "cert.PEM", "id_rsa", "site.sqlite3", "app.db-wal", "dump.sql.gz", "htpasswd", "prod.env"),
    *(
        "index.php",
        "a.PHP",
        "a.php.txt",
        "run.cgi",
        "a.shtml",
        "a.jsp",
        "settings.py",
        "__pycache__/a.txt",
        "a.php\n.bak",
    ),
]
SHOWN = ["a.txt", ".well-known/security.txt", "php.html", "id_rsa.pub", "keys.html", "a.js", "python.py.html"]


def assert_unknown(site, path):
    missing = site.record("/no-such-file")
    for reply in (site.record(path, "oai_didl"), site.ask("ListMetadataFormats", identifier=site.base + path)):
        assert (reply.error, reply.first("error")) == ("idDoesNotExist", missing.first("error"))
    assert site.get(path).status_code == 404


def test_the_default_rules_hide_by_name(make_site):
    site = make_site(HIDDEN + SHOWN)
    assert site.paths() == {f"/{name}" for name in SHOWN}
    for name in HIDDEN:
        assert_unknown(site, "/" + quote(name))


def test_what_nobody_may_read_and_what_is_no_file_are_hidden(make_site):
    site = make_site(["a.txt", "shut.txt", "shut/b.txt"])
    os.mkfifo(site.root / "pipe.txt")
    for name in ("shut.txt", "shut"):
        (site.root / name).chmod(0)
    assert site.paths() == {"/a.txt"}
    for path in ("/shut.txt", "/shut/b.txt", "/pipe.txt"):
        assert_unknown(site, path)
    (site.root / "shut").chmod(0o700)


def test_a_symlink_counts_only_if_its_target_would(make_site):
    site = make_site(
        {"d/a.txt": "a", "d/skip.txt": "", ".env": "", ".git/b.txt": "", "p/c.txt": ""}, exclude="/d/skip.txt"
    )
    site.write("p/.htaccess", "Require all denied")
    (site.folder / "public-not").mkdir()
    (site.folder / "public-not/x.txt").write_text("outside")
    links = {
        "ok.txt": "d/a.txt",
        "dir": "d",
        "out.txt": "../public-not/x.txt",
        "outdir": "../public-not",
        "env.txt": ".env",
        "git": ".git",
        "into.txt": ".git/b.txt",
        "denied.txt": "p/c.txt",
        "pdir": "p",
        "loop": "loop",
        "d/up": "..",
        "d/self": ".",
        "broken.txt": "nothing",
        "ok.php": "d/a.txt",
    }
    for name, target in links.items():
        (site.root / name).symlink_to(target)
    assert site.paths() == {"/d/a.txt", "/ok.txt", "/dir/a.txt"}
    assert site.record("/dir/a.txt", "oai_didl").content == site.get("/ok.txt").data == b"a"
    for path in ("/out.txt", "/outdir/x.txt", "/env.txt", "/git/b.txt", "/into.txt", "/dir/skip.txt", "/loop"):
        assert_unknown(site, path)


def test_folders_that_link_to_each_other_come_to_an_end(make_site):
    site = make_site(["a/x.txt", "b/y.txt"])
    (site.root / "a/to-b").symlink_to("../b")
    (site.root / "b/to-a").symlink_to("../a")
    assert len(site.paths()) == 6


@pytest.mark.parametrize("swapped", ["d/a.txt", "d"])
def test_a_symlink_swapped_in_after_the_check_opens_nothing(make_site, swapped):
    site = make_site(["d/a.txt"])
    (site.folder / "d").mkdir()
    (site.folder / "d/a.txt").write_text("secret")
    file = site.tree().find("/d/a.txt")
    (site.root / swapped).rename(site.root / "aside")
    (site.root / swapped).symlink_to(site.folder / swapped)
    with pytest.raises(disk.Gone):
        file.open()


def test_exclude_takes_gitignore_patterns_and_regular_expressions(make_site):
    files = ["a.log", "keep.log", "d/b.log", "drafts/x.txt", "d/drafts/y.txt", "top.txt", "d/top.txt", "tmp1.txt"]
    files += ["line\nbreak/z.log", "cafe\u0301/menu.txt"]
    site = make_site(files, exclude=["*.log", "!keep.log", "drafts/", "/top.txt", re.compile(r"^tmp\d"), "caf\u00e9/"])
    assert site.paths() == {"/keep.log", "/d/top.txt"}
    assert_unknown(site, "/d/drafts/y.txt")


def test_a_pattern_with_accents_holds_in_an_ascii_locale(make_site):
    site = make_site(["Entwürfe/a.txt", "drafts/b.txt"])
    (site.folder / "modoai.toml").write_text('exclude = "Entwürfe/\\n./drafts"', encoding="utf-8")
    ascii_locale = {**os.environ, "LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
    command = [*MODOAI, "audit", site.root, "--config", site.folder / "modoai.toml"]
    assert b"0 listed" in subprocess.run(command, env=ascii_locale, capture_output=True, check=True).stderr


def test_include_lifts_a_default_but_not_an_exclusion(make_site):
    site = make_site(
        ["ex/a.py", "ex/b.py", "c.py", ".docs/d.txt", "ex/.htpasswd"], include=["ex/*", ".docs/"], exclude="b.py"
    )
    assert site.paths() == {"/ex/a.py", "/.docs/d.txt"}


def test_a_change_of_exclude_is_a_change(make_site):
    site = make_site(["a.txt", "b.txt"], exclude="b.txt")
    site.changes()
    site.restart(exclude="a.txt")
    assert site.changes() == {"/a.txt": False, "/b.txt": True}


def test_a_file_hidden_before_the_site_goes_live_leaves_no_tombstone(make_site, modoai):
    site = make_site(["a.txt", "plan.txt", "p/plan.txt"])
    assert modoai("scan", site.root, "--state", site.state).status == 0
    site.write("p/.htaccess", "Require all denied")
    site.restart(exclude="/plan.txt")
    assert site.changes() == {"/a.txt": True}
    assert "--config" in modoai("scan", site.root, "--state", site.state).err


def test_the_default_state_folder_is_hidden_even_inside_the_root(make_site, monkeypatch):
    site = make_site(["a.txt"])
    monkeypatch.setenv("XDG_CACHE_HOME", str(site.root / "cache"))
    site.restart(state=None, include="*")
    assert site.paths() == site.paths() == {"/a.txt"}
