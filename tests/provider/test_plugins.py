import os
import signal
import sys
import time
from importlib.metadata import entry_points

import pytest
from lxml import etree

from modoai import ModOAI
from modoai.plugins import Document, Extractor, MetadataFormat, Program
from modoai.provider import options
from tests.support.servers import eventually

SHOUT = [sys.executable, "-c", "import sys; print('loud', open(sys.argv[1]).read())", "{}"]
NAMESPACE, SCHEMA = "urn:test:size", "http://localhost/size.xsd"


def size_format(write=None, **options):
    write = write or (lambda resource: f'<size xmlns="{NAMESPACE}">{len(resource.read())}</size>')
    return MetadataFormat("size", NAMESPACE, SCHEMA, write, **options)


def own_records(site):
    """Not validated, since a plug-in's schema is not at hand."""
    root = etree.fromstring(site.get("/modoai?verb=ListRecords&metadataPrefix=size").data)
    return {
        record.findtext("{*}header/{*}identifier").rpartition("/")[2]: record.find("{*}metadata")[0]
        for record in root.iter("{*}record")
    }


def test_an_extractor_is_chosen_by_type_or_url_before_the_built_in_ones(make_site):
    extractors = [
        Extractor(lambda content: Document("by url", title="Log", creators="Ann"), urls="/logs/*.txt"),
        Extractor(lambda content: "by type", types="application/post*"),
    ]
    site = make_site({"logs/a.txt": "x", "b.txt": "own", "c.ps": "x"}, extractors=extractors)
    assert set(site.record("/logs/a.txt", "tf_basic").terms) == {"log", "by", "url"}
    assert site.record("/logs/a.txt").texts("creator") == ["Ann"]
    assert (site.record("/b.txt", "tf_basic").terms, set(site.record("/c.ps", "tf_basic").terms)) == (
        {"own": 1},
        {"by", "type"},
    )


@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        (lambda: os.kill(os.getpid(), signal.SIGSEGV), "crashed"),
        (lambda: os._exit(3), "crashed"),
        (sys.exit, "crashed"),
        (lambda: time.sleep(60), "more than 0.5 seconds"),
        (lambda: bytearray(5_000_000_000), "MemoryError"),
    ],
)
def test_a_parser_that_dies_costs_one_files_words_and_one_log_line(make_site, caplog, fault, reason):
    extractor = Extractor(lambda content: fault() if content == b"bad" else content, types="text/plain")
    site = make_site({"a.txt": "bad", "b.txt": "good"}, extractors=[extractor], extract_timeout=0.5)
    for _ in range(2):
        (page,) = site.pages("ListRecords", "tf_basic")
        assert (len(page.headers), page.terms) == (2, {"good": 1})
    (line,) = caplog.messages
    assert "/a.txt" in line and reason in line


def test_a_program_gets_the_file_without_a_shell(make_site, tmp_path):
    by_stdin = Extractor(Program(["tr", "a-z", "n-za-m"]), urls="*.rot")
    name = "$(touch made); x.ps"
    site = make_site({name: "words", "a.rot": "uryyb"}, extractors=[by_stdin, Extractor(Program(SHOUT), urls="*.ps")])
    assert next(site.pages("ListRecords", "tf_basic")).terms == {"loud": 1, "words": 1, "hello": 1}


@pytest.mark.parametrize("limits", [(0.5, 20), (None, 0.5)])
def test_a_program_that_hangs_is_ended_with_its_children(make_site, tmp_path, caplog, limits):
    program = Program(["sh", "-c", f"sleep 60 & echo $! > {tmp_path}/child; wait"], timeout=limits[0])
    site = make_site(["a.ps"], extractors=[Extractor(program, urls="*.ps")], extract_timeout=limits[1])
    assert site.record("/a.ps", "tf_basic").terms == {} and "more than 0.5 seconds" in caplog.text
    command = f"/proc/{(tmp_path / 'child').read_text().strip()}/cwd"
    eventually(lambda: not os.path.exists(command))


def test_a_program_that_fails_has_its_complaint_logged(make_site, caplog):
    program = Program(["sh", "-c", "echo out of ink >&2; exit 4"])
    assert make_site(["a.ps"], extractors=[Extractor(program, urls="*.ps")]).paths("ListRecords") == {"/a.ps"}
    assert "status 4: out of ink" in caplog.text


def test_a_new_version_sends_just_the_records_that_it_covers(make_site):
    site = make_site(["a.txt", "b.ps", "c.png"], extractors=[Extractor(lambda content: "old", urls="*.ps")])
    site.changes("ListRecords", "tf_basic")
    site.restart(extractors=[Extractor(lambda content: "old", urls="*.ps")])
    assert site.changes() == {}
    site.restart(extractors=[Extractor(lambda content: "new", urls="*.ps", version="2")])
    assert (site.changes(), site.record("/b.ps", "tf_basic").terms) == ({"/b.ps": True}, {"new": 1})
    site.restart()
    assert (site.changes(), site.record("/b.ps", "tf_basic").terms) == ({"/b.ps": True}, {})


def test_a_format_is_offered_for_the_files_that_it_covers(make_site):
    site = make_site({"a.txt": "four", "b.png": "x"}, formats=[size_format(types="text/*")])
    assert {name: root.text for name, root in own_records(site).items()} == {"a.txt": "4"}
    assert site.record("/b.png", "size").error == "cannotDisseminateFormat"
    for name, offered in (("a.txt", True), ("b.png", False)):
        prefixes = site.ask("ListMetadataFormats", identifier=f"{site.base}/{name}").texts("metadataPrefix")
        assert ("size" in prefixes) == offered
    site.changes()
    site.restart(formats=[size_format(types="text/*", version="2")])
    assert site.changes() == {"/a.txt": True}


def test_a_format_never_gets_an_index_only_file(make_site):
    assert list(own_records(make_site(["a.txt", "b.txt"], formats=[size_format()], index_only="b.txt"))) == ["a.txt"]


def test_elements_with_no_namespace_stay_without_one(make_site):
    site = make_site(["a.txt"], formats=[size_format(lambda resource: f'<s:size xmlns:s="{NAMESPACE}"><n/></s:size>')])
    assert own_records(site)["a.txt"][0].tag == "n"


@pytest.mark.parametrize("bad", [lambda: 1 / 0, lambda: None, lambda: "<size", lambda: "<size/>"])
def test_a_format_that_fails_loses_only_that_record(make_site, caplog, bad):
    form = size_format(lambda resource: bad() if "bad" in resource.url else f'<size xmlns="{NAMESPACE}"/>')
    assert list(own_records(make_site(["bad.txt", "good.txt"], formats=[form]))) == ["good.txt"]
    assert "/bad.txt is left for later: its record in size" in caplog.text


def test_a_formats_program_runs_once_for_each_change(make_site, tmp_path):
    script = f"echo >> {tmp_path}/calls; echo \"<size xmlns='{NAMESPACE}'>$(wc -c)</size>\""
    site = make_site({"a.txt": "four"}, formats=[size_format(Program(["sh", "-c", script]))])
    assert [own_records(site)["a.txt"].text for _ in range(2)] == ["4", "4"]
    assert (tmp_path / "calls").read_text() == "\n"


def test_plug_ins_come_by_entry_point_and_a_broken_one_is_left_out(make_site, tmp_path, monkeypatch, caplog):
    (tmp_path / "shouting.py").write_text(
        "from modoai.plugins import Extractor\nPLUGIN = Extractor(lambda content: 'installed', urls='*.ps')"
    )
    (tmp_path / "shouting-1.dist-info").mkdir()
    (tmp_path / "shouting-1.dist-info/METADATA").write_text("Name: shouting\nVersion: 1")
    (tmp_path / "shouting-1.dist-info/entry_points.txt").write_text(
        "[modoai.extractors]\ngood = shouting:PLUGIN\nbroken = shouting:MISSING"
    )
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(options, "_entry_points", lambda group: entry_points(group=group))
    assert make_site(["a.ps"]).record("/a.ps", "tf_basic").terms == {"installed": 1}
    assert "the plug-in broken is left out" in caplog.text


def test_a_config_file_can_name_a_program(make_site, modoai):
    site = make_site(["a.ps"])
    (site.folder / "modoai.toml").write_text('root = "public"\n[[extractors]]\nurls = "*.ps"\ncommand = ["cat", "{}"]')
    assert "read the text of 1" in modoai("scan", "--config", site.folder / "modoai.toml").out


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Program("cat {}"), "a list of words"),
        (lambda: Program(["no-such-program"]), "not installed"),
        (lambda: ModOAI(None, ".", extractors=[Extractor(str)]), "needs types or urls"),
        (lambda: ModOAI(None, ".", extractors=[str]), "is not a modoai.plugins.Extractor"),
        (lambda: ModOAI(None, ".", formats=[MetadataFormat("oai_dc", NAMESPACE, SCHEMA, str)]), "is taken"),
    ],
)
def test_a_plug_in_that_cannot_work_is_refused_at_once(make, message):
    with pytest.raises(ValueError, match=message):
        make()
