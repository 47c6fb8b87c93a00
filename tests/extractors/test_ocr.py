"""Scanned PDFs, with the real tesseract."""

import os
import subprocess
import time
from io import BytesIO
from pathlib import Path

import pypdfium2 as pdfium
import pytest

from tests.support import needs
from tests.support.documents import pdf


def scanned(*pages):
    """Returns a PDF with a picture of each text. A text in a list is a page that holds its text."""
    book, buffer = pdfium.PdfDocument.new(), BytesIO()
    for text in pages:
        page = pdfium.PdfDocument(pdf(text if isinstance(text, list) else [text]))
        if isinstance(text, str):
            picture = BytesIO()
            page[0].render(scale=3, crop=(0, 650, 300, 50)).to_pil().save(picture, "pdf", resolution=216)
            page = pdfium.PdfDocument(picture.getvalue())
        book.import_pages(page)
    book.save(buffer)
    return buffer.getvalue()


@pytest.fixture
def tesseract():
    return needs.program("tesseract", "tesseract-ocr")


@pytest.fixture
def before_reading(tesseract, tmp_path, monkeypatch):
    """Gives a function that sets a shell command to run each time before tesseract reads a page."""
    wrapper = tmp_path / "bin/tesseract"
    wrapper.parent.mkdir()
    monkeypatch.setenv("PATH", f"{wrapper.parent}:{os.environ['PATH']}")

    def set_command(command):
        wrapper.write_text(f'#!/bin/sh\nif [ "$1" = stdin ]; then {command}; fi\nexec {tesseract} "$@"\n')
        wrapper.chmod(0o755)

    return set_command


@pytest.mark.slow
def test_only_pages_without_text_are_read_and_each_only_once(make_site, before_reading, tmp_path):
    before_reading(f"echo >> {tmp_path}/runs")
    site = make_site({"a.pdf": scanned(["typed words"], "harbour wall", [])}, ocr=True)
    assert site.record("/a.pdf", "tf_basic").terms.keys() == {"typed", "words", "harbour", "wall"}
    sections = site.record("/a.pdf", "text").all("section")
    assert [(each.get("page"), "".join(each.itertext())) for each in sections] == [
        ("1", "typed words"),
        ("2", "harbour wall"),
    ]
    assert (tmp_path / "runs").read_text() == "\n"


LINES = ["The keeper of the lighthouse trims the wick every evening", "and winds the clock before the ships come in"]


def turned(degrees):
    picture = BytesIO()
    pdfium.PdfDocument(pdf(LINES))[0].render(scale=3, rotation=degrees).to_pil().save(picture, "pdf", resolution=216)
    return picture.getvalue()


def text_of(site, path):
    return " ".join(
        word for each in site.record(path, "text").all("section") for word in "".join(each.itertext()).split()
    )


@pytest.mark.slow
@pytest.mark.parametrize("degrees", [0, 90, 180, 270])
def test_a_turned_page_is_read(make_site, tesseract, degrees):
    assert text_of(make_site({"a.pdf": turned(degrees)}, ocr=True), "/a.pdf") == " ".join(LINES)


@pytest.mark.slow
def test_an_upright_page_needs_no_data_for_orientation(make_site, tesseract, tmp_path, monkeypatch):
    listing = subprocess.check_output([tesseract, "--list-langs"], text=True)
    (tmp_path / "eng.traineddata").symlink_to(Path(listing.split('"')[1], "eng.traineddata"))
    monkeypatch.setenv("TESSDATA_PREFIX", str(tmp_path))
    assert text_of(make_site({"a.pdf": turned(0)}, ocr=True), "/a.pdf") == " ".join(LINES)


@pytest.mark.slow
def test_turning_it_on_restamps_the_pdfs_alone(make_site, tesseract):
    site = make_site({"a.pdf": scanned("harbour"), "b.txt": "text"})
    site.changes()
    assert site.record("/a.pdf", "tf_basic").terms == {}
    site.restart(ocr="eng")
    assert site.changes() == {"/a.pdf": True}
    assert site.record("/a.pdf", "tf_basic").terms == {"harbour": 1}


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["sleep 60", "exit 1"])
def test_a_page_that_was_not_read_comes_later(make_site, before_reading, modoai, caplog, fault):
    before_reading(fault)
    site = make_site({"a.pdf": scanned(["typed"], "harbour")}, ocr=True, extract_timeout=2)
    site.changes()
    assert site.record("/a.pdf", "tf_basic").terms == {"typed": 1}
    assert "modoai scan" in caplog.text

    before_reading("sleep 2.5")
    (site.folder / "modoai.toml").write_text('root = "public"\nstate = "state"\nocr = ["eng"]\nextract_timeout = 2')
    outcome = modoai("scan", "--config", site.folder / "modoai.toml")
    assert outcome.status == 0 and outcome.out.endswith("read the text of 1\n")
    assert site.changes() == {"/a.pdf": True}
    assert site.record("/a.pdf", "tf_basic").terms == {"typed": 1, "harbour": 1}
    assert site.changes() == {}


@pytest.mark.slow
def test_a_page_that_always_fails_is_given_up(make_site, before_reading, caplog):
    before_reading("exit 1")
    site = make_site({"a.pdf": scanned(["typed"], "harbour")}, ocr=True)
    site.changes()
    for _ in range(3):
        assert site.record("/a.pdf", "tf_basic").terms == {"typed": 1}
        time.sleep(1)  # A change in the second of the last list would come twice.
        site.changes()
    assert site.record("/a.pdf", "tf_basic").terms == {"typed": 1}
    assert site.changes() == {}
    assert "OCR fails on it every time" in caplog.text


def test_a_missing_language_is_refused_at_the_start(make_site, tesseract):
    with pytest.raises(ValueError, match=r"ocr: tesseract lacks the language 'german', and has only: .*eng"):
        make_site(ocr="eng+german")


def test_a_missing_program_is_refused_at_the_start(make_site, monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(ValueError, match="ocr: tesseract is not installed"):
        make_site(ocr=True)
