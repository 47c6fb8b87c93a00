"""Finding a website's lists of URLs, and reading them as sites really write them."""

import gzip
import hashlib

import pytest
from werkzeug import Response
from werkzeug.utils import redirect

from modoai.harvester.web import dates, listing, sitemap
from modoai.harvester.web.origins import OwnOrigins
from tests.support.website import NAMESPACE, Website, index, page, urlset

RS = f'{NAMESPACE} xmlns:rs="http://www.openarchives.org/rs/terms/"'
PLAIN = urlset("URL/a.html", "URL/b.html")
LISTS = {
    "a mark and blank lines first": f'\ufeff\n\n  <?xml version="1.0"?>{PLAIN}',
    "a notice of PHP first": f"<br><b>Notice</b><!-- <html> -->\n<?xml version='1.0'?>{PLAIN}<script>x</script>",
    "no namespace": PLAIN.replace(NAMESPACE, ""),
    "relative": urlset("a.html", "\n  /x/../b.html#top\n"),
    "twice": urlset("URL/a.html", "URL/b.html", "URL/a.html"),
    "pictures": urlset(
        "<![CDATA[URL/a.html]]></loc><image:image><image:loc>URL/c.png</image:loc></image:image><loc>", "b.html"
    ),
    "text": "\ufeffURL/a.html\r\n\r\n# old\r\n/b.html",
    "rss": "<rss><channel><link>URL/</link><item><link>URL/a.html</link><description>a &nbsp; & b</description></item>"
    "<item><guid>URL/b.html</guid><pubDate>Wed, 01 Jan 2020 10:00:00 GMT</pubDate></item></channel></rss>",
    "rss 1": '<rdf:RDF xmlns:rdf="urn:r" xmlns="urn:s"><item><link>a.html</link></item>'
    "<item><link>b.html</link></item></rdf:RDF>",
    "atom": '<feed xmlns="http://www.w3.org/2005/Atom">'
    '<entry><link rel="edit" href="/edit"/><link href="a.html"/></entry>'
    '<entry><link rel="alternate" href="URL/b.html"/><updated>2020-01-01T00:00:01Z</updated></entry></feed>',
}
ENCODINGS = {
    "utf-8": str.encode,
    "utf-16": lambda text: text.removeprefix("\ufeff").encode("utf-16"),
    "gzip": lambda text: gzip.compress(text.encode()),
}


@pytest.fixture
def site(host):
    return Website(host, a="tides", b="moon")


@pytest.fixture
def paths(site, exported):
    return lambda: sorted(identifier.removeprefix(site.url) for identifier in exported())


@pytest.mark.parametrize(
    ("kind", "encoding"), [*((kind, "utf-8") for kind in LISTS), ("text", "utf-16"), ("atom", "gzip")]
)
def test_a_list_is_read_however_it_is_written(site, harvest, paths, kind, encoding):
    site.files["/list"] = ENCODINGS[encoding](LISTS[kind].replace("URL", site.url))
    harvest(f"{site.url}/list", "--format", "none")
    assert paths() == ["/a.html", "/b.html"]


def test_unescaped_urls_are_escaped(site, harvest, paths):
    site.files |= {"/sitemap.xml": urlset("/é 100%.html", "/q.html?a=1&copy=2&amp;c=3")}
    site.files |= {"/é 100%.html": page("one"), "/q.html?a=1&copy=2&c=3": page("two")}
    harvest(site.url, "--format", "none")
    assert paths() == ["/%C3%A9%20100%25.html", "/q.html?a=1&copy=2&c=3"]


@pytest.mark.parametrize(
    ("text", "start", "seconds"),
    [
        ("1971", 31_536_000, 366 * 86_400 + 43_200),
        ("1970-02", 2_678_400, 31 * 86_400 + 43_200),
        ("1970-01-02", 86_400, 86_400 + 43_200),
        ("1970-01-01T02:01+01:00", 3660, 60),
        ("1970-01-01T00:00:05.25Z", 5, 1),
        ("1970-01-02T00:00:00+00:00", 86_400, 86_400),
        ("Thu, 01 Jan 1970 00:00:05 GMT", 5, 1),
    ],
)
def test_a_date_covers_a_period(text, start, seconds):
    assert dates.read(text) == (start, start + seconds)


def test_robots_names_the_sitemaps_and_an_index_names_more(site, harvest, paths):
    site.files |= {"/robots.txt": f"sitemap: {site.url}/index.xml # all\nSitemap: /two.txt", "/sitemap.xml": 404}
    site.files |= {"/index.xml": index("/index.xml", "one.xml.gz"), "/two.txt": "/b.html"}
    site.files["/one.xml.gz"] = Response(
        gzip.compress(gzip.compress(urlset("/a.html").encode())), headers={"Content-Encoding": "gzip"}
    )
    harvest(site.url, "--format", "none")
    assert paths() == ["/a.html", "/b.html"]


@pytest.mark.parametrize("has_own_sitemap", [True, False])
def test_a_site_in_a_folder_gets_only_its_own_pages(site, harvest, paths, has_own_sitemap):
    site.files |= {"/docs": redirect("/docs/", 301), "/docs/": page("start")}
    site.put("/docs/c.html", page("manual"))
    site.put("/docs2/d.html", page("other"))
    if has_own_sitemap:
        site.files |= {"/docs/sitemap.xml": site.sitemap, "/sitemap.xml": 404}
    harvest(f"{site.url}/docs", "--format", "none")
    assert paths() == ["/docs/c.html"]


def test_a_mistyped_address_does_not_become_the_whole_site(site, modoai, store):
    outcome = modoai("harvest", f"{site.url}/oia", "--store", store)
    assert outcome.status == 1
    assert outcome.err.endswith(
        "404 NOT FOUND, and it has no ResourceSync description or sitemap either; check the URL\n"
    )


def test_a_sitemap_cannot_send_us_elsewhere(site, host, modoai, store, paths):
    other = Website(host, c="secret")
    site.files |= {"/robots.txt": f"Sitemap: {other.url}/sitemap.xml\nSitemap: /index.xml"}
    site.files |= {"/index.xml": index("/own.xml", f"{other.url}/sitemap.xml", "/moved.xml")}
    site.files["/own.xml"] = urlset("/a.html", f"{other.url}/c.html", other.url[5:], "file:///etc/passwd", "/1", "/2")
    site.files |= {"/moved.xml": redirect(f"{other.url}/sitemap.xml")}
    site.files |= {"/1": redirect(f"{other.url}/c.html", 301), "/2": redirect(f"{other.url}/c.html", 302)}
    outcome = modoai("harvest", site.url, "--store", store, "--format", "none")
    assert (outcome.status, paths(), other.requests) == (1, ["/a.html"], [])
    assert "3 of its listed URLs are not on its own origin" in outcome.err


def test_a_sitemap_with_only_foreign_urls_is_an_error(site, modoai, store):
    site.files["/sitemap.xml"] = urlset("https://example.invalid/a.html")
    outcome = modoai("harvest", site.url, "--store", store)
    assert (outcome.status, "such as https://example.invalid/a.html" in outcome.err) == (1, True)


def test_an_address_that_redirects_to_another_origin_is_followed(site, host, modoai, store):
    moved = host(lambda environ, respond: redirect(site.url + environ["PATH_INFO"], 301)(environ, respond))
    for added in (2, 0):
        (line,) = modoai("harvest", moved, "--store", store, "--json", "--format", "none").lines
        assert (line["source"], line["added"], line["complete"]) == (f"{site.url}/", added, True)


@pytest.mark.parametrize(
    ("source", "link", "expected"),
    [
        ("https://example.org", "HTTP://Example.ORG:80", "https://example.org/"),
        ("http://example.org", "https://example.org/a", "https://example.org/a"),
        ("https://bücher.example", "https://xn--bcher-kva.example/a/../b", "https://xn--bcher-kva.example/b"),
        ("https://example.org", "https://example.org.evil.example/", None),
        ("https://example.org", "https://example.org@evil.example/", None),
        ("https://example.org", "https://example.org:8443/", None),
        ("https://example.org", "https://[", None),
    ],
)
def test_a_link_has_one_spelling(source, link, expected):
    assert OwnOrigins(source).resolve(link, source) == expected


@pytest.mark.parametrize(
    ("module", "limit", "cause"),
    [
        (sitemap, "MAX_BYTES", "longer than"),
        (sitemap, "MAX_TAGS", "tags"),
        (listing, "MAX_DEPTH", "nested"),
        (listing, "MAX_DOCUMENTS", "sitemaps"),
        (listing, "MAX_URLS", "URLs"),
    ],
)
def test_a_limit_is_an_error(site, harvest, modoai, store, monkeypatch, module, limit, cause):
    site.files |= {"/sitemap.xml": index("/one.gz"), "/one.gz": gzip.compress(urlset("/a.html", "/b.html").encode())}
    harvest(site.url, "--format", "none")
    monkeypatch.setattr(module, limit, 1)
    outcome = modoai("harvest", "--store", store)
    assert (outcome.status, cause in outcome.err) == (1, True)


def test_an_entity_is_never_expanded(tmp_path):
    (tmp_path / "secret").write_text("secret")
    content = f'<!DOCTYPE urlset [<!ENTITY e SYSTEM "file://{tmp_path}/secret">]>{urlset("/&e;")}'
    assert [item.link for item in sitemap.read(content.encode()).items] == ["/&e;"]


def resourcesync(capability, *urls, at=""):
    items = "".join(f"<url><loc>{link}</loc><rs:md {attributes}/></url>" for link, attributes in urls)
    return f'<urlset {RS}><rs:md capability="{capability}" at="{at}"/>{items}</urlset>'


@pytest.fixture
def synced(site):
    def md5(text):
        return f'hash="md5:{hashlib.md5(page(text).encode()).hexdigest()}"'

    lists = ("/changes.xml", 'capability="changelist"'), ("/all.xml", 'capability="resourcelist"')
    site.files |= {
        "/.well-known/resourcesync": resourcesync("description", ("/lists.xml", 'capability="capabilitylist"')),
        "/lists.xml": resourcesync("capabilitylist", *lists),
        "/all.xml": resourcesync("resourcelist", ("/a.html", md5("tides")), ("/b.html", md5("old")), at="2020-06-01"),
        "/changes.xml": resourcesync(
            "changelist",
            ("/a.html", f'change="created" datetime="2020-01-01T10:00:01Z" {md5("older")}'),
            ("/b.html", f'change="updated" datetime="2021-01-01T10:00:01Z" {md5("moon")}'),
            ("/c.html", 'change="deleted" datetime="2021-01-01T10:00:01Z"'),
        ),
    }
    return site


def test_resourcesync_comes_before_the_sitemap_and_its_changes_update_its_list(synced, harvest, paths):
    harvest(synced.url, "--format", "none")
    assert paths() == ["/a.html", "/b.html"]
    assert "/sitemap.xml" not in [path for path, *_ in synced.requests]


def test_a_file_that_does_not_match_its_digest_is_an_error(synced, modoai, store, paths):
    synced.files["/a.html"] = page("damaged")
    outcome = modoai("harvest", synced.url, "--store", store, "--format", "none")
    assert (outcome.status, "do not match the digest" in outcome.err, paths()) == (1, True, ["/b.html"])


@pytest.mark.parametrize("route", ["changelist.xml", "resourcelist.xml", "capabilitylist.xml", "sitemap.xml"])
def test_our_own_lists_are_sources(make_site, host, harvest, route):
    site = make_site({"a.html": page("tides"), "b.txt": "moon"})
    assert harvest(f"{host(site)}/modoai/{route}", "--format", "none") == (2, 0, 0)
    site.write("a.html", page("storms"))
    (site.root / "b.txt").unlink()
    assert harvest() == (0, 1, 1)


def test_oai_pmh_comes_before_all_else(make_site, host, modoai):
    url = host(make_site(["a.txt"], robots=True))
    (found,) = modoai("inspect", url, "--json").lines
    assert (found["protocol"], found["source"]) == ("OAI-PMH", f"{url}/modoai")


def test_inspect_says_what_it_found(site, modoai):
    site.files["/robots.txt"] = "User-agent: *\nDisallow: /b\nCrawl-delay: 0.01"
    site.listed["/b.html"] = None
    assert modoai("inspect", site.url).out.replace(site.url, "URL").splitlines() == [
        "Source         URL",
        "Protocol       Sitemaps",
        "Lists          URL/sitemap.xml  sitemap",
        "URLs           2, of which 1 have a date or a digest",
        "Disallowed     1",
        "Crawl-delay    0.01 seconds",
    ]
    assert site.take_requests() == {}
