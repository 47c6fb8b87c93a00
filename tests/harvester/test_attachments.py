"""Pages of DIDL records that come with their files attached."""

import hashlib
import io
import os

import pytest
from werkzeug import Request, Response

from modoai.protocol import attachments
from modoai.protocol.attachments import MEDIA_TYPE
from tests.support.site import tree

LIST = "/modoai?verb=ListRecords&metadataPrefix=oai_didl"
FILES = {"a.txt": b"tides", "copy.txt": b"tides", "empty": b"", "b.bin": os.urandom(900), "large.bin": bytes(2000)}


def members(body):
    stream, found = io.BytesIO(body), {}
    while line := stream.readline():
        name, size = line.decode().split()
        found[name] = stream.read(int(size))
    return found


def proxy(site, spoil=lambda body: body, paths=None):
    """Changes each page that has attachments."""

    @Request.application
    def app(request):
        request.environ.pop("HTTP_ACCEPT_ENCODING", None)
        if paths is not None:
            paths.append(request.path)
        response = Response.from_app(site.app, request.environ, buffered=True)
        if response.mimetype == MEDIA_TYPE:
            response.data = spoil(response.data)
        return response

    return app


@pytest.fixture
def site(make_site):
    return make_site(FILES, inline_limit=1000)


def test_each_small_file_is_attached_once_under_its_digest(site):
    found = members(site.get(LIST, headers={"Accept": MEDIA_TYPE}).data)
    xml = found.pop("response")
    assert found == {hashlib.sha256(each).hexdigest(): each for each in FILES.values() if len(each) <= 1000}
    assert (xml.count(b"<record>"), b"base64" in xml) == (len(FILES), False)


@pytest.mark.parametrize("accept", ["*/*", "application/*", "text/xml", f"{MEDIA_TYPE};q=0"])
def test_everybody_else_gets_base64(site, accept):
    response = site.get(LIST, headers={"Accept": accept})
    assert (response.mimetype, response.data.count(b'encoding="base64"')) == ("text/xml", 4)


def test_nothing_is_attached_that_the_caller_may_not_fetch(make_site):
    files = {
        "open.txt": "open",
        ".env": "x",
        "closed/.htaccess": "Require all denied",
        "closed/a.txt": "y",
        "i.txt": "z",
    }
    site = make_site(files, index_only=["i.txt"])
    found = members(site.get(LIST, headers={"Accept": MEDIA_TYPE}).data)
    assert [content for name, content in found.items() if name != "response"] == [b"open"]


def test_only_a_large_file_needs_a_request_of_its_own(site, host, harvest, tmp_path):
    paths = []
    harvest(f"{host(proxy(site, paths=paths))}/modoai", "--mirror", tmp_path / "m")
    assert (tree(next((tmp_path / "m").iterdir())), set(paths)) == (tree(site.root), {"/modoai", "/large.bin"})


SPOILERS = {
    "other bytes": lambda body: body.replace(b"tides", b"sides"),
    "no files": lambda body: attachments.write(members(body)["response"], {}),
}


@pytest.mark.parametrize("spoiler", SPOILERS)
def test_a_damaged_attachment_is_fetched_in_another_way(site, host, harvest, tmp_path, spoiler):
    harvest(f"{host(proxy(site, SPOILERS[spoiler]))}/modoai", "--mirror", tmp_path / "m")
    assert tree(next((tmp_path / "m").iterdir())) == tree(site.root)


@pytest.mark.parametrize("spoil", [lambda body: body[:-3], lambda body: body + b"junk", lambda body: b""])
def test_a_page_that_cannot_be_read_fails_the_harvest(site, host, modoai, store, tmp_path, spoil):
    (config := tmp_path / "sources.toml").write_text("retry_for = 0")
    url = f"{host(proxy(site, spoil))}/modoai"
    outcome = modoai("harvest", url, "--store", store, "--mirror", tmp_path / "m", "--config", config)
    assert (outcome.status, "attached files is damaged" in outcome.err) == (1, True)


def test_a_small_max_bytes_gets_the_smaller_pages_without_attachments(make_site, host, harvest, tmp_path):
    site = make_site({f"{number}.bin": os.urandom(20_000) for number in range(8)}, page_bytes=40_000)
    (config := tmp_path / "sources.toml").write_text("max_bytes = 50000")
    assert harvest(f"{host(site)}/modoai", "--mirror", tmp_path / "m", "--config", config) == (8, 0, 0)
