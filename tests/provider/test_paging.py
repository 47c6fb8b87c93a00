import re
import shutil

import pytest

from modoai.protocol import server

FILES = [f"f{number:02}.txt" for number in range(40)]


@pytest.fixture
def site(make_site):
    return make_site(FILES, page_bytes=3000)


@pytest.mark.parametrize("verb", ["ListIdentifiers", "ListRecords"])
def test_pages_are_bounded_counted_and_never_empty(site, verb):
    pages = list(site.pages(verb))
    tokens = [page.all("resumptionToken")[0] for page in pages]
    sizes = [len(page.headers) for page in pages]
    assert len(pages) > 2 and all(sizes) and sum(sizes) == 40
    assert all(len(page.response.data) <= 3000 for page in pages)
    assert [int(token.get("cursor")) for token in tokens] == [sum(sizes[:at]) for at in range(len(pages))]
    assert {token.get("completeListSize") for token in tokens} == {"40"}
    assert all(re.fullmatch(r"[\w-]+", token.text) for token in tokens[:-1]) and tokens[-1].text is None


def test_a_list_of_one_page_has_no_token(make_site):
    assert not next(make_site(FILES).pages()).all("resumptionToken")


def test_a_page_ends_after_some_seconds_of_work(make_site, monkeypatch):
    monkeypatch.setattr(server, "PAGE_SECONDS", 0)
    assert [len(page.headers) for page in make_site(FILES[:3]).pages()] == [1, 1, 1]


def test_a_token_survives_a_restart_and_can_be_used_again(site):
    token = next(site.pages()).token
    before = site.ask("ListIdentifiers", resumptionToken=token).headers
    site.restart(page_bytes=3000)
    assert before and site.ask("ListIdentifiers", resumptionToken=token).headers == before


def test_a_token_is_refused_when_altered_misused_or_from_another_catalog(site):
    token = next(site.pages()).token
    altered = token[:20] + ("A" if token[20] != "A" else "B") + token[21:]
    assert site.ask("ListIdentifiers", resumptionToken=altered).error == "badResumptionToken"
    assert site.ask("ListRecords", resumptionToken=token).error == "badResumptionToken"
    shutil.rmtree(site.state)
    assert site.ask("ListIdentifiers", resumptionToken=token).error == "badResumptionToken"


def test_a_token_keeps_the_selection(site):
    site.write("skip.png")
    pages = list(site.pages("ListRecords", set="mime:text", indexPrefix="tf_basic"))
    assert sum(len(page.all("index")) for page in pages) == sum(len(page.headers) for page in pages) == 40


def test_a_file_renamed_during_paging_is_not_lost(site):
    pages = site.pages()
    next(pages)
    (site.root / "f39.txt").rename(site.root / "a.txt")
    rest = {header.path: header.deleted for page in pages for header in page.headers}
    assert rest["/f39.txt"] is True and rest["/a.txt"] is False
