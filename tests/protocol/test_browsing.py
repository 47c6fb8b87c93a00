from lxml import html

from tests.support.site import HOME

BROWSER = {"Accept": "text/html,application/xhtml+xml,application/xml;q=0.9,*/*;q=0.8"}


def test_every_link_works_and_leads_through_sets_formats_and_records(make_site):
    site = make_site({"a.html": "<title>&lt;script&gt;alert(1)&lt;/script&gt;</title>", "b.png": "x"}, page_bytes=1)
    waiting, seen, texts = ["/modoai"], set(), []
    while waiting:
        response = site.get(waiting.pop(), headers=BROWSER)
        assert response.status_code == 200
        if response.mimetype == "text/html" and "/modoai" in response.request.path:
            page = html.fromstring(response.data)
            assert not page.xpath("//script") and "Nothing to show" not in page.text_content()
            texts.append(page.text_content())
            links = {link.removeprefix(HOME) for link in page.xpath("//a[. != 'Log in']/@href")} - seen
            seen |= links
            waiting += links
    for expected in ("mime:image:png", "tf_positions", "<script>alert(1)</script>", "Next page", "SHA-256"):
        assert any(expected in text for text in texts)
    assert "/b.png" in seen


def test_a_harvester_gets_the_protocols_answer_whatever_it_accepts(make_site):
    site = make_site(["a.txt"])
    assert site.get("/modoai?verb=Identify", headers=BROWSER).mimetype == "text/xml"
    assert "badVerb" in site.get("/modoai", headers={"Accept": "*/*"}).text
