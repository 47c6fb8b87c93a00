"""Promise 3: no false success, whatever a repository does."""

import datetime
import gzip
import ssl
import time

import pytest
import trustme
from hypothesis import given
from hypothesis import strategies as st
from werkzeug import Response
from werkzeug.utils import redirect

from modoai import Client
from modoai.errors import BadArgument, HarvestError, IdDoesNotExist, LoginError
from modoai.protocol import compression
from tests.support.repository import Repository

EMPTY_ERROR = Repository().error
FAULTS = {
    "500": lambda body: Response("oops", 500),
    "429": lambda body: Response("slow down", 429),
    "html": lambda body: "<!DOCTYPE html><html><title>Down for maintenance</title></html>",
    "empty": lambda body: Response(""),
    "cut off": lambda body: body[: len(body) // 2],
    "cut between records": lambda body: body.partition("</record>")[0] + "</record>",
    "cut before the last tag": lambda body: body.removesuffix("</OAI-PMH>"),
    "short of its length": lambda body: Response([body[:99].encode()], headers={"Content-Length": str(len(body))}),
    "bad zstd": lambda body: Response(
        compression.pack(body.encode(), "zstd")[:-9], headers={"Content-Encoding": "zstd"}
    ),
    "bad gzip": lambda body: Response(gzip.compress(body.encode())[:-40], headers={"Content-Encoding": "gzip"}),
    "tags crossed": lambda body: body.replace("</dc:title>", "</b>", 1),
    "no identifier": lambda body: body.replace("identifier>", "id>", 2),
    "no answer": lambda body: Repository().envelope(""),
    "token expired": lambda body: EMPTY_ERROR("badResumptionToken"),
    "list broken off": lambda body: EMPTY_ERROR("noRecordsMatch"),
}


@pytest.fixture
def repository(host, waits):
    repository = Repository()
    repository.url = host(repository)
    return repository


@pytest.mark.parametrize("fault", FAULTS)
def test_a_transient_error_is_retried(repository, harvest, fault):
    repository.fail_on_page(2, FAULTS[fault], times=2)
    assert harvest(repository.url) == (6, 0, 0)


@given(st.sampled_from(sorted(FAULTS)), st.integers(2, 3), st.sampled_from([1, 3, None]), st.booleans())
def test_a_harvest_has_every_record_or_fails_and_keeps_its_checkpoint(
    repository, tmp_path_factory, modoai, harvest, exported, fault, page, times, incremental
):
    store = tmp_path_factory.mktemp("store")
    repository.__init__()
    if incremental:
        harvest(repository.url, store=store)
    repository.records = dict.fromkeys(repository.records, ("2020-07-01T00:00:00Z", "Revised"))
    repository.now = "2020-08-01T00:00:00Z"
    repository.fail_on_page(page, FAULTS[fault], times)

    outcome = modoai("harvest", repository.url, "--store", store, "--json")
    whole = sum("Revised" in metadata for metadata in exported(store).values()) == 6
    assert whole == (outcome.status == 0) == outcome.lines[0]["complete"] == (times is not None)
    assert whole or (outcome.status == 1 and outcome.err.count("\n") == 1)

    repository.fault = lambda request, body: None
    harvest(store=store)
    assert sum("Revised" in metadata for metadata in exported(store).values()) == 6


def test_retries_back_off_and_end_within_two_minutes(repository, modoai, store, waits):
    repository.fail_on_page(2, FAULTS["html"])
    assert 'an HTML page titled "Down for maintenance"' in modoai("harvest", repository.url, "--store", store).err
    assert waits == sorted(waits) and waits[0] < waits[3] and 90 < sum(waits) <= 120


@pytest.mark.parametrize("retry_after", ["300", "Mon, 01 Jun 2020 12:05:00 GMT"])
def test_retry_after_is_waited_out_by_the_servers_clock(repository, harvest, waits, retry_after):
    headers = {"Retry-After": retry_after, "Date": "Mon, 01 Jun 2020 12:00:00 GMT"}
    repository.fail_on_page(2, lambda body: Response("busy", 503, headers), times=1)
    assert harvest(repository.url) == (6, 0, 0) and waits == [300]


def test_a_wait_beyond_the_bound_is_refused_at_once(repository, modoai, store, waits):
    repository.fail_on_page(2, lambda body: Response("busy", 503, {"Retry-After": "86400"}))
    assert "86400 seconds" in modoai("harvest", repository.url, "--store", store).err and not waits


def test_a_request_that_times_out_is_retried(repository):
    repository.fail_on_page(2, lambda body: time.sleep(1), times=1)
    assert len(list(Client(repository.url, timeout=0.2).list_records())) == 6


@pytest.mark.parametrize(
    ("response", "message"), [(Response("<html>Welcome</html>"), "HTML page"), (Response("", 404), "404")]
)
def test_a_wrong_url_fails_at_once(host, modoai, store, waits, response, message):
    outcome = modoai("harvest", host(response), "--store", store)
    assert outcome.status == 1 and message in outcome.err and not waits


def test_an_empty_page_with_a_token_goes_on(repository, harvest):
    empty = "<ListRecords><resumptionToken>\n 2||again </resumptionToken></ListRecords>"
    repository.fail_on_page(2, lambda body: repository.envelope(empty), times=1)
    assert harvest(repository.url) == (6, 0, 0)


def test_tokens_go_back_as_they_came_and_a_page_that_repeats_is_an_error(repository, modoai, store):
    repository.fail_on_page(2, lambda body: body.replace(">4|", ">2|"))
    outcome = modoai("harvest", repository.url, "--store", store)
    assert outcome.status == 1 and "repeats a resumption token" in outcome.err
    assert repository.requests[-1].args["resumptionToken"] == "2||a+b &%2F="


def test_a_failed_harvest_resumes_from_its_last_whole_page(repository, modoai, store, harvest):
    repository.fail_on_page(3, lambda body: Response("", 403), times=1)
    assert modoai("harvest", repository.url, "--store", store).status == 1
    repository.now = "2021-01-01T00:00:00Z"
    assert harvest() == (2, 0, 0) and len(repository.lists) == 1
    harvest()
    assert repository.lists[-1]["from"] == "2020-06-01T12:00:00Z"


@pytest.mark.parametrize("now", ["2020-06-01T12:00:00Z", "2020-06-01T14:00:00.987+02:00"])
def test_the_checkpoint_is_by_the_servers_clock(repository, harvest, now):
    repository.now = now
    harvest(repository.url)
    repository.records["oai:test:1"] = ("2020-06-01T12:00:00Z", "Revised")
    assert harvest() == (0, 1, 0) and repository.lists[-1]["from"] == "2020-06-01T12:00:00Z"


@pytest.mark.parametrize("admits_it", [True, False])
def test_day_granularity_loses_no_change_of_the_same_day(repository, harvest, admits_it):
    repository.granularity = "YYYY-MM-DD"
    repository.fault = lambda request, body: None if admits_it else body.replace("-DD<", "-DDThh:mm:ssZ<")
    repository.records["oai:test:1"] = ("2020-06-01T08:00:00Z", "Morning")
    harvest(repository.url)
    repository.records["oai:test:1"] = ("2020-06-01T18:00:00Z", "Evening")
    assert (harvest(), harvest()) == ((0, 1, 0), (0, 0, 0))


def test_of_a_record_that_appears_twice_the_later_version_stays(repository, harvest, exported):
    repository.records["oai:test:0"] = ("2020-05-05T00:00:00Z", "Later")
    repository.fail_on_page(3, lambda body: body.replace("test:5", "test:0"))
    harvest(repository.url)
    assert "Later" in exported()["oai:test:0"]


@pytest.mark.parametrize(("policy", "flags"), [("no", []), ("transient", ["--reconcile"])])
def test_unreported_deletions_and_missed_records_are_found_by_reconciling(repository, harvest, exported, policy, flags):
    repository.deleted_record = policy
    harvest(repository.url)
    del repository.records["oai:test:0"]
    repository.records["oai:test:backdated"] = ("2001-01-01T00:00:00Z", "Old")
    repository.fail_on_page(2, lambda body: body.replace("test:3", "test:4"))  # The list skips one that exists.
    assert harvest(*flags) == (1, 0, 1)
    assert exported().keys() == repository.records.keys()


def test_redirects_are_followed_and_secrets_stay_with_their_host(repository, host):
    first = Repository()
    first.fault = lambda request, body: redirect(f"{repository.url}/?{request.query_string.decode()}", 307)
    client = Client(
        host(first, "127.0.0.2"), user="ann", password="pw", headers={"X-Key": "k"}, contact="a@example.org"
    )
    with pytest.raises(LoginError, match=f"{repository.url}/, .* harvest that address instead"):
        next(client.list_records())
    assert all(each.authorization.password == "pw" and each.headers["X-Key"] == "k" for each in first.requests)
    assert not any(each.authorization or "X-Key" in each.headers for each in repository.requests)
    assert repository.requests[0].user_agent.string.endswith("(a@example.org)")


def test_a_redirect_loop_ends(host):
    with pytest.raises(HarvestError, match="redirects"):
        Client(host(redirect("/again"))).identify()


@pytest.mark.parametrize("by_option", [True, False])
def test_a_proxy_is_used(repository, monkeypatch, by_option):
    proxy = repository.url.replace("//", "//user:p%40ss@")
    if not by_option:
        monkeypatch.setenv("http_proxy", proxy)
    assert Client("http://127.0.0.3:9/oai", proxy=proxy if by_option else None).identify().name == "Papers"
    (request,) = repository.requests
    assert (request.host, request.headers["Proxy-Authorization"]) == ("127.0.0.3:9", "Basic dXNlcjpwQHNz")


def test_a_private_certificate_authority_can_be_named(host, tmp_path):
    authority, context = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    url = host(Repository(), ssl_context=context)
    with pytest.raises(HarvestError, match="ca_file"):
        Client(url).identify()
    assert Client(url, ca_file=str(tmp_path / "ca.pem")).identify().name == "Papers"


def test_a_polite_delay_lies_between_requests(repository, waits):
    list(Client(repository.url, delay=10).list_identifiers())
    assert waits == pytest.approx([10, 10], abs=1)


@pytest.mark.parametrize("coding", ["gzip", "zstd"])
def test_a_response_that_unpacks_beyond_the_cap_is_refused(repository, coding):
    packed = compression.pack(b" " * 20_000_000, coding)
    repository.fault = lambda request, body: Response(packed, headers={"Content-Encoding": coding})
    with pytest.raises(HarvestError, match="max_bytes"):
        Client(repository.url, max_bytes=1_000_000).identify()


def test_protocol_errors_are_exceptions_and_an_empty_list_is_not(repository):
    client = Client(repository.url)
    assert list(client.list_records(from_=datetime.date(2999, 1, 1))) == list(client.list_sets()) == []
    with pytest.raises(IdDoesNotExist):
        client.get_record("nothing")
    repository.fault = lambda request, body: Response(repository.error("badArgument"), 422)
    with pytest.raises(BadArgument):
        list(client.list_records())
