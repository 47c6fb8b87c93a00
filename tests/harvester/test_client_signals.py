"""What the client makes of an incomplete list, a short list, and a login that was refused or dropped."""

import pytest
from werkzeug import Request, Response
from werkzeug.utils import redirect

from modoai import Client
from modoai.errors import HarvestError, LoginError
from modoai.harvester.http.options import Options
from modoai.harvester.oai.session import Session
from tests.support.repository import Repository

INCOMPLETE = {"Modoai-Incomplete": "true"}


@pytest.fixture
def repository(host, waits):
    repository = Repository()
    repository.url = host(repository)
    return repository


def pages(repository, **arguments):
    return list(Session(repository.url, Options()).pages("ListRecords", arguments or {"metadataPrefix": "oai_dc"}))


def moved_to(url):
    return Request.application(lambda request: redirect(url + request.full_path, 301))


def test_an_incomplete_list_is_handed_over_and_then_raises(repository):
    repository.fail_on_page(2, lambda body: Response(body, headers=INCOMPLETE))
    assert [page.incomplete for page in pages(repository)] == [False, True, False]
    received = []
    with pytest.raises(HarvestError, match="incomplete"):
        received += Client(repository.url).list_records()
    assert len(received) == 6


def test_nothing_found_is_not_believed_from_an_incomplete_response(repository):
    repository.records.clear()
    repository.fault = lambda request, body: Response(body, headers=INCOMPLETE)
    with pytest.raises(HarvestError, match="incomplete"):
        list(Client(repository.url).list_records())
    with pytest.raises(HarvestError, match="just now"):
        Client(repository.url).get_record("oai:test:1")


@pytest.mark.parametrize(("stated", "short"), [(5, False), (6, False), (7, False), (50, True)])
def test_a_list_far_short_of_its_size_gets_a_warning(repository, caplog, stated, short):
    repository.fault = lambda request, body: body.replace('Size="6"', f'Size="{stated}"')
    assert [page.short for page in pages(repository)] == [False, False, short]
    assert ("after 6 records, though the repository said that it has 50" in caplog.text) == short


@pytest.mark.parametrize(("ending", "short"), [('"6" cursor="4"', False), ('"6"', False), ('"50" cursor="4"', True)])
def test_a_resumed_list_is_counted_from_its_cursor(repository, ending, short):
    repository.fault = lambda request, body: body.replace('Size="6"', f"Size={ending}")
    assert [page.short for page in pages(repository, resumptionToken="4||")] == [short]


def test_an_accepted_login_is_noted(repository):
    session = Session(repository.url, Options(user="ann", password="pw"))
    session.identify()
    assert not session.connection.login_accepted
    repository.fault = lambda request, body: Response(body, headers={"Modoai-Login": "accepted"})
    session.identify()
    assert session.connection.login_accepted


@pytest.mark.parametrize("login", [{"user": "ann", "password": "pw"}, {"headers": {"X-Api-Key": "k"}}])
def test_a_refused_login_gives_no_record_unless_the_check_is_off(repository, login):
    repository.fault = lambda request, body: Response(body, headers={"Modoai-Login": "refused"})
    with pytest.raises(LoginError, match=r"refused the login.*check"):
        next(Client(repository.url, **login).list_records())
    assert len(repository.requests) == 1
    assert len(list(Client(repository.url, check_login=False, **login).list_records())) == 6


@pytest.mark.parametrize("path", ["", "/modoai"])
def test_a_login_that_a_redirect_drops_is_named(make_site, host, modoai, store, monkeypatch, path):
    monkeypatch.setenv("MODOAI_PASSWORD", "pw")
    new = host(make_site(["a.txt"]))
    outcome = modoai("harvest", host(moved_to(new)) + path, "--user", "ann", "--store", store)
    assert outcome.status == 1 and f"a redirect leads to {new}{path}" in outcome.err


def test_without_a_login_files_come_from_where_the_repository_has_moved(make_site, host, harvest, tmp_path):
    new = host(make_site(["a.txt"], inline_limit=0))
    assert harvest(host(moved_to(new)) + "/modoai", "--mirror", tmp_path / "m") == (1, 0, 0)
