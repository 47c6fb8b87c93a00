"""Conditional and range requests for the files that modoai serves itself."""

import email
import zipfile

import pytest

from modoai.provider.files.file import File

pytestmark = pytest.mark.on_both_interfaces

TEXT = "0123456789"
EARLIER, MODIFIED = "Sat, 08 Sep 2001 01:46:40 GMT", "Sun, 09 Sep 2001 01:46:40 GMT"


@pytest.fixture
def site(make_site):
    site = make_site()
    site.write("a.txt", TEXT, mtime=1_000_000_000)
    return site


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"If-Match": '"other"'}, 412),
        ({"If-Match": "W/TAG"}, 412),
        ({"If-Match": '"other", TAG'}, 206),
        ({"If-Match": "*"}, 206),
        ({"If-Match": '"other"', "Range": "bytes=99-"}, 412),
        ({"If-Match": '"other"', "If-None-Match": "TAG"}, 412),
        ({"If-Unmodified-Since": EARLIER}, 412),
        ({"If-Unmodified-Since": MODIFIED}, 206),
        ({"If-Unmodified-Since": "no date"}, 206),
        ({"If-Unmodified-Since": EARLIER, "If-Match": "TAG"}, 206),
        ({"If-None-Match": "W/TAG"}, 304),
        ({"If-None-Match": "*"}, 304),
        ({"If-Modified-Since": MODIFIED}, 304),
        ({"If-Modified-Since": MODIFIED, "If-None-Match": '"other"'}, 206),
        ({"If-Range": "TAG"}, 206),
        ({"If-Range": MODIFIED}, 206),
        ({"If-Range": "W/TAG"}, 200),
        ({"If-Range": EARLIER}, 200),
    ],
)
def test_preconditions_come_before_ranges(site, headers, status):
    tag = site.get("/a.txt").headers["ETag"]
    sent = {"Range": "bytes=2-4"} | {name: value.replace("TAG", tag) for name, value in headers.items()}
    assert site.get("/a.txt", headers=sent).status_code == status


@pytest.mark.parametrize(
    ("wanted", "sent", "text"),
    [
        ("bytes=-3", "bytes 7-9/10", "789"),
        ("bytes=-99", "bytes 0-9/10", TEXT),
        ("bytes=8-99", "bytes 8-9/10", "89"),
        ("bytes=50-60, 1-1", "bytes 1-1/10", "1"),
        ("bytes=2-5,0-3", "bytes 0-5/10", "012345"),
        ("bytes=5-2", None, TEXT),
        ("lines=1-2", None, TEXT),
        ("bytes=" + "9" * 5000 + "-", None, TEXT),
        ("bytes=" + "0-0," * 101, None, TEXT),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_range_is_cut_to_the_file_and_a_bad_one_is_ignored(site, wanted, sent, text):
    response = site.get("/a.txt", headers={"Range": wanted})
    assert (response.status_code, response.headers.get("Content-Range")) == (206 if sent else 200, sent)
    assert response.text == text


@pytest.mark.parametrize("wanted", ["bytes=10-", "bytes=-0", "bytes=20-30,40-"])
def test_ranges_that_all_miss_the_file_give_416(site, wanted):
    response = site.get("/a.txt", headers={"Range": wanted})
    assert (response.status_code, response.headers["Content-Range"]) == (416, "bytes */10")


@pytest.mark.parametrize("is_remote", [False, True])
def test_several_ranges_come_as_parts_in_their_order(site, is_remote):
    if is_remote:
        with zipfile.ZipFile(site.folder / "pages.zip", "w") as archive:
            archive.writestr("a.txt", TEXT)
        site.restart(root=f"zip://::{site.folder}/pages.zip")
    response = site.get("/a.txt", headers={"Range": "bytes=-2,0-1"})
    message = email.message_from_bytes(f"Content-Type: {response.content_type}\n\n".encode() + response.data)
    parts = [(part["Content-Range"], part.get_payload()) for part in message.get_payload()]
    assert (response.status_code, parts) == (206, [("bytes 8-9/10", "89"), ("bytes 0-1/10", "01")])


def test_the_end_of_a_large_file_is_reached_by_seeking(site, monkeypatch):
    with open(site.root / "large.txt", "wb") as file:
        file.seek(2**31)
        file.write(b"end")
    sizes, real_open = [], File.open

    def counting_open(file):
        stream = real_open(file)
        read = stream.read
        stream.read = lambda size: sizes.append(size) or read(size)
        return stream

    monkeypatch.setattr(File, "open", counting_open)
    assert (site.get("/large.txt", headers={"Range": "bytes=-3"}).text, sizes) == ("end", [3])
