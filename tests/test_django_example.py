"""The Django example, with its database, under real servers."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import httpx
import pytest
import urllib3

from modoai import Client
from tests.support import needs
from tests.support.servers import free_port, nginx, running

pytestmark = pytest.mark.slow

EXAMPLE = needs.PROJECT / "examples/django_site"
PUBLIC = {"/static/news/style.css", "/news/spring-tide/"}
UPLOAD = "/media/attachments/tides.txt"
SERVERS = {
    "gunicorn": ["gunicorn", "--no-control-socket", "--bind", "127.0.0.1:{port}", "wsgi:application"],
    "uvicorn": ["uvicorn", "--port", "{port}", "asgi:application"],
}
SET_UP = """
from django.contrib.auth.models import User
from django.core.management import call_command
call_command("migrate")
call_command("loaddata", "articles")
call_command("collectstatic")
User.objects.create_user("ann", password="pw")
"""


@pytest.fixture
def data(monkeypatch):
    """The example's data, in a folder that nginx's own account can read."""
    with tempfile.TemporaryDirectory() as name:
        os.chmod(name, 0o755)
        monkeypatch.setenv("SITE_DATA", name)
        run_in_project(SET_UP)
        yield Path(name)


def run_in_project(code):
    subprocess.run([sys.executable, "manage.py", "shell", "--command", code], cwd=EXAMPLE, check=True)


def serving(server):
    port = free_port()
    return running([sys.executable, "-m", *(each.format(port=port) for each in SERVERS[server])], port, cwd=EXAMPLE)


def listed(url, **options):
    with Client(f"{url}/modoai", **options) as client:
        return {record.identifier.removeprefix(url) for record in client.list_records("oai_didl") if not record.deleted}


def log_in_and_upload(url):
    """Returns the header with the login's cookie."""
    with httpx.Client(base_url=url) as browser:

        def post(path, **options):
            assert browser.post(path, headers={"X-CSRFToken": browser.cookies["csrftoken"]}, **options).is_redirect

        browser.get("/login/")
        post("/login/", data={"username": "ann", "password": "pw"})
        post("/news/spring-tide/attach/", files={"attachment": ("tides.txt", b"High water at noon")})
        return {"Cookie": f"sessionid={browser.cookies['sessionid']}"}


@pytest.mark.parametrize("server", SERVERS)
def test_files_uploads_and_pages_are_listed_as_the_login_allows(data, server, harvest):
    with serving(server) as url:
        assert listed(url) == PUBLIC and not (data / "media").exists()
        assert harvest(f"{url}/modoai") == (2, 0, 0)
        assert harvest(f"{url}/modoai") == (0, 0, 0), "a new CSRF token is no change"
        cookie = log_in_and_upload(url)
        assert harvest(f"{url}/modoai") == (1, 1, 0)
        assert listed(url, headers=cookie) == {*PUBLIC, UPLOAD, "/news/moorings/"}
        urllib3.request("GET", f"{url}/modoai?verb=ListIdentifiers&metadataPrefix=oai_dc", headers={"Host": "forged"})
        assert listed(url) == {*PUBLIC, UPLOAD}


def test_uploads_behind_nginx_are_listed(data, monkeypatch):
    monkeypatch.setenv("FRONT_SERVED", "/media/")
    (data / "state").mkdir()
    (data / "state").chmod(0o777)
    port = free_port()
    with serving("gunicorn") as inner:
        config = (EXAMPLE / "nginx.conf").read_text().replace("http://127.0.0.1:8000", inner)
        with nginx(
            data, port, f"server {{ listen 127.0.0.1:{port};\n{config.replace('/srv/news', str(data))} }}"
        ) as url:
            log_in_and_upload(url)
            assert listed(url) == {*PUBLIC, UPLOAD}
            response = httpx.get(url + UPLOAD)
            assert response.text == "High water at noon" and "ETag" in response.headers, "Django's view sends no ETag"


def test_a_kept_queryset_is_read_anew_and_the_connection_is_closed(data):
    run_in_project("""
from django.contrib.sitemaps import GenericSitemap, Sitemap
from django.db import connection
from modoai.django import sitemap_pages
from news.models import Article

kept = Sitemap()
kept.items = lambda articles=Article.objects.all(): articles
sitemaps = [kept, GenericSitemap({"queryset": Article.objects.all(), "date_field": "updated"})]
assert len(sitemap_pages.read(sitemaps, "")) == 4 and connection.connection is None
Article.objects.filter(members_only=True).delete()
expected = [("/news/spring-tide/", None), ("/news/spring-tide/", Article.objects.get().updated)]
assert sitemap_pages.read(sitemaps, "") == expected
""")
