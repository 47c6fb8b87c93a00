"""The next pages of a modoai repository are fetched while earlier ones are worked on."""

import threading
import time
from contextlib import closing

import pytest
from werkzeug.exceptions import Forbidden, InternalServerError, ServiceUnavailable

from modoai.harvester.archive.writer import ArchiveWriter
from modoai.harvester.errors import HarvestError
from modoai.harvester.http.options import Options
from modoai.harvester.oai import prefetch
from modoai.harvester.oai.last_seen import LastSeen
from modoai.harvester.oai.parser import ResponsePage
from modoai.harvester.oai.session import Session
from modoai.protocol import server
from tests.support.servers import eventually

FILES = [f"{number:02}.txt" for number in range(20)]


@pytest.fixture
def listed(make_site, host, monkeypatch, waits):
    """Gives a list with one record to a page, and the requests so far. `faults` has an answer for some, by number."""
    monkeypatch.setattr(server, "PAGE_SECONDS", 0)
    site, asked = make_site(FILES), []

    def start(faults=None):
        def app(environ, start_response):
            asked.append(environ["QUERY_STRING"])
            return (faults or {}).get(len(asked), site.app)(environ, start_response)

        session = Session(f"{host(app)}/modoai", Options())
        session.prefetches = True
        return session, session.pages("ListIdentifiers", {"metadataPrefix": "oai_dc"}), asked

    return start


def names(pages):
    return sorted(record.identifier.rpartition("/")[2] for page in pages for record in page.records)


def test_only_so_many_pages_are_fetched_and_none_after_closing(listed):
    session, pages, asked = listed()
    with closing(session):
        next(pages)
        assert eventually(lambda: len(asked) > prefetch.PAGES + 1)
        time.sleep(0.2)
    assert len(asked) == prefetch.PAGES + 2
    assert "modoai-download" not in [thread.name for thread in threading.enumerate()]


def test_a_page_that_fails_is_asked_for_again_and_no_other(listed):
    session, pages, asked = listed({5: InternalServerError()})
    with closing(session):
        assert names(pages) == FILES
    assert len(asked) == len(FILES) + 1 and asked[4] == asked[5]


def test_the_pages_before_a_refusal_are_handed_on(listed):
    (session, pages, _), received = listed({5: Forbidden()}), []
    with closing(session), pytest.raises(HarvestError, match="403"):
        received += pages
    assert len(received) == 4


def test_a_busy_site_is_read_to_the_end(listed, waits):
    session, pages, asked = listed(dict.fromkeys(range(2, 40, 2), ServiceUnavailable(retry_after=1)))
    with closing(session):
        assert names(pages) == FILES
    assert len(asked) == len(FILES) + 19 and len(waits) == 19


def test_a_mirror_asks_for_the_changes_while_it_looks_for_damage(make_site, host, harvest, tmp_path, monkeypatch):
    site, lists, had_asked = make_site(FILES), [], []

    def app(environ, start_response):
        if "ListRecords" in environ["QUERY_STRING"]:
            lists.append(environ["QUERY_STRING"])
        return site.app(environ, start_response)

    def damaged(writer):
        had_asked.append(bool(eventually(lambda: len(lists) == 2)))
        return []

    url = f"{host(app)}/modoai"
    harvest(url, "--mirror", tmp_path / "mirror")
    monkeypatch.setattr(ArchiveWriter, "damaged", damaged)
    harvest(url, "--mirror", tmp_path / "mirror")
    assert (had_asked, len(lists)) == ([True], 2)


def test_a_page_that_reports_a_restore_does_not_move_the_date_that_is_sent():
    last_seen = LastSeen("catalog", "2020-01-01T00:00:00Z")
    last_seen.note_received(ResponsePage("ListRecords", "2021-01-01T00:00:00Z", restored=True))
    assert last_seen.date == "2020-01-01T00:00:00Z"


def test_a_prefetched_list_that_is_not_wanted_is_dropped(listed):
    session, pages, _ = listed()
    with closing(session):
        session.prefetch("ListIdentifiers", {"metadataPrefix": "oai_dc", "from": "2999-01-01"})
        assert names(pages) == FILES
