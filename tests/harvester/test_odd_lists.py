"""Lists that other people's repositories page in odd ways, and repositories that are busy or set cookies."""

import pytest
from werkzeug import Request, Response
from werkzeug.utils import redirect

from modoai import Client
from modoai.errors import HarvestError
from tests.support.repository import Repository


class Scripted(Repository):
    """Answers lists with `script(arguments)`, which gives the numbers of a page's records and its token."""

    def __init__(self, script, size=""):
        super().__init__(200)
        self.script, self.size = script, size

    def _answer(self, arguments):
        if arguments["verb"] != "ListRecords":
            return super()._answer(arguments)
        if isinstance(page := self.script(arguments), str):
            return f'<error code="{page}"/>'
        numbers, token = page
        records = "".join(self._record(f"oai:test:{number}") for number in numbers)
        ending = f'<resumptionToken completeListSize="{self.size}">{token}</resumptionToken>'
        return f"<ListRecords>{records}{ending}</ListRecords>"


def with_constant_token(count, size=""):
    position = 0

    def script(arguments):
        nonlocal position
        position = position + 1 if "resumptionToken" in arguments else 0
        if position >= count:
            return "badResumptionToken"
        return [position], "same" if position < count - 1 else ""

    return Scripted(script, size)


def lose_answers(repository, numbers, status=500):
    """The repository moves on, but these answers, counted from Identify as 1, do not arrive."""
    repository.fault = lambda request, body: Response("", status) if len(repository.requests) in numbers else None


def test_a_token_that_never_changes_works(host, harvest):
    assert harvest(host(with_constant_token(5))) == (5, 0, 0)


@pytest.mark.parametrize("states_size", [True, False])
@pytest.mark.parametrize(("count", "lost"), [(3, 3), (5, 3), (5, 4), (5, 5), (5, 6)])
def test_a_lost_page_of_a_constant_token_starts_the_list_again(host, harvest, waits, count, lost, states_size):
    repository = with_constant_token(count, count if states_size else "")
    lose_answers(repository, [lost])
    assert harvest(host(repository)) == (count, 0, 0)


@pytest.mark.parametrize(("count", "lost"), [(3, 3), (5, 3), (5, 4), (5, 5)])
def test_a_constant_token_skips_nothing_between_runs(host, modoai, store, harvest, exported, count, lost):
    repository = with_constant_token(count)
    lose_answers(repository, [lost], 403)
    assert modoai("harvest", host(repository), "--store", store).status == 1
    harvest()
    assert len(exported()) == count


def test_a_constant_token_that_keeps_losing_pages_fails(host, modoai, store, waits):
    repository = with_constant_token(9)
    lose_answers(repository, range(4, 999, 3))
    outcome = modoai("harvest", host(repository), "--store", store)
    assert outcome.status == 1 and "may have skipped a page" in outcome.err


@pytest.mark.parametrize(
    "records_of",
    [
        lambda page: range(10),
        lambda page: [page % 7],
        lambda page: [page % 11, page % 13],
        lambda page: [0][: page % 2],
    ],
    ids=["one page", "a cycle", "shuffled", "between empty pages"],
)
def test_a_list_that_only_repeats_records_is_stopped(host, records_of):
    def script(arguments):
        page = int(arguments.get("resumptionToken", 0))
        return records_of(page), page + 1 if page < 100 else ""

    with pytest.raises(HarvestError, match="does not advance"):
        list(Client(host(Scripted(script))).list_records())


def test_records_that_all_change_during_a_list_may_come_again(host):
    def script(arguments):
        page = int(arguments.get("resumptionToken", 0))
        repository.records[f"oai:test:{page % 30}"] = (f"20{10 + page}-01-01T00:00:00Z", "Revised")
        return [page % 30], page + 1 if page < 59 else ""

    repository = Scripted(script)
    assert len(list(Client(host(repository)).list_records())) == 60


@pytest.mark.parametrize("takes_set", [True, False])
def test_the_prefix_is_sent_beside_the_token_where_it_is_wanted(host, takes_set):
    def script(arguments):
        page = int(arguments.get("resumptionToken", 0))
        if "metadataPrefix" not in arguments or (page and "set" in arguments and not takes_set):
            return "badArgument"
        return [page], page + 1 if page < 3 else ""

    repository = Scripted(script)
    assert len(list(Client(host(repository)).list_records(set_spec="a"))) == 4
    assert len(repository.requests) == (5 if takes_set else 6) and ("set" in repository.requests[-1].args) == takes_set


def busy(seconds, text="busy"):
    return lambda body: Response(text, 503, {"Retry-After": str(seconds)})


@pytest.mark.parametrize(("seconds", "times"), [(1, 6), (5, 3), (900, 1)])
def test_retry_after_is_waited_out_however_short_retry_for_is(host, waits, seconds, times):
    repository = Repository()
    repository.fail_on_page(2, busy(seconds), times)
    assert len(list(Client(host(repository), retry_for=0).list_records())) == 6
    assert len(set(waits)) == times and all(seconds <= wait <= seconds + 0.5 for wait in waits)


@pytest.mark.parametrize(
    ("text", "ending"),
    [
        ("The app\nis down.", ': "The app is down."'),
        ("<!doctype html><title>503</title><h1>Sorry</h1><p>The app is down.</p>", ': "Sorry The app is down."'),
        ("long " * 500, "UNAVAILABLE"),
    ],
)
def test_a_repository_that_stays_busy_fails_soon_with_its_own_words(host, waits, text, ending):
    repository = Repository()
    repository.fail_on_page(2, busy(5, text))
    with pytest.raises(HarvestError, match=rf"{ending} \(tried 4 times\)"):
        list(Client(host(repository), retry_for=2).list_records())


def test_a_cookie_from_a_redirect_is_kept_for_its_own_host(host):
    elsewhere = Repository()
    other_url, cookies = host(elsewhere, "127.0.0.2"), []

    @Request.application
    def gate(request):
        cookies.append(request.headers.get("Cookie"))
        if "seen" in request.cookies:
            return redirect(other_url + request.full_path)
        response = redirect(request.url)
        response.set_cookie("seen", "yes")
        return response

    assert len(list(Client(host(gate)).list_records())) == 6
    assert cookies == [None, "seen=yes", "seen=yes", "seen=yes"]
    assert not any(request.cookies for request in elsewhere.requests)


def test_a_configured_cookie_goes_beside_those_that_were_set(host):
    repository = Repository()
    repository.fault = lambda request, body: Response(body, headers=[("Set-Cookie", "id=0"), ("Set-Cookie", "node=2")])
    list(Client(host(repository), headers={"Cookie": "id=ann"}).list_records())
    assert repository.requests[-1].headers["Cookie"] == "id=ann; node=2"
