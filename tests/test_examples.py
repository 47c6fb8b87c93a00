"""Each example, run as its README says."""

import importlib.util
import os
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import pytest
import urllib3

from modoai import Client
from tests.support import needs
from tests.support.postgres import PASSWORD
from tests.support.servers import MODOAI, free_port, nginx, running, served

EXAMPLES = needs.PROJECT / "examples"
FILES = {str(path.relative_to(EXAMPLES / "public")) for path in (EXAMPLES / "public").rglob("*") if path.is_file()}


def listed(site_url, **options):
    """Every listed URL has to fetch something."""
    with Client(f"{site_url}/modoai", **options) as client:
        urls = [record.identifier for record in client.list_records("oai_didl")]
    assert options or all(urllib3.request("GET", url).status == 200 for url in urls)
    return {url.removeprefix(f"{site_url}/") for url in urls}


def gunicorn(folder, app):
    port = free_port()
    command = [sys.executable, "-m", "gunicorn", "--no-control-socket", "--chdir", EXAMPLES / folder]
    return running([*command, "--bind", f"127.0.0.1:{port}", app], port)


def test_a_static_folder():
    with served("--config", EXAMPLES / "static/modoai.toml") as url:
        assert listed(url) == FILES


def test_flask():
    with gunicorn("flask_site", "app:app") as url:
        assert listed(url) == FILES - {"notes/log.txt"}
        assert listed(url, headers={"Cookie": "key=example"}) == FILES


def test_plug_ins():
    with gunicorn("plugins", "app:app") as url, Client(f"{url}/modoai") as client:
        assert 'name="staircase"' in client.get_record(f"{url}/tour.vtt", "tf_basic").metadata
        assert "<title>Spring tides" in client.get_record(f"{url}/tides.html", "mods").metadata


@pytest.fixture
def deployed():
    """A copy of the site that a web server's own account can read, with its notes protected."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        folder.chmod(0o755)
        shutil.copytree(EXAMPLES / "public", folder / "public")
        (folder / "state").mkdir()
        (folder / "state").chmod(0o777)
        (folder / "users").write_text("ann:{SHA}GpHWL3ymc5liWkNopqtdSjuqYHM=\n")
        rules = f"AuthType Basic\nAuthName x\nAuthUserFile {folder}/users\nRequire valid-user\nRequire ip 10.\n"
        (folder / "public/notes/.htaccess").write_text(rules)
        yield folder


def assert_guarded(site_url):
    assert listed(site_url) == listed(site_url, headers={"X-Forwarded-For": "10.0.0.1"}) == FILES - {"notes/log.txt"}
    assert listed(site_url, user="ann", password="pw") == FILES
    assert urllib3.request("GET", f"{site_url}/notes/log.txt").status == 401


def test_behind_nginx_under_a_prefix(deployed):
    port = free_port()
    site_url = f"http://127.0.0.1:{port}/site"
    config = (EXAMPLES / "nginx/modoai.toml").read_text().replace("https://example.org/site", site_url)
    (deployed / "modoai.toml").write_text(config.replace("../public", "public"))
    with served("--config", deployed / "modoai.toml") as inner:
        location = (EXAMPLES / "nginx/site.conf").read_text().replace("http://127.0.0.1:8000", inner)
        with nginx(deployed, port, f"server {{ listen 127.0.0.1:{port};\n{location} }}"):
            assert_guarded(site_url)


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.slow
def test_two_servers_are_one_repository_through_a_rolling_deploy(deployed, postgres, harvest, found):
    ports = {8080: free_port(), 8001: free_port(), 8002: free_port(), 5432: postgres.port}
    postgres.execute("CREATE DATABASE modoai")
    for name in ("modoai.toml", "site.conf"):
        text = (EXAMPLES / "two_servers" / name).read_text()
        for written, port in ports.items():
            text = text.replace(f"127.0.0.1:{written}", f"127.0.0.1:{port}")
        (deployed / name).write_text(text)
    new_release = shutil.copytree(EXAMPLES / "public", deployed / "new")
    (new_release / "notes/log.txt").write_text("A porpoise passed.")
    (new_release / "fog.txt").write_text("The foghorn sounds twice.")
    (new_release / "birds.html").unlink()

    def deploy(server, port, release):
        """Replaces a server by one with a fresh copy of the files and an empty cache."""
        server.close()
        disk = Path(tempfile.mkdtemp(dir=deployed))
        shutil.copytree(release, disk / "site", copy_function=shutil.copy)
        command = [*MODOAI, "serve", disk / "site", "--config", deployed / "modoai.toml", "--port", port]
        environment = {**os.environ, "PGPASSWORD": PASSWORD, "XDG_CACHE_HOME": str(disk / "cache")}
        url = server.enter_context(running(command, port, env=environment))
        assert urllib3.request("GET", f"{url}/modoai?verb=ListSets").status == 200

    with ExitStack() as first, ExitStack() as second:
        with ThreadPoolExecutor() as pool:
            list(pool.map(deploy, [first, second], [ports[8001], ports[8002]], [EXAMPLES / "public"] * 2))
        with nginx(deployed, ports[8080], f"include {deployed}/site.conf;") as url:
            arguments = [f"{url}/modoai", "--mirror", deployed / "copy", "--format", "oai_dc"]
            mirror = deployed / f"copy/127.0.0.1_{ports[8080]}"
            assert harvest(*arguments) == (len(FILES), 0, 0)
            assert contents(mirror) == contents(EXAMPLES / "public") and found("neap")[0] == "tides.html"
            requests = (deployed / "access.log").read_text().splitlines()
            continued_at = {line.split()[0] for line in requests if "resumptionToken" in line and "," not in line}
            assert continued_at == {f"127.0.0.1:{ports[8001]}", f"127.0.0.1:{ports[8002]}"}

            deploy(first, ports[8001], new_release)
            edited = f"/modoai?verb=GetRecord&metadataPrefix=tf_basic&identifier={url}/notes/log.txt"
            assert urllib3.request("GET", f"http://127.0.0.1:{ports[8002]}{edited}", retries=False).status == 503
            for _ in range(3):
                assert b'name="porpoise"' in urllib3.request("GET", url + edited, retries=False).data
            deploy(second, ports[8002], new_release)

            assert harvest(*arguments) == (1, 1, 1)
            assert contents(mirror) == contents(new_release)
            assert found("porpoise") == ["log.txt"] and found("foghorn") == ["fog.txt"]
            with Client(f"{url}/modoai") as client:
                headers = list(client.list_identifiers())
            unchanged = {header.datestamp for header in headers[:-3]}
            assert {header.identifier.removeprefix(url) for header in headers[-3:]} == {
                "/birds.html",
                "/fog.txt",
                "/notes/log.txt",
            }
            assert max(unchanged) < headers[-3].datestamp


def test_inside_apache_with_mod_wsgi(deployed):
    apache, port = needs.program("apache2", "apache2"), free_port()
    modules = needs.installed("/usr/lib/apache2/modules/mod_wsgi.so", "libapache2-mod-wsgi-py3").parent
    if not (modules / "mod_wsgi.so").resolve().name.endswith(f"{sys.version_info.major}.{sys.version_info.minor}"):
        needs.absent("a mod_wsgi built for this version of Python")
    copy_middleware(deployed / "lib")
    shutil.copy(EXAMPLES / "apache/site.wsgi", deployed)
    site = (
        (EXAMPLES / "apache/site.conf").read_text().replace("python-home=/srv/site/venv", "python-path=/srv/site/lib")
    )
    lines = [f"LoadModule {name}_module {modules}/mod_{name}.so" for name in ("mpm_event", "authz_core", "wsgi")]
    lines += [f"Listen 127.0.0.1:{port}", "ServerName localhost", f"PidFile {deployed}/pid", f"ErrorLog {deployed}/log"]
    lines += [f"WSGISocketPrefix {deployed}/state/wsgi", "WSGIPythonHome /usr"]
    lines += ["User www-data", "Group www-data"] * (os.geteuid() == 0)
    (deployed / "httpd.conf").write_text("\n".join([*lines, site.replace("/srv/site", str(deployed))]))
    with running([apache, "-f", deployed / "httpd.conf", "-DFOREGROUND"], port) as url:
        assert_guarded(f"{url}/site")
        with Client(f"{url}/site/modoai") as client:
            assert 'name="spring"' in client.get_record(f"{url}/site/tides.html", "tf_basic").metadata


def copy_middleware(target):
    """modoai and what its middleware imports, since Apache's account may be unable to read our environment."""
    imports = "from modoai import ModOAI; from modoai.extractors import html, plain, xml"
    code = f"import sys; known = set(sys.modules); {imports}; print(*set(sys.modules) - known)"
    loaded = {
        each.partition(".")[0] for each in subprocess.check_output([sys.executable, "-c", code], text=True).split()
    }
    target.mkdir()
    for top in loaded - sys.stdlib_module_names:
        spec = not top.startswith(("cython_runtime", "_cython", "__")) and importlib.util.find_spec(top)
        if spec and spec.submodule_search_locations:
            shutil.copytree(spec.submodule_search_locations[0], target / top)
        elif spec and spec.has_location:
            shutil.copy(spec.origin, target)
