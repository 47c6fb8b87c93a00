import shutil
import socket
import subprocess
import sys

import pytest

from modoai.provider.content.runner import ExtractionRunner
from tests.support import needs
from tests.support.servers import served


def test_the_demo_runs_the_main_job(modoai):
    status, out, _ = modoai("demo")
    assert status == 0 and "1. Spring tides" in out and "1 added, 0 updated, 1 deleted" in out and "/.env" not in out


def test_a_wheel_holds_all_that_the_demo_needs(tmp_path):
    ignored = shutil.ignore_patterns(".*", "build", "*.egg-info", "__pycache__")
    source = shutil.copytree(needs.PROJECT, tmp_path / "source", symlinks=True, ignore=ignored)
    build = f"from setuptools import build_meta; build_meta.build_wheel({str(tmp_path)!r})"
    subprocess.run([sys.executable, "-c", build], cwd=source, check=True, capture_output=True)
    shutil.unpack_archive(next(tmp_path.glob("*.whl")), tmp_path / "installed", "zip")
    packed = {path.relative_to(tmp_path / "installed") for path in (tmp_path / "installed/modoai").rglob("*.*")}
    expected = shutil.copytree(source / "modoai", tmp_path / "expected/modoai")
    assert packed == {
        path.relative_to(expected.parent) for path in expected.rglob("*.*") if "__pycache__" not in path.parts
    }
    demo = subprocess.run([sys.executable, "-m", "modoai", "demo"], cwd=tmp_path / "installed", capture_output=True)
    assert demo.returncode == 0, demo.stderr


def test_a_site_is_served_harvested_changed_and_searched(make_site, harvest, found):
    site = make_site({"a.txt": "memory barriers", "b.txt": "reefs"})
    with served(site.root) as url:
        assert harvest(f"{url}/modoai") == (2, 0, 0)
        site.write("b.txt", "barrier reefs")
        assert harvest(f"{url}/modoai") == (0, 1, 0)
    assert found("memory barriers") == ["a.txt", "b.txt"]


def test_scan_does_the_first_harvests_work(make_site, modoai, monkeypatch):
    site = make_site({"a.txt": "opera", "b.png": ""}, state=None)
    assert "2 files" in modoai("scan", site.root).out
    assert "read the text of 0" in modoai("scan", site.root).out
    monkeypatch.delattr(ExtractionRunner, "submit")
    assert site.record("/a.txt", "tf_basic").terms == {"opera": 1}


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ("", 2, "COMMAND"),
        ("serve nowhere", 2, "is not a folder"),
        ("serve . --port 99999", 2, "--port"),
        ("scan . --state ./state", 2, "inside the root"),
        ("scan . --config none.toml", 2, "cannot be read"),
        ("harvest --store s", 2, "give a repository's URL"),
        ("harvest example.org --store s", 2, "http://"),
        ("harvest http://a:b@127.0.0.1/ --store s", 2, "--user"),
        ("harvest http://127.0.0.1/ --store s --from yesterday", 2, "YYYY-MM-DD"),
        ("harvest http://127.0.0.1/ --store s --user ann", 2, "MODOAI_PASSWORD"),
        ("search x --store s", 1, "no store"),
        ("search x --store s --limit 0", 2, "--limit"),
        ("export --store s", 1, "no store"),
    ],
)
def test_a_mistake_gets_one_line_and_leaves_nothing_behind(modoai, tmp_path, monkeypatch, arguments, status, message):
    monkeypatch.chdir(tmp_path)
    outcome = modoai(*arguments.split())
    assert (outcome.status, outcome.out, outcome.err.count("\n")) == (status, "", 1) and message in outcome.err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("exlude = ['a']", "did you mean exclude?"),
        ("exclude = [", "not valid TOML"),
        ("page_bytes = '1'", "page_bytes"),
    ],
)
def test_a_mistake_in_the_config_is_named(modoai, tmp_path, text, message):
    (tmp_path / "modoai.toml").write_text(text, encoding="utf-8-sig")
    outcome = modoai("audit", tmp_path, "--config", tmp_path / "modoai.toml")
    assert outcome.status == 2 and message in outcome.err


def test_a_port_in_use_is_named(modoai, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        outcome = modoai("serve", tmp_path, "--port", taken.getsockname()[1])
    assert outcome.status == 1 and "in use" in outcome.err
