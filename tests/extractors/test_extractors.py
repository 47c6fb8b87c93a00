import subprocess
import sys

import pytest

from modoai.extractors.document import Document, Unreadable
from tests.support.documents import about, extractor_for, pdf, picture, read, words_in


@pytest.mark.parametrize(
    ("mime_type", "module"),
    [
        ("application/xhtml+xml", "html"),
        ("application/atom+xml", "xml"),
        ("text/xml", "xml"),
        ("text/rtf", "rtf"),
        ("application/x-gzip", "gzipped"),
        ("application/vnd.ms-word.document.macroenabled.12", "docx"),
        ("application/vnd.ms-powerpoint.slideshow.macroenabled.12", "pptx"),
        ("application/vnd.openxmlformats-officedocument.spreadsheetml.template", "xlsx"),
        ("application/vnd.oasis.opendocument.text-template", "odf"),
    ],
)
def test_other_names_for_a_format_lead_to_its_extractor(mime_type, module):
    assert extractor_for(mime_type).version.split()[0] == module


@pytest.mark.parametrize("mime_type", ["text/css", "text/javascript", "image/heic", "application/vnd.visio"])
def test_other_types_are_not_read(mime_type):
    assert extractor_for(mime_type) is None


def printed_by(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split("\n")


def test_listing_the_extractors_loads_no_parser():
    loaded = printed_by("import sys, modoai.extractors.builtin; print(*sys.modules, sep='\\n')")
    assert {"pypdfium2", "PIL", "docutils", "markdown_it", "chardet", "striprtf"}.isdisjoint(loaded)


def test_installing_an_extra_changes_the_version():
    code = "from modoai.extractors.builtin import EXTRACTORS; print(*(e.version for e in EXTRACTORS), sep='\\n')"
    without = printed_by(f"import sys; sys.modules.update(PIL=None, docutils=None); {code}")
    assert set(without) - set(printed_by(code)) == {"image 1", "rst 1", "gzipped rst 1"}


def test_a_pdf_gives_its_pages_with_split_words_made_whole():
    assert words_in("a.pdf", pdf(["café by the har-", "bour", "wall"], [], ["end"])) == "café by the harbour wall end"


def test_a_pdf_gives_its_properties():
    info = "/Title(Tides)/Author(Ann; Bo)/Subject(Why)/Keywords(sea, moon)/CreationDate(D:20190405100000+02'00')"
    found = read("a.pdf", pdf(["text"], info=info, catalog="/Lang(en-GB)"))
    assert about(found) == ("Tides", ("Ann", "Bo"), "Why", ("sea", "moon"), "en-GB", "2019-04-05")


def test_a_pdf_without_text_keeps_its_title_but_no_placeholder():
    with pytest.raises(Unreadable, match="scanned") as refusal:
        read("a.pdf", pdf([], info="/Title(Tides)/Author(anonymous)"))
    assert refusal.value.known == Document(title="Tides")


def test_a_pdf_that_needs_a_password_is_told_from_a_damaged_one():
    lock = f"/Encrypt<</Filter/Standard/V 1/R 2/P -4/O<{'01' * 32}>/U<{'02' * 32}>>>/ID[<00><00>]"
    with pytest.raises(Unreadable, match="encrypted"):
        read("a.pdf", pdf(["text"], trailer=lock))
    with pytest.raises(Unreadable, match="damaged"):
        read("a.pdf", pdf(["text"])[:40])


@pytest.mark.parametrize("kind", ["jpeg", "png", "gif", "webp", "tiff", "bmp"])
def test_a_picture_gives_its_size(kind):
    assert read(f"a.{kind}", picture(kind)) == Document(extent="64 x 48 pixels")


@pytest.mark.parametrize("kind", ["jpeg", "png", "webp", "tiff"])
def test_exif_gives_a_title_and_turns_the_picture(kind):
    found = read(f"a.{kind}", picture(kind, tags={0x010E: "Marée".encode(), 0x013B: "Ann", 0x0112: 6}))
    assert found == Document(title="Marée", creators=("Ann",), extent="48 x 64 pixels")


def test_a_photo_gives_what_windows_wrote_and_not_where_it_was_taken():
    tags = {
        0x9C9B: "潮\0".encode("utf-16-le"),
        0x9C9E: "sea;moon".encode("utf-16-le"),
        0x010E: "OLYMPUS DIGITAL CAMERA ",
    }
    tags |= {0x8769: {0x9003: "2019:04:05 10:00:00"}, 0x8825: {1: "N", 2: (59.0, 54.0, 1.0)}}
    expected = Document(title="潮", subjects=("sea", "moon"), date="2019-04-05", extent="64 x 48 pixels")
    assert read("a.jpg", picture("jpeg", tags=tags)) == expected


def test_a_picture_too_large_to_decode_still_gives_its_size():
    assert read("a.ppm", b"P6 60000 50000 255 ").extent == "60000 x 50000 pixels"


def test_broken_exif_costs_only_the_title():
    assert read("a.png", picture("png", exif=b"Exif\0\0broken")) == Document(extent="64 x 48 pixels")


def test_a_damaged_picture_says_so():
    with pytest.raises(Unreadable, match="damaged"):
        read("a.png", picture("png")[:20])


def test_without_pillow_the_reason_names_the_extra(monkeypatch):
    content = picture("png")
    monkeypatch.setitem(sys.modules, "PIL.Image", None)
    with pytest.raises(Unreadable, match=r"pip install 'modoai\[images\]'"):
        read("a.png", content)
