"""The spider in examples/scrapy, run by Scrapy itself."""

import sqlite3
import subprocess
import sys
import threading
from contextlib import closing

import pytest
from werkzeug import Response

from tests.support.needs import PROJECT
from tests.support.servers import eventually

pytestmark = pytest.mark.slow


def test_the_spider_loses_nothing_after_a_crash_or_a_failed_download(make_site, host, harvest, store, tmp_path):
    site = make_site({"guide/index.html": "<title>Guide</title>", "a.txt": "a", "b.txt": "b"})
    database = tmp_path / "pages.sqlite"
    fetched, faults, crashed = [], {}, threading.Event()

    def app(environ, start_response):
        path = environ["PATH_INFO"]
        if "Scrapy" in environ.get("HTTP_USER_AGENT", "") and path != "/robots.txt":
            fetched.append(path)
            if faults.get(path) == "hang":
                crashed.wait(60)
            if path in faults:
                return Response(status=500)(environ, start_response)
        return site.app(environ, start_response)

    url = host(app)
    command = [sys.executable, "-m", "scrapy", "runspider", PROJECT / "examples/scrapy/changes_spider.py"]
    command += ["-a", f"store={store}", "-a", f"database={database}", "-s", "DOWNLOAD_DELAY=0"]

    def pages():
        with closing(sqlite3.connect(database)) as db:
            rows = db.execute("SELECT url, body FROM pages WHERE NOT is_due")
            return {address.removeprefix(url): body.decode() for address, body in rows}

    def crawl():
        fetched.clear()
        subprocess.run(command, cwd=tmp_path, check=True, timeout=60)
        return set(fetched)

    harvest(url)
    faults["/b.txt"] = "hang"
    with subprocess.Popen(command, cwd=tmp_path) as spider:
        try:
            eventually(lambda: "/b.txt" in fetched and len(pages()) == 2, 60)
        finally:
            spider.kill()
            crashed.set()

    faults["/b.txt"] = "fail"
    assert crawl() == {"/b.txt"} and "/b.txt" not in pages()

    faults.clear()
    site.write("guide/index.html", "<title>New guide</title>")
    (site.root / "a.txt").unlink()
    harvest(url)
    assert crawl() == {"/b.txt", "/guide/"}
    assert pages() == {"/guide/": "<title>New guide</title>", "/b.txt": "b"}
    assert crawl() == set()
