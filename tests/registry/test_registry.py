"""One node's API, with no background tasks running."""

import hashlib
from contextlib import suppress

from lxml import etree, html
from werkzeug import Response
from werkzeug.test import Client

from modoai.provider.web import announce
from modoai.registry import background, gossip, rate_limit
from modoai.registry.state.chain import Chain
from tests.support.repository import Repository
from tests.support.servers import eventually


def test_a_repository_is_accepted_once_and_listed_in_chain_order(node, host):
    url = host(Repository()) + "/oai"
    assert [node.post(each).status_code for each in (f"{url}/?verb=Identify", url, url.upper()[:-3] + "%6Fai")] == [
        200,
        409,
        409,
    ]
    node.mine(), node.mine("http://a.example")
    root = etree.fromstring(node.get("/urls").data)
    assert (root.tag, [each.text for each in root]) == ("BaseURLs", [url, "http://a.example"])
    assert root[0].get("id") == hashlib.sha512(url.encode()).hexdigest() and node.post(url).status_code == 409
    ours, unseen = node.get("/urls.json").json
    assert (ours["name"], unseen["name"], unseen["last_answered"]) == ("Papers", None, None) and ours["last_answered"]
    assert node.get("/urls", headers={"Accept": "application/json"}).json == [ours, unseen]


def test_a_final_slash_is_kept_where_it_is_needed(node, host):
    repository = Repository()
    repository.fault = lambda request, body: None if request.path.endswith("/") else Response("no", 404)
    assert node.post(url := host(repository) + "/oai/").text.startswith(f"{url} is accepted")


def test_what_is_no_repository_gets_400(node, host):
    broken = Repository()
    broken.fault = lambda request, body: broken.error("badVerb")
    for url in ("", "nonsense", "x" * 20_000, host(Response("<html>")), host(Response("", 500)), host(broken), []):
        assert node.post(url).status_code == 400


def test_private_addresses_are_refused_by_default(make_node, host):
    repository = Repository()
    response = make_node().post(host(repository))
    assert (response.status_code, repository.requests) == (400, []) and "not public" in response.text


def test_the_rate_is_capped(make_node, host):
    node, url = make_node(), host(Repository())
    responses = [node.post(f"{url}/{number}") for number in range(rate_limit.PER_CALLER + 1)]
    assert [each.status_code for each in responses[-2:]] == [400, 429] and responses[-1].headers["Retry-After"]


def test_a_fault_of_the_node_gets_500(node, host):
    (node.state / f"{node.keys[0].network}.sqlite").write_text("spoilt" * 100)
    assert node.post(host(Repository())).status_code == node.get("/urls").status_code == 500


def test_the_page_lists_and_takes_repositories_and_names_stay_text(node, host):
    repository = Repository()
    repository.name = "<script>alert(1)</script>"
    response = node.post(host(repository), headers={"Accept": "text/html,*/*;q=0.8"}, follow_redirects=True)
    assert response.mimetype == "text/html" and "waits for its block" in response.text
    node.mine()
    page = html.fromstring(node.get("/").data)
    assert page.xpath("//li/a/text()") == [repository.name] and page.xpath("//form//input/@name") == ["baseURL"]
    assert "1 after the genesis" in page.text_content()


def test_one_installation_can_belong_to_several_networks(node, host):
    second = f"/{node.keys[1].network}/urls"
    assert node.post(url := host(Repository()), second).status_code == 200
    node.mine(network=1)
    assert url in node.get(second).text and url not in node.get("/urls").text
    opening = next(gossip.conversation(Chain(node.keys[1], None), gossip.Contacts()))
    assert url in Client(node.app).post("/gossip", data=opening).text


def test_bad_gossip_is_refused_and_the_node_carries_on(node):
    client = Client(node.app)
    assert [client.post("/gossip", data=each).status_code for each in (b"<x/>", bytes(gossip.MAX_BYTES + 1))] == [
        400,
        413,
    ]
    assert node.get("/urls").status_code == 200


def test_a_site_announces_itself_until_the_registry_is_up(node, host, make_site, monkeypatch, caplog):
    monkeypatch.setattr(announce, "FIRST_PAUSE", 0.02)
    outages, site = [Response("down", 503)] * 2, make_site(["a.txt"])
    registry = host(lambda *request: (outages.pop() if outages else node.app)(*request))
    site.restart(announce=registry)
    assert "needs base_url" in caplog.text and len(outages) == 2
    site.restart(announce=registry, base_url=(url := host(site)))
    assert site.get("/a.txt").text == "a.txt"
    eventually(lambda: f"{url}/modoai" in node.get("/").text)


def test_a_harvest_follows_the_list_and_keeps_its_sources_while_the_node_is_away(node, host, modoai, store):
    first, second, apps = Repository(2), Repository(3), [node.app]
    registry, urls = host(lambda *request: apps[-1](*request)), [host(first), host(second)]

    def follow(*flags):
        outcome = modoai("harvest", "--store", store, "--json", *flags)
        return outcome.status, {line["source"]: line["added"] for line in outcome.lines if line["complete"]}

    node.mine(urls[0])
    assert follow("--registry", registry) == (1, {}) and not first.requests
    flags = ("--registry", registry, "--allow-private")
    assert follow(*flags) == (0, {urls[0]: 2})
    node.mine(urls[1])
    assert follow(*flags) == (0, {urls[0]: 0, urls[1]: 3})
    assert follow() == (1, {}), "a stranger's source stays guarded"
    modoai("sources", "--store", store, "--remove", urls[0])
    assert follow(*flags) == (0, {urls[1]: 0})
    apps.append(Response("down", 503))
    assert follow(*flags) == (0, {urls[1]: 0})


def test_a_check_that_breaks_does_not_hold_up_the_others(node, monkeypatch):
    def identify(url, allow_private):
        return {"http://b.example": "B"}[url]

    monkeypatch.setattr(background.client, "identify", identify)
    monkeypatch.setattr(background, "CHECK_PAUSE", 0)
    node.mine("http://a.example", "http://b.example")
    membership = background.Membership(node.keys[0], node.state, None, None, (), allow_private=True)
    with membership.chain() as chain:
        for _ in range(2):
            with suppress(KeyError):
                background._RepositoryChecker(membership).run(chain)
    assert [each["name"] for each in node.get("/urls.json").json] == [None, "B"]
