"""The binary Office formats. The samples were written for these tests, and saved by LibreOffice 7.4."""

import gzip
from pathlib import Path

import pytest

from modoai.extractors import builtin
from modoai.extractors.document import Unreadable
from modoai.provider.content import extraction
from tests.support.documents import about, docx, paragraph, read, words_in

SCRIPTS = "Brücke Москва 東京都 مرحبا Ελλάδα 𠮷野"


def sample(kind):
    return gzip.decompress((Path(__file__).parent / f"samples/tides.{kind}.gz").read_bytes())


@pytest.mark.parametrize(
    ("kind", "more"), [("doc", "c1 c2\nfootnotetext"), ("xls", "42 2020-02-03"), ("ppt", "second")]
)
def test_text_and_properties_are_right_in_any_script(kind, more):
    document = read(f"a.{kind}", sample(kind))
    text = "\n".join(section.text for section in document.sections)
    assert SCRIPTS in text and text.endswith(more)
    assert about(document) == ("Приливы 潮", ("Jürgen Müller",), "", ("sea",), "", "2019-04-05")


def test_a_word_file_has_a_section_for_each_heading():
    assert [section.heading for section in read("a.doc", sample("doc")).sections] == ["Head"]


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.doc", r"{\rtf1 high tide}"),
        ("a.doc", docx(paragraph("high tide"))),
        ("a.xls", "<table><tr><td>high<td>tide</table>"),
        ("a.xls", "high\ttide"),
    ],
    ids=["rtf", "docx", "html", "text"],
)
def test_another_format_under_such_a_name_is_read_as_what_it_is(name, content):
    assert words_in(name, content) == "high tide"


@pytest.mark.parametrize("kind", ["doc", "xls", "ppt"])
def test_a_damaged_file_says_so(kind):
    with pytest.raises(Unreadable, match="damaged"):
        read(f"a.{kind}", sample(kind)[:700])


def test_files_are_sent_again_only_once_the_extra_is_installed(make_site, monkeypatch, caplog):
    monkeypatch.setattr(extraction, "EXTRACTORS", ())
    site = make_site({"a.doc": sample("doc")})
    site.changes()

    monkeypatch.setattr(builtin, "find_spec", lambda library: None)
    monkeypatch.setattr(extraction, "EXTRACTORS", (builtin._old_office("doc", "application/msword"),))
    site.restart()
    assert site.changes() == {}
    assert site.record("/a.doc", "tf_basic").terms == {}
    assert caplog.text.count("pip install 'modoai[office]'") == 1

    monkeypatch.setattr(extraction, "EXTRACTORS", builtin.EXTRACTORS)
    site.restart()
    assert site.changes() == {"/a.doc": True}
    assert "москва" in site.record("/a.doc", "tf_basic").terms
