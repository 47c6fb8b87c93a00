"""What a redeploy costs a harvester, and what a catalog in PostgreSQL costs the site."""

import os
import re
import statistics
import time
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import NamedTuple

import urllib3
from lxml import etree

from benchmarks import crawler, sites
from benchmarks.measure import Row, Work, faster, seconds, side_by_side, slower
from benchmarks.replicas import Replica
from modoai.provider.scan.refresher import STALE_SECONDS
from tests.support import postgres

ROUNDS, POLLS, MOST_STATEMENTS = 3, 9, 10
_LOGGED_STATEMENT = re.compile(r"\[(\d+)\] LOG:  (?:statement|execute [^:]+): (.*)")


class Redeploy(NamedTuple):
    edited: int
    sent: int
    is_exact: bool
    harvest_seconds: float
    crawl_seconds: float


def run(scratch: Path) -> Iterator[Row]:
    rounds = [redeploy(scratch / f"round{number}") for number in range(ROUNDS)]
    edited, sent = rounds[0].edited, max(each.sent for each in rounds)
    is_exact = all(each.is_exact for each in rounds)
    yield Row(f"A redeploy with {edited} files edited", f"{sent:,} records", "", "", "only those files", is_exact)
    ours = statistics.median(each.harvest_seconds for each in rounds)
    theirs = statistics.median(each.crawl_seconds for each in rounds)
    yield faster("`--mirror` after a redeploy with 1% edited", ours, "wget", theirs, 4)
    yield from compare_databases(scratch)


def redeploy(folder: Path) -> Redeploy:
    """Each round has a new catalog and a new server, so that nothing watches the site and hashes ahead of time."""
    site, state = sites.copy_of(sites.linux_doc(), folder / "site"), folder / "state"
    sites.run("scan", site, "--state", state)
    with sites.served(site, state) as (endpoint, _), crawler.nginx(site, folder) as home:
        mirror = partial(sites.run, "harvest", endpoint, "--store", folder / "store", "--mirror", folder / "mirror")
        urls = partial(sites.run, "harvest", endpoint, "--store", folder / "urls", "--urls")
        crawl = partial(crawler.wget, home, folder / "wget")
        for work in (mirror, crawl, urls):
            work()
        earlier = set(sites.contents(site).values())
        edited = sites.redeploy(site)
        time.sleep(STALE_SECONDS)  # If sweeps are slow, a list may be answered from a catalog of this age.
        harvest_seconds = seconds(mirror)
        os.sync()
        crawl_seconds = seconds(crawl)
        sent = urls().split()
    assert sites.mirror_equals_site(folder / "mirror", site, earlier)
    wanted = [f"{endpoint.removesuffix('modoai')}{file}" for file in edited]
    return Redeploy(len(edited), len(sent), sorted(sent) == sorted(wanted), harvest_seconds, crawl_seconds)


def compare_databases(scratch: Path) -> Iterator[Row]:
    (config := scratch / "modoai.toml").write_text('base_url = "http://site.example"\n')
    with ExitStack() as stack:
        database = stack.enter_context(postgres.running())
        states = {"sqlite": scratch / "state", "follower": database.url, "leader": database.url}
        servers = {}
        for name, state in states.items():  # The server that starts last is the one that scans.
            server = Replica(scratch / name, scratch / "log", "--state", state, "--config", config)
            sites.copy_of(sites.linux_doc(), server.site)
            sites.run("scan", server.site, "--state", state, "--config", config)
            stack.callback(server.stop)
            server.start()
            servers[name] = server
        endpoints = {name: server.endpoint for name, server in servers.items()}
        places = {"leader": "on the server that scans", "follower": "on another server"}

        for verb in ("ListIdentifiers", "ListRecords"):
            lists = [partial(full_list, endpoint, verb) for endpoint in endpoints.values()]
            assert {work() for work in lists} == {len(sites.files_in(sites.linux_doc()))}
            times = dict(zip(endpoints, side_by_side(*lists), strict=True))
            for name, place in places.items():
                yield slower(f"`{verb}` with PostgreSQL, {place}", times[name], "SQLite", times["sqlite"], 2)

        polls = {name: partial(poll, endpoint, response_date(endpoint)) for name, endpoint in endpoints.items()}
        times = dict(zip(polls, side_by_side(*polls.values(), rounds=21), strict=True))
        for name, place in places.items():
            yield slower(f"A poll with no change, {place}", times[name], "SQLite", times["sqlite"], None)
        watching = sum(server.watches_its_site() for server in servers.values())
        yield Row("Servers that skipped their sweeps", str(watching), "", "", "none", not watching)
        database.execute("ALTER SYSTEM SET log_statement = 'all'")
        database.execute("ALTER SYSTEM SET log_line_prefix = '[%p] '")
        database.execute("SELECT pg_reload_conf()")
        time.sleep(2)
        for name, place in places.items():
            counts = [statements_during(polls[name], database.folder / "log") for _ in range(POLLS)]
            count, spread = statistics.median(counts), f"from {min(counts)} to {max(counts)}"
            goal = f"≤ {MOST_STATEMENTS}", 0 < count <= MOST_STATEMENTS
            yield Row(f"The SQL of that poll, {place}", f"{count} statements", "", spread, *goal)


def ask(endpoint: str, **query: str) -> bytes:
    response = urllib3.request("GET", endpoint, fields=query, retries=False, timeout=60)
    assert response.status == 200, response.data
    return response.data


def full_list(endpoint: str, verb: str) -> int:
    page = ask(endpoint, verb=verb, metadataPrefix="oai_dc")
    records = page.count(b"<header")
    while token := sites.token_of(page):
        page = ask(endpoint, verb=verb, resumptionToken=token)
        records += page.count(b"<header")
    return records


def response_date(endpoint: str) -> str:
    page = ask(endpoint, verb="ListIdentifiers", metadataPrefix="oai_dc")
    return etree.fromstring(page).findtext("{*}responseDate")


def poll(endpoint: str, since: str) -> None:
    assert b"noRecordsMatch" in ask(endpoint, verb="ListIdentifiers", metadataPrefix="oai_dc", **{"from": since})


def statements_during(work: Work, log: Path) -> int:
    """Counts the statements of all servers that PostgreSQL logs, apart from those of the heartbeats' connections."""
    start = len(log.read_text())
    work()
    time.sleep(0.5)  # The server that scans may still be at work after the response.
    text = log.read_text()
    heartbeats = {process for process, sql in _LOGGED_STATEMENT.findall(text) if "INSERT INTO servers" in sql}
    return sum(process not in heartbeats for process, _ in _LOGGED_STATEMENT.findall(text[start:]))
