"""`Modoai-View: public` narrows a caller's Sitemap to what the public may fetch too."""

import re

import pytest
from werkzeug import Response

from modoai.provider.sitemaps import parts
from tests.support.apps import Scripted, only_for
from tests.support.site import HOME, Visitor

PUBLIC = {"Modoai-View": "public"}
pytestmark = pytest.mark.on_both_interfaces(quick=True)


def listed(visitor, headers=(), path="/modoai/sitemap.xml"):
    response = visitor.get(path, headers=headers)
    assert response.status_code == 200
    links = {link.removeprefix(HOME).replace("&amp;", "&") for link in re.findall("<loc>(.*?)</loc>", response.text)}
    return (
        set().union(*(listed(visitor, headers, link) for link in links)) if "sitemapindex" in response.text else links
    )


def on_loopback(status):
    return lambda request: None if request.remote_addr == "127.0.0.1" else Response("no", status)


@pytest.mark.parametrize("sitemap", ["indexable", "all"])
@pytest.mark.parametrize("rule", ["Require ip 127.0.0.1", "SetEnvIf X-Office yes inside\nRequire env inside"])
def test_what_only_the_callers_address_or_headers_open_is_left_out(make_site, rule, sitemap):
    site = make_site({"a.txt": "a", "staff/b.txt": "b", "staff/.htaccess": rule}, sitemap=sitemap)
    insider = Visitor(site, headers={"X-Office": "yes"})
    assert listed(insider, PUBLIC) == {"/a.txt"}
    assert listed(insider) == {"/a.txt", "/staff/b.txt"}


def test_what_the_app_gives_only_to_this_caller_is_left_out(make_site):
    site = make_site(["a.txt", "office.txt", "member.txt"], Scripted)
    site.wrapped.routes.update({"/office.txt": on_loopback(403), "/member.txt": only_for("ann")})
    ann = Visitor(site, headers={"Cookie": "user=ann"})
    assert listed(ann) == {"/a.txt", "/office.txt", "/member.txt"}
    assert listed(ann, PUBLIC) == {"/a.txt"}
    site.wrapped.routes["/a.txt"] = on_loopback(403)
    assert listed(ann, PUBLIC) == set()


def test_a_banned_caller_gains_nothing(make_site):
    site = make_site({"a.txt": "a", "b.txt": "b", "c/c.txt": "c", "c/.htaccess": "Deny from 127.0.0.1"}, Scripted)
    site.wrapped.routes["/b.txt"] = lambda request: Response("no", 403) if request.remote_addr == "127.0.0.1" else None
    assert listed(Visitor(site, address="203.0.113.5"), PUBLIC) == {"/a.txt", "/b.txt", "/c/c.txt"}
    assert listed(site, PUBLIC) == {"/a.txt"}


def test_a_file_on_which_the_app_fails_for_the_public_makes_the_sitemap_incomplete(make_site):
    site = make_site(["a.txt", "b.txt", "c.txt"], Scripted)
    assert len(listed(site, PUBLIC)) == 3
    site.wrapped.routes["/b.txt"] = on_loopback(500)
    response = site.get("/modoai/sitemap.xml", headers=PUBLIC)
    assert ("b.txt" in response.text, "Modoai-Incomplete" in response.headers) == (False, True)


def test_the_parts_of_an_index_are_narrowed_too(make_site, monkeypatch):
    monkeypatch.setattr(parts, "MAX_URLS", 3)
    monkeypatch.setattr(parts, "PART_URLS", 1)
    site = make_site({"a.txt": "", "b.txt": "", "s/c.txt": "", "s/d.txt": "", "s/.htaccess": "Require ip 127.0.0.1"})
    assert "sitemapindex" in site.get("/modoai/sitemap.xml", headers=PUBLIC).text
    assert listed(site, PUBLIC) == {"/a.txt", "/b.txt"}


def test_only_a_narrowed_response_has_the_header(make_site):
    site = make_site(["a.txt"])
    assert site.get("/modoai/sitemap.xml", headers=PUBLIC).headers["Modoai-View"] == "public"
    assert "Modoai-View" not in site.get("/modoai/sitemap.xml").headers
    assert "Modoai-View" not in site.get("/modoai/resourcelist.xml", headers=PUBLIC).headers
