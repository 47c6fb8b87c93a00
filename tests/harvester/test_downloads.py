"""A file that is fetched by reference is archived with its real bytes, or fails within its limits."""

import gzip
import hashlib
import socket
import threading
import time
import zlib
from itertools import repeat

import pytest
from warcio.archiveiterator import ArchiveIterator
from werkzeug import Response

from modoai import Client
from modoai.errors import HarvestError
from modoai.protocol import compression
from modoai.protocol.namespaces import DIDL, FIXITY
from tests.support.repository import Repository

TEXT = b"High water at noon. " * 50
PACKED = gzip.compress(TEXT)
TRANSFERS = {
    "gzip": ("a.txt", TEXT, "gzip", PACKED),
    "deflate": ("a.txt", TEXT, "deflate", zlib.compress(TEXT)),
    "zstd": ("a.txt", TEXT, "zstd", compression.pack(TEXT, "zstd")),
    "twice": ("a.txt", TEXT, "gzip, gzip", gzip.compress(PACKED)),
    "twice, declared once": ("a.txt", TEXT, "gzip", gzip.compress(PACKED)),
    "longer than the file": ("a.txt", b"x", "gzip", gzip.compress(b"x")),
    "only declared": ("a.txt", TEXT, "gzip", TEXT),
    "a gzip file": ("a.gz", PACKED, "identity", PACKED),
    "a gzip file called a coding": ("a.tgz", PACKED, "x-gzip", PACKED),
    "a gzip file in gzip": ("a.tar.gz", PACKED, "gzip", gzip.compress(PACKED)),
}


class Files(Repository):
    """Lists a package for each file, and serves the files. Each is a name, its stated bytes or None, and a response."""

    def __init__(self, *files, attributes=""):
        super().__init__(0, page=100)
        self.files, self.attributes = {name: rest for name, *rest in files}, attributes
        self.records = dict.fromkeys(self.files, ("2020-01-01T00:00:00Z", ""))

    def __call__(self, environ, start_response):
        self.url = f"http://{environ['HTTP_HOST']}"
        if file := self.files.get(environ["PATH_INFO"][1:]):
            return file[1](environ, start_response)
        return super().__call__(environ, start_response)

    def _record(self, key):
        stated, fixity = self.files[key][0], ""
        if stated is not None:
            facts = f"<size>{len(stated)}</size><digest>{hashlib.sha256(stated).hexdigest()}</digest>"
            fixity = f'<Descriptor><fixity xmlns="{FIXITY.namespace}">{facts}</fixity></Descriptor>'
        mime = "text/plain" if key.endswith(".txt") else "application/octet-stream"
        resource = f'<Resource mimeType="{mime}" ref="{self.url}/{key}" {self.attributes}/>'
        package = f'<DIDL xmlns="{DIDL.namespace}"><Item><Component>{fixity}{resource}</Component></Item></DIDL>'
        return f"<record>{self._header(key)}<metadata>{package}</metadata></record>"


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


def coded(body, coding="gzip"):
    return Response(body, headers={"Content-Encoding": coding})


@pytest.mark.parametrize("has_digest", [True, False])
def test_every_archive_holds_the_real_bytes(host, harvest, tmp_path, has_digest):
    files, expected = [], {}
    for number, (name, real, coding, sent) in enumerate(TRANSFERS.values()):
        files.append((f"{number}{name}", real if has_digest else None, coded(sent, coding)))
        expected[f"{number}{name}"] = real
    harvest(host(Files(*files)), "--mirror", tmp_path / "m", "--bag", tmp_path / "b", "--warc", tmp_path / "w.warc")
    assert contents(tmp_path / "m") == contents(tmp_path / "b/data") == expected
    with (tmp_path / "w.warc").open("rb") as warc:
        payloads = [each.content_stream().read() for each in ArchiveIterator(warc) if each.rec_type == "response"]
    assert payloads == list(expected.values())


def test_a_resource_in_base64_with_no_content_is_a_reference(host, harvest, tmp_path):
    harvest(host(Files(("a.txt", None, Response(TEXT)), attributes='encoding="base64"')), "--mirror", tmp_path / "m")
    assert contents(tmp_path / "m") == {"a.txt": TEXT}


def drip():
    for _ in range(500):
        time.sleep(0.02)
        yield b"x"


def break_off():
    yield TEXT
    raise ConnectionError


@pytest.mark.parametrize(
    ("stated", "respond", "message"),
    [
        (None, lambda: Response(repeat(TEXT, 100_000)), "longer than max_bytes"),
        (TEXT, lambda: Response(repeat(TEXT, 100_000)), "more than the 1000 bytes"),
        (None, lambda: coded(gzip.compress(bytes(2_000_000))), "longer than max_bytes"),
        (TEXT, lambda: coded(gzip.compress(bytes(500_000))), "more than the 1000 bytes"),
        (None, lambda: coded(PACKED[:-9]), "cut short"),
        (None, lambda: coded(zlib.compress(TEXT)[:-9], "deflate"), "cut short"),
        (None, lambda: coded(compression.pack(TEXT, "zstd")[:-9], "zstd"), "cut short"),
        (None, lambda: coded(TEXT, "compress"), "cannot be read"),
        (None, lambda: Response(break_off()), "connection broke"),
        (None, lambda: Response(drip()), "too slowly"),
    ],
)
def test_a_bad_download_fails_alone(host, modoai, store, tmp_path, stated, respond, message):
    url = host(Files(("bad", stated, lambda *request: respond()(*request)), ("good", TEXT, Response(TEXT))))
    config, timeout = tmp_path / "sources.toml", 0.3 if message == "too slowly" else 60
    config.write_text(f'max_bytes = 1000000\nretry_for = 0\ntimeout = {timeout}\n[[sources]]\nurl = "{url}"')
    outcome = modoai("harvest", "--config", config, "--store", store, "--mirror", tmp_path / "m")
    assert outcome.status == 1 and "bad is not archived" in outcome.err and message in outcome.err
    assert contents(tmp_path / "m") == {"good": TEXT}


def test_a_stated_size_allows_more_than_max_bytes(host, harvest, tmp_path):
    url, config = host(Files(("big", TEXT * 100, Response(TEXT * 100)))), tmp_path / "sources.toml"
    config.write_text(f'max_bytes = 10000\n[[sources]]\nurl = "{url}"')
    assert harvest("--config", config, "--mirror", tmp_path / "m") == (1, 0, 0)


def test_headers_that_never_end_are_cut_off(monkeypatch):
    def answer(server):
        with server.accept()[0] as link, pytest.raises(ConnectionError):
            link.sendall(b"HTTP/1.1 200 OK\r\nX-Slow: ")
            for byte in drip():
                link.sendall(byte)

    monkeypatch.setattr("modoai.harvester.http.connection.PAGE_TIMEOUTS", 1)
    with socket.create_server(("127.0.0.1", 0)) as server:
        thread = threading.Thread(target=answer, args=[server])
        thread.start()
        with pytest.raises(HarvestError, match="too slowly"):
            Client(f"http://127.0.0.1:{server.getsockname()[1]}", timeout=0.5).identify()
        thread.join()
