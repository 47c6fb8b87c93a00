"""`modoai.django`, on projects that are made of a few settings. `test_django_example.py` has one with a database."""

import subprocess
import sys
from datetime import date
from types import ModuleType, SimpleNamespace

import django
import pytest
from django.conf import settings
from django.conf.urls.i18n import i18n_patterns
from django.contrib.sitemaps import Sitemap
from django.core.handlers.asgi import ASGIHandler
from django.core.handlers.wsgi import WSGIHandler
from django.http import HttpResponse
from django.shortcuts import redirect
from django.test import override_settings
from django.urls import path, reverse, set_script_prefix

from modoai.django import project_settings, sitemap_pages, wrap
from tests.support.site import Visitor

URLS = ModuleType("urls")
DAY = date(2026, 3, 1)


def story(request, name):
    return redirect("login") if name == "closed" else HttpResponse(name)


@pytest.fixture(autouse=True)
def project():
    if not settings.configured:
        settings.configure()
        django.setup(set_prefix=False)
    URLS.urlpatterns = [
        path("story/<name>", story, name="story"),
        *i18n_patterns(path("about/<name>", story, name="about"), path("login/", story, name="login")),
    ]
    languages = [("en", "English"), ("de", "German")]
    with override_settings(ROOT_URLCONF=URLS, ALLOWED_HOSTS=["localhost"], LANGUAGES=languages, LANGUAGE_CODE="en"):
        yield
    set_script_prefix("/")


class Stories(Sitemap):
    lastmod = DAY

    def items(self):
        return ["é", "closed"]

    def location(self, item):
        return reverse("story", args=[item])


@pytest.mark.parametrize(
    ("url", "script", "base_url", "prefix"),
    [
        ("files/", None, None, "/files/"),
        ("/my%20files/", None, None, "/my files/"),
        ("files/", "/shop", None, "/files/"),
        ("/shop/files/", "/shop/", None, "/files/"),
        ("/shop/files/", None, "https://example.org/shop", "/files/"),
        ("/shopping/", "/shop", None, None),
        ("https://example.org/files/", None, "https://example.org", "/files/"),
        ("https://cdn.example.org/files/", None, "https://example.org", None),
        ("//cdn.example.org/files/", None, None, None),
        ("", None, None, None),
    ],
)
def test_a_root_stands_at_its_url_or_is_left_out_and_logged(tmp_path, caplog, url, script, base_url, prefix):
    with override_settings(MEDIA_ROOT=tmp_path, MEDIA_URL=url, FORCE_SCRIPT_NAME=script):
        roots = project_settings.roots(project_settings.site_address(base_url))
    assert roots == ({prefix: tmp_path} if prefix else {})
    assert ("MEDIA_ROOT is left out" in caplog.text) == (prefix is None)


def test_the_projects_own_static_url_still_gets_the_script_name(tmp_path):
    with override_settings(STATIC_ROOT=tmp_path / "static", STATIC_URL="static/"):
        wrap(WSGIHandler())
        set_script_prefix("/shop/")
        assert settings.STATIC_URL == "/shop/static/"


def test_whitenoise_static_files_and_uploads_are_listed(tmp_path):
    for name in ("top/robots.txt", "static/a.css", "media/b.txt"):
        (tmp_path / name).parent.mkdir()
        (tmp_path / name).write_text(name)
    with override_settings(
        MIDDLEWARE=["whitenoise.middleware.WhiteNoiseMiddleware"],
        WHITENOISE_ROOT=tmp_path / "top",
        STATIC_ROOT=str(tmp_path / "static"),
        STATIC_URL="static/",
        MEDIA_ROOT=tmp_path / "media",
        MEDIA_URL="media/",
    ):
        site = Visitor(SimpleNamespace(app=wrap(WSGIHandler(), front_served="media/")))
        assert site.paths() == {"/robots.txt", "/static/a.css", "/media/b.txt"}


def test_a_project_with_only_pages_lists_those_that_the_caller_may_have(tmp_path):
    with override_settings(LOGIN_URL="login"):
        app = wrap(WSGIHandler(), sitemaps={"stories": Stories}, pages="/story/more", state=tmp_path)
        assert Visitor(SimpleNamespace(app=app)).paths() == {"/story/%C3%A9", "/story/more"}
        assert project_settings.login_urls() == ["/de/login/", "/en/login/"]


def test_a_project_below_a_prefix_has_it_in_its_identifiers():
    with override_settings(FORCE_SCRIPT_NAME="/shop"):
        app = wrap(WSGIHandler(), sitemaps=[Stories()], base_url="http://localhost/shop")
        assert Visitor(SimpleNamespace(app=app)).paths() == {"/shop/story/%C3%A9"}


@pytest.mark.parametrize("script", ["", "/shop"])
def test_pages_come_in_each_language_and_without_the_script_name(script):
    class About(Sitemap):
        i18n = True

        def items(self):
            return ["us", "jobs"]

        def get_languages_for_item(self, item):
            return ["de"] if item == "jobs" else ["en", "de"]

        def location(self, item):
            return reverse("about", args=[item])

        def lastmod(self, item):
            return DAY if item == "us" else None

    set_script_prefix("/left-by-a-request/")
    pages = dict(sitemap_pages.read([About(), Stories], script))
    expected = dict.fromkeys(["/en/about/us", "/de/about/us", "/story/%C3%A9", "/story/closed"], DAY)
    assert pages == {**expected, "/de/about/jobs": None}


def test_a_sitemap_that_makes_its_own_urls_is_asked_for_them():
    class Filtered(Stories):
        limit = 1

        def get_urls(self, **arguments):
            return [{**url, "location": url["location"] + "?full"} for url in super().get_urls(**arguments)]

    assert sitemap_pages.read([Filtered], "") == [("/story/%C3%A9?full", DAY), ("/story/closed?full", DAY)]


@pytest.mark.parametrize(
    ("options", "message"),
    [({}, "at least one folder"), ({"sitemaps": Stories}, "`state` or `base_url`"), ({"sitemaps": ["x"]}, "neither")],
)
def test_a_mistake_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        wrap(WSGIHandler(), **options)


def test_async_pages_beside_sitemaps_are_refused_at_once(tmp_path):
    async def pages():
        return ["/more"]

    with pytest.raises(ValueError, match="plain function"):
        wrap(ASGIHandler(), sitemaps=Stories, pages=pages, state=tmp_path)


def test_only_this_module_needs_django_and_it_says_how_to_get_it():
    code = "import sys; sys.modules['django'] = None; from modoai import ModOAI; print('loaded'); import modoai.django"
    outcome = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert outcome.stdout == "loaded\n" and "pip install 'modoai[django]'" in outcome.stderr
