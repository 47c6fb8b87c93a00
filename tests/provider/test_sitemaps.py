import filecmp
import hashlib
import os
import subprocess
import sys
from pathlib import Path

import pytest
from lxml import etree
from usp.tree import sitemap_tree_for_homepage
from werkzeug import Response

from modoai.provider.sitemaps import parts
from tests.support import needs
from tests.support.apps import Scripted, status
from tests.support.site import HOME

pytestmark = pytest.mark.on_both_interfaces

FILES = ["index.html", "R&D café.txt", "d/a.pdf", "d/b.txt", "d/c.txt"]
ADDRESSES = ["/", "/R%26D%20caf%C3%A9.txt", "/d/a.pdf", "/d/b.txt", "/d/c.txt"]


@pytest.fixture
def small_parts(monkeypatch):
    monkeypatch.setattr(parts, "MAX_URLS", 3)
    monkeypatch.setattr(parts, "PART_URLS", 1)


def fetch(site, path):
    response = site.get(path.removeprefix(HOME))
    assert response.status_code == 200
    return etree.fromstring(response.data)


def locations(root):
    return [each.text.removeprefix(HOME) for each in root.iter("{*}loc")]


def assert_valid(root):
    """The Sitemap schemas at hand have no room for extensions, so ResourceSync's elements are checked apart."""
    folder, ours = needs.shared("outside/schemas"), "{http://www.openarchives.org/rs/terms/}*"
    etree.strip_attributes(root, "datetime")  # It came with ResourceSync 1.1, and the schema is that of 1.0.
    for element in root.iter(ours):
        etree.XMLSchema(file=folder / "resourcesync.xsd").assertValid(element)
    etree.strip_elements(root, ours)
    etree.XMLSchema(file=folder / ("sitemap.xsd" if root.tag.endswith("urlset") else "siteindex.xsd")).assertValid(root)


@pytest.mark.parametrize("name", ["sitemap", "resourcelist", "changelist", "capabilitylist", "resourcesync"])
@pytest.mark.parametrize("most", [3, 50_000])
def test_every_document_validates(make_site, monkeypatch, name, most):
    monkeypatch.setattr(parts, "MAX_URLS", most)
    monkeypatch.setattr(parts, "PART_URLS", 1)
    site = make_site(FILES)
    site.paths()
    (site.root / "d/c.txt").unlink()
    assert_valid(fetch(site, f"/modoai/{name}.xml"))


def test_the_sitemap_lists_what_the_caller_could_fetch(make_site):
    site = make_site(["a.txt", ".env", "refused.txt", "p/b.txt", "findable.txt"], Scripted, index_only="findable.txt")
    site.wrapped.routes["/refused.txt"] = status(403)
    site.write("p/.htaccess", site.accounts(ann="pw") + "Require valid-user")
    assert locations(fetch(site, "/modoai/sitemap.xml")) == ["/a.txt"]
    assert sorted(locations(fetch(site.visitor("ann:pw"), "/modoai/sitemap.xml"))) == ["/a.txt", "/p/b.txt"]


def test_a_large_site_is_split_by_an_index(make_site, small_parts):
    site = make_site(FILES)
    index = fetch(site, "/modoai/sitemap.xml")
    listed = [locations(fetch(site, part)) for part in locations(index)]
    assert index.tag.endswith("sitemapindex") and len(listed) > 1 and all(listed)
    assert sorted(path for part in listed for path in part) == ADDRESSES
    assert site.get("/modoai/sitemap.xml?after=x").status_code == 400


def test_resourcesync_gives_hashes_and_the_kind_of_each_change(make_site):
    site = make_site({"kept.txt": "old", "gone.txt": "x"})
    described = fetch(site, "/modoai/resourcelist.xml").findall("{*}url/{*}md")
    assert any(f"sha-256:{hashlib.sha256(b'old').hexdigest()}" in each.get("hash") for each in described)
    site.write("new.txt"), (site.root / "gone.txt").unlink()
    changes = fetch(site, "/modoai/changelist.xml")
    kinds = dict(zip(locations(changes), changes.xpath("//@change"), strict=True))
    assert kinds == {"/kept.txt": "updated", "/new.txt": "created", "/gone.txt": "deleted"}


@pytest.mark.parametrize("split", [False, True])
def test_the_resync_client_syncs_a_site(make_site, host, tmp_path, request, split):
    if split:
        request.getfixturevalue("small_parts")
    site, copy = make_site([name for name in FILES if name.isascii()]), tmp_path / "copy"
    url = host(site)

    def sync(*arguments):
        command = [Path(sys.executable).with_name("resync-sync"), "--delete", *arguments]
        command += ["--sitemap", f"{url}/modoai/resourcelist.xml"]
        done = subprocess.run([*command, f"{url}/={copy}"], cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0 and "Fatal" not in done.stdout + done.stderr, done.stdout + done.stderr
        names = [str(file.relative_to(site.root)) for file in site.root.rglob("*.*")]
        assert filecmp.cmpfiles(site.root, copy, names, shallow=False)[0] == names
        assert len(list(copy.rglob("*.*"))) == len(names)

    sync("--baseline", "--hash", "md5")
    site.write("d/b.txt", "edited", mtime=0), site.write("new.txt"), os.remove(site.root / "d/c.txt")
    # resync 2.0 cannot read the index of a change list.
    sync(
        *["--baseline", "--hash", "md5"]
        if split
        else ["--incremental", "--changelist-uri", f"{url}/modoai/changelist.xml"]
    )


def test_a_sitemap_parser_gets_from_robots_txt_to_every_page(make_site, host, small_parts):
    site = make_site(FILES, robots=True)
    url = host(site)
    pages = sitemap_tree_for_homepage(url, use_known_paths=False).all_pages()
    assert {page.url.removeprefix(url) for page in pages} == set(ADDRESSES)


def test_robots_txt_is_left_alone_unless_asked_and_then_keeps_its_rules(make_site):
    site = make_site({"robots.txt": "User-agent: *\nDisallow: /tmp/"})
    own = site.get("/robots.txt").text
    assert own.endswith("/tmp/")
    site.restart(robots=True)
    lines = site.get("/robots.txt").text.removeprefix(own).splitlines()
    assert {f"OAI-PMH: {HOME}/modoai", f"Sitemap: {HOME}/modoai/sitemap.xml"} < set(lines)


def test_an_error_for_robots_txt_stays_an_error(make_site):
    site = make_site(["a.txt"], Scripted, robots=True)
    site.wrapped.routes["/robots.txt"] = status(503)
    assert site.get("/robots.txt").status_code == 503


@pytest.mark.parametrize("options", [{}, {"mount": "/data/feed", "robots": True}])
def test_a_harvest_finds_the_endpoint_from_the_sites_address(make_site, host, modoai, store, options):
    url = host(make_site(["index.html"], **options))
    for added in (1, 0):
        (line,) = modoai("harvest", url, "--store", store, "--json").lines
        assert (line["source"], line["added"]) == (url + options.get("mount", "/modoai"), added)


def test_a_site_with_no_endpoint_is_named_as_such(host, modoai, store):
    outcome = modoai("harvest", host(Response("<html><title>Shop</title>", mimetype="text/html")), "--store", store)
    assert outcome.status == 1 and 'an HTML page titled "Shop"' in outcome.err
