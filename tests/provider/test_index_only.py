"""Protected documents that can be found but not fetched."""

import pytest

from tests.support.apps import Scripted, only_for

PAGE = "<title>Minora</title><meta name=description content=summary><meta name=author content=Tacitus>opera opera"


@pytest.fixture(params=["htaccess", "app"])
def site(request, make_site):
    files = {"open.txt": "", "p/a.html": PAGE, "p/b.txt": "", "p/.c.html": PAGE}
    site = make_site(files, Scripted if request.param == "app" else None, index_only="p/*.html")
    if site.wrapped:
        site.wrapped.routes = dict.fromkeys(["/p/a.html", "/p/b.txt"], only_for("ann"))
    else:
        site.write("p/.htaccess", site.accounts(ann="pw") + "Require valid-user")
    return site


def test_anybody_gets_the_title_and_the_counts(site):
    assert site.paths() == site.paths("ListRecords", "tf_basic") == {"/open.txt", "/p/a.html"}
    record = site.record("/p/a.html", indexPrefix="tf_basic")
    assert (record.first("title"), record.terms) == ("Minora", {"minora": 1, "opera": 2})
    assert "summary" not in record.text and "Tacitus" not in record.text
    assert "mime:text:html" in site.ask("ListSets").texts("setSpec")


@pytest.mark.parametrize("prefix", ["oai_didl", "http_header"])
def test_only_those_who_may_fetch_it_get_more(site, prefix):
    ann = site.visitor("ann:pw", headers={"Cookie": "user=ann"})
    assert ann.record("/p/a.html", prefix).error is None and ann.record("/p/a.html").first("description") == "summary"
    assert site.record("/p/a.html", prefix).error == "cannotDisseminateFormat"
    assert [header.path for header in site.headers("ListRecords", prefix)] == ["/open.txt"]
    assert prefix not in site.ask("ListMetadataFormats", identifier=f"{site.base}/p/a.html").texts("metadataPrefix")
    assert "opera" not in site.get("/p/a.html").text


@pytest.mark.parametrize("withdraw", [lambda site: (site.root / "p/a.html").unlink(), lambda site: site.restart()])
def test_those_who_could_find_it_hear_when_they_no_longer_can(site, withdraw):
    site.changes()
    withdraw(site)
    assert site.changes() == {"/p/a.html": False}


def test_a_file_with_no_protection_that_we_can_see_is_not_given_out_either(make_site):
    site = make_site({"a.html": PAGE}, index_only="a.html")
    assert site.record("/a.html", "oai_didl").error == "cannotDisseminateFormat"
    assert site.get("/a.html").status_code == 403
