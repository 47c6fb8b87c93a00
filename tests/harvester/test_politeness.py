"""How hard the harvester works a website, and the settings that the store remembers for that."""

import time
from itertools import pairwise

import pytest
from werkzeug import Response

from tests.support.repository import Repository
from tests.support.website import Website, page


@pytest.fixture
def site(host):
    website = Website(host)
    for number in range(8):
        website.put(f"/{number}.html", lambda: time.sleep(0.03) or page("text"), None)
    return website


@pytest.fixture
def config(tmp_path):
    def write(url, settings):
        (tmp_path / "sources.toml").write_text(f'[[sources]]\nurl = "{url}"\nformats = "none"\n{settings}')
        return "--config", tmp_path / "sources.toml"

    return write


def test_a_host_gets_four_connections_at_most(site, harvest):
    harvest(site.url, "--format", "none")
    assert 1 < site.most_at_once <= 4


def test_crawl_delay_lies_between_all_requests(site, harvest):
    site.files["/robots.txt"] = "User-agent: *\nCrawl-delay: 0.1"
    harvest(site.url, "--format", "none")
    times = [started for _, _, started, _ in site.requests][1:]
    assert min(later - earlier for earlier, later in pairwise(times)) >= 0.1


def test_a_robots_file_that_fails_allows_nothing(site, modoai, store, waits):
    site.files["/robots.txt"] = 503
    outcome = modoai("harvest", site.url, "--store", store)
    assert (outcome.status, "robots.txt cannot be read" in outcome.err, site.take_requests()) == (1, True, {})


def test_retry_after_holds_for_all_connections(site, harvest):
    answers = [page("text"), Response(status=429, headers={"Retry-After": "1"})]
    site.files["/0.html"] = answers.pop
    harvest(site.url, "--format", "none")
    (refused,) = (started for _, status, started, _ in site.requests if status == 429)
    assert sum(started > refused + 1 for _, _, started, _ in site.requests) >= 5


def test_a_site_that_asks_for_a_long_wait_is_left_alone(site, modoai, store):
    site.files |= dict.fromkeys(site.listed, Response(status=503, headers={"Retry-After": "86400"}))
    outcome = modoai("harvest", site.url, "--store", store)
    assert (outcome.status, "stopped early" in outcome.err) == (1, True)
    assert len(site.take_requests()) <= 4


@pytest.mark.parametrize("names_the_url", [False, True])
def test_a_later_harvest_is_as_polite_as_the_first(site, harvest, config, names_the_url):
    harvest(*config(site.url, 'connections = 1\ncontact = "ops@example.org"\nheaders = { X-Team = "blue" }'))
    site.requests.clear()
    harvest(*[site.url] * names_the_url)
    assert site.most_at_once == 1
    assert all("ops@example.org" in each["User-Agent"] and each["X-Team"] == "blue" for *_, each in site.requests)


def test_an_entry_without_a_setting_makes_the_store_forget_it(site, harvest, config):
    harvest(*config(site.url, "connections = 1"))
    harvest(*config(site.url, ""))
    site.most_at_once = 0
    harvest()
    assert site.most_at_once > 1


def test_the_limit_on_deletions_is_remembered(site, harvest, config, modoai, store):
    harvest(*config(site.url, "max_deletions = 0"))
    site.remove("/0.html")
    assert modoai("harvest", "--store", store).status == 1
    assert harvest("--max-deletions", 1) == (0, 0, 1)
    site.remove("/1.html")
    assert modoai("harvest", "--store", store).status == 1


def test_no_secret_is_remembered(site, harvest, config, modoai, store):
    proxy = site.url.replace("//", "//ann:secret1@")
    harvest(
        *config(site.url, f'user = "ann"\npassword = "secret2"\nheaders = {{ X-Key = "secret3" }}\nproxy = "{proxy}"')
    )
    assert not any(
        b"secret1" in (data := path.read_bytes()) or b"secret2" in data or b"secret3" in data
        for path in store.glob("*.*")
    )
    site.requests.clear()
    outcome = modoai("harvest", "--store", store)
    assert (outcome.status, "its proxy has a login" in outcome.err, site.requests) == (1, True, [])


def test_the_name_of_the_passwords_variable_is_remembered(site, harvest, config, monkeypatch):
    monkeypatch.setenv("COAST", "secret")
    harvest(*config(site.url, 'user = "ann"\npassword_env = "COAST"'))
    harvest()
    assert site.requests[-1][3]["Authorization"] == "Basic YW5uOnNlY3JldA=="


@pytest.mark.parametrize(("hosts", "overlaps"), [(1, False), (2, True)])
def test_the_number_of_hosts_side_by_side_is_a_flag(site, host, modoai, store, hosts, overlaps):
    other = Website(host, a="text")
    site.files["/0.html"] = lambda: time.sleep(0.5) or page("slow")
    assert modoai("harvest", site.url, other.url, "--store", store, "--format", "none", "--hosts", hosts).status == 0
    assert (other.requests[0][2] < site.requests[-1][2]) is overlaps


def test_identifiers_alone_are_listed_without_their_records(host, harvest, modoai, store):
    repository = Repository(3)
    assert harvest(host(repository), "--format", "none") == (3, 0, 0)
    assert [line["metadata"] for line in modoai("export", "--store", store).lines] == [None] * 3
    assert [path.name for path in store.iterdir() if path.is_dir()] == []
