"""When the harvester deletes, and when it must not: incomplete and short lists, and the limit on deletions."""

import sqlite3
import subprocess
import threading
from contextlib import closing

import pytest
from lxml import etree
from werkzeug import Request, Response

from tests.support.repository import Repository
from tests.support.servers import MODOAI

LATER = "2020-06-02T00:00:00Z"
NAMES = [f"{letter}.txt" for letter in "abcdef"]


class WithholdingProxy:
    """A proxy for a modoai site. It removes the records of the files in `withheld` from the site's lists."""

    def __init__(self, site):
        self.site, self.withheld, self.says_so = site, set(), True

    def __call__(self, environ, start_response):
        environ.pop("HTTP_ACCEPT_ENCODING", None)
        environ.pop("HTTP_ACCEPT", None)
        asked, response = Request(environ).args, Response.from_app(self.site.app, environ, buffered=True)
        if asked.get("identifier", "").rpartition("/")[2] in self.withheld and self.says_so:
            response = Response("busy", 503)
        elif asked.get("verb", "").startswith("List"):
            root = etree.fromstring(response.data)
            for body in root.xpath("*[starts-with(local-name(), 'List')]"):
                size = len(body)
                for item in list(body):
                    if (item.findtext(".//{*}identifier") or "").rpartition("/")[2] in self.withheld:
                        body.remove(item)
                        if self.says_so:
                            response.headers["Modoai-Incomplete"] = "true"
                if not self.says_so:
                    etree.SubElement(body, "resumptionToken", completeListSize=str(size))
            response.data = etree.tostring(root)
        return response(environ, start_response)


@pytest.fixture
def front(make_site, host):
    front = WithholdingProxy(make_site(NAMES))
    front.url = f"{host(front)}/modoai"
    return front


@pytest.fixture
def repository(host):
    repository = Repository(10)
    repository.url = host(repository)
    return repository


@pytest.fixture
def failing(modoai, store):
    """Runs a harvest that has to fail, and gives its line of JSON."""

    def run(*arguments):
        outcome = modoai("harvest", *arguments, "--store", store, "--json")
        (line,) = outcome.lines
        assert outcome.status == 1 and not line["complete"] and line["errors"][0] in outcome.err
        return line

    return run


def delete(repository, *numbers):
    repository.now = "2020-06-03T00:00:00Z"
    repository.records.update({f"oai:test:{number}": (LATER, None) for number in numbers})


def checkpoints(store):
    with closing(sqlite3.connect(store / "store.sqlite")) as db:
        return db.execute("SELECT * FROM checkpoints ORDER BY prefix, set_spec, output").fetchall()


def files(folder):
    return sorted(path.name for path in folder.rglob("?.txt"))


@pytest.mark.parametrize("output", [None, "--mirror", "--bag", "--warc"])
def test_an_incomplete_list_is_stored_and_deletes_only_by_tombstone(front, harvest, failing, store, tmp_path, output):
    flags = [front.url, output, tmp_path / "out"] if output else [front.url]
    front.withheld = {"a.txt"}
    line = failing(*flags)
    assert line["added"] == 5 and "incomplete" in line["errors"][0]
    front.withheld = set()
    assert harvest(*flags) == (1, 0, 0)

    before, front.withheld = checkpoints(store), {"a.txt"}
    (front.site.root / "b.txt").unlink()
    line = failing(*flags, "--reconcile")
    assert line["deleted"] == 1 and "the deletions that the site reports still count" in line["errors"][0]
    assert checkpoints(store) == before
    front.site.restart(state=tmp_path / "new catalog")
    assert failing(*flags)["deleted"] == 0
    if output in ("--mirror", "--bag"):
        assert files(tmp_path / "out") == [name for name in NAMES if name != "b.txt"]


def test_urls_of_an_incomplete_list_come_again(front, modoai, store):
    for front.withheld, expected in (({"a.txt"}, (1, 5)), (set(), (0, 6))):
        outcome = modoai("harvest", front.url, "--store", store, "--urls")
        assert (outcome.status, len(outcome.out.split())) == expected


def test_an_empty_answer_may_be_incomplete_too(repository, harvest, failing, store):
    harvest(repository.url)
    before, repository.now = checkpoints(store), LATER
    repository.fault = lambda request, body: Response(
        body, headers={"Modoai-Incomplete": "true"} if "noRecordsMatch" in body else {}
    )
    failing()
    assert checkpoints(store) == before


def test_a_list_is_never_resumed_past_an_incomplete_page(repository, harvest, failing, exported):
    def fault(request, body):
        token = request.args.get("resumptionToken", "")
        if token.startswith("2|"):
            return Response(body.replace(repository._record("oai:test:2"), ""), headers={"Modoai-Incomplete": "true"})
        return Response("no", 403) if token.startswith("8|") else None

    repository.fault = fault
    failing(repository.url)
    repository.fault = lambda request, body: None
    harvest()
    assert len(exported()) == 10


def test_a_503_for_one_record_does_not_mean_that_it_is_gone(repository, harvest, failing, exported, waits):
    harvest(repository.url)
    del repository.records["oai:test:1"]
    repository.fault = lambda request, body: Response("", 503) if "identifier" in request.args else None
    assert "503" in failing("--reconcile")["errors"][0] and len(exported()) == 10


def test_what_a_short_list_lacks_is_asked_for(front, harvest, exported):
    harvest(front.url)
    front.withheld, front.says_so = set(NAMES[1:]), False
    assert harvest("--reconcile") == (0, 0, 0) and len(exported()) == 6


def test_identifiers_are_compared_weekly_where_tombstones_are_transient(repository, harvest):
    repository.deleted_record = "transient"
    harvest(repository.url)
    deleted = []
    for number, day in enumerate(["03", "07", "08", "14", "15"]):
        del repository.records[f"oai:test:{number}"]
        repository.now = f"2020-06-{day}T13:00:00Z"
        deleted.append(harvest()[2])
    assert deleted == [0, 0, 3, 0, 2]


@pytest.mark.parametrize(("low", "enough"), [("4", "5"), ("49.9%", "50%"), ("0", "100%")])
def test_too_many_deletions_are_refused_across_pages(repository, harvest, failing, exported, low, enough):
    harvest(repository.url)
    delete(repository, 0, 2, 4, 6)
    del repository.records["oai:test:9"]
    repository.records.update({f"oai:new:{number}": (LATER, "New") for number in range(10)})
    for added in (10, 0):  # The additions of the first run do not let the second pass.
        line = failing("--max-deletions", low, "--reconcile")
        assert (line["added"], line["deleted"], len(exported())) == (added, 0, 20)
        assert all(part in line["errors"][0] for part in ("delete 5 of", f"limit is {low}", "--max-deletions"))
    assert harvest("--max-deletions", enough, "--reconcile") == (0, 0, 5)
    assert harvest("--max-deletions", "0") == (0, 0, 0)


def test_refused_deletions_are_forgotten_when_the_site_is_repaired(repository, harvest, failing, exported):
    harvest(repository.url)
    whole = dict(repository.records)
    delete(repository, *range(10))
    failing("--max-deletions", "1")
    repository.records = whole
    assert harvest() == (0, 0, 0) and len(exported()) == 10


def test_a_record_that_comes_back_later_in_the_list_stays(repository, harvest, exported):
    harvest(repository.url)
    delete(repository, 0, 1)
    repository.records["oai:test:9"] = (LATER, "Changed")
    back = repository._record("oai:test:9").replace("oai:test:9", "oai:test:0")
    repository.fail_on_page(2, lambda body: body.replace("<ListRecords>", f"<ListRecords>{back}"))
    assert harvest("--max-deletions", "1") == (0, 2, 1) and "oai:test:0" in exported()


def test_the_limit_holds_across_sets_and_archives(make_site, host, harvest, failing, exported, tmp_path):
    site = make_site(["a.txt", "b.txt", "c.html", "d.html"])
    entries = "".join(
        f'[[sources]]\nurl = "{url}/modoai"\nsets = "mime:text:{kind}"\nformats = "oai_dc"\n'
        for url in [host(site)]
        for kind in ("plain", "html")
    )
    (tmp_path / "c.toml").write_text(f"max_deletions = 1\n{entries}")
    flags = ["--config", tmp_path / "c.toml", "--mirror", tmp_path / "m", "--bag", tmp_path / "b"]
    harvest(*flags)
    (site.root / "a.txt").unlink()
    (site.root / "c.html").unlink()
    assert "delete 2 of" in failing(*flags)["errors"][0]
    assert len(exported()) == 4 and files(tmp_path / "m") == files(tmp_path / "b") == ["a.txt", "b.txt"]
    assert harvest(*flags, "--max-deletions", "2") == (0, 0, 2)
    assert len(exported()) == 2 and files(tmp_path / "m") == files(tmp_path / "b") == ["b.txt"]


def test_a_percentage_holds_for_an_archive_of_a_small_part(make_site, host, harvest, failing, tmp_path):
    site = make_site(["a.txt", *(f"{number}.html" for number in range(9))])
    harvest(f"{host(site)}/modoai")
    flags = ["--set", "mime:text:plain", "--mirror", tmp_path / "m", "--max-deletions", "50%"]
    harvest(*flags)
    (site.root / "a.txt").unlink()
    assert "1 of its 1 records in an archive" in failing(*flags)["errors"][0]


@pytest.mark.parametrize("then", [["--max-deletions", "5"], []])
def test_deletions_are_counted_across_a_kill(repository, harvest, failing, exported, store, then):
    harvest(repository.url)
    delete(repository, *range(6))
    reached, killed = threading.Event(), threading.Event()
    repository.fail_on_page(3, lambda body: (reached.set(), killed.wait(30), body)[2], times=1)
    with subprocess.Popen([*MODOAI, "harvest", "--store", store, "--max-deletions", "5"]) as process:
        assert reached.wait(30)
        process.kill()
    killed.set()
    assert len(exported()) == 10
    repository.requests.clear()
    if then:
        assert "delete 6 of" in failing(*then)["errors"][0] and len(exported()) == 10
    else:
        assert harvest() == (0, 0, 6)
    assert not repository.lists


def test_a_list_that_breaks_off_deletes_nothing_under_a_limit(repository, harvest, failing, exported):
    harvest(repository.url)
    delete(repository, *range(6))
    repository.fail_on_page(2, lambda body: Response("", 403))
    failing("--max-deletions", "5")
    assert len(exported()) == 10


@pytest.mark.parametrize("limit", ["-1", "1.5", "101%", "%", "many", "true"])
def test_a_limit_that_makes_no_sense_is_wrong_usage(modoai, store, tmp_path, limit):
    value = limit if limit in ("-1", "1.5", "true") else f'"{limit}"'
    (tmp_path / "c.toml").write_text(f"max_deletions = {value}")
    for flags in ([f"--max-deletions={limit}"], ["--config", tmp_path / "c.toml"]):
        outcome = modoai("harvest", "http://127.0.0.1:9/", "--store", store, *flags)
        assert outcome.status == 2 and "percentage" in outcome.err
