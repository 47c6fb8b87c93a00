import subprocess
from functools import cache

import pytest
import sruthi
from hypothesis import given
from hypothesis import strategies as st
from lxml import etree

from modoai.search import engines
from tests.portal.test_portal import HOSTILE
from tests.support import needs
from tests.support.schemas import STANDARD, are_available


@cache
def schema(name):
    return etree.XMLSchema(file=STANDARD / name)


def ask(portal, operation="searchRetrieve", version="1.2", **parameters):
    parameters = {name.replace("_", "-"): value for name, value in parameters.items()}
    root = etree.fromstring(portal.get("/sru", operation=operation, version=version, **parameters).data)
    if version != "2.0" and are_available():
        schema("srw-types.xsd").assertValid(root)
    return root


def texts(root, name):
    return [each.text for each in root.iter(f"{{*}}{name}")]


def names(root):
    assert not texts(root, "uri")
    return [each.removeprefix("oai:test:") for each in texts(root, "identifier") if each.startswith("oai:")]


def diagnostic(root):
    return [int(uri.rpartition("/")[2]) for uri in texts(root, "uri")]


@pytest.fixture
def filled_portal(portal):
    portal.add()
    return portal


ANSWERS = {
    "tide": "harbour tides",
    "moon harbour": "tides",
    "tides not moon or birds": "birds harbour",
    "tides and (moon or birds)": "tides",
    "cql.allRecords = 1 not tides": "birds cars",
    'dc.title any "walls birds"': "birds harbour",
    'title all "moon spring"': "tides",
    'dc.title adj "moon spring"': "",
    'dc.title = "tides of the moon"': "tides",
    'dc.title adj "tides moon"': "",
    'dc.title adj "the moon"': "tides",
    'dc.title adj "the harbour"': "",
    'dc.title = "birds of"': "birds",
    'dc.title = "walls of"': "",
    'title = tides prox/ordered title = "of the moon"': "tides",
    'dc.title == "harbour  WALLS"': "harbour",
    "dc.title == harbour": "",
    'dc.creator exact "Ada Brook"': "birds tides",
    'dc.identifier == "oai:test:cars"': "cars",
    "dc.type = article": "cars tides",
    "dc.title = the": "birds cars tides",
    "comput*": "cars harbour",
    "dc.title = comput*": "cars",
    "computer?": "",
    "*OLOGY or m??n": "birds tides",
    "tides\\*": "harbour tides",
    "dc.date = 2020": "tides",
    "dc.date >= 2020-05-18": "birds",
    "dc.date > 2020": "birds",
    "dc.date < 2020": "harbour",
    "dc.date <= 2020-05": "harbour tides",
    "dc.date >= 1999-01-01": "birds harbour tides",
    "dc.date <> 2020": "birds harbour",
    'dc.date within "2000 2020"': "tides",
    "tides prox spring": "tides",
    "walls prox/ordered harbour": "",
    "dc.title = spring prox/distance=4/unit=word/ordered dc.title = moon": "tides",
    "dc.title = spring prox/distance<4 dc.title = moon": "",
    "building prox/distance<=4 tides": "harbour",
    '> x = "info:srw/cql-context-set/1/dc-v1.1" x.subject = ornithology': "birds",
}


@pytest.mark.parametrize("engine", engines.NAMES)
def test_cql_finds_what_it_says(portal, engine):
    portal.add(flags=("--engine", engine))
    assert {query: " ".join(sorted(names(ask(portal, query=query)))) for query in ANSWERS} == ANSWERS


def test_sorting(filled_portal):
    for order, expected in {
        "dc.title": "birds harbour tides cars",
        "dc.date/sort.descending": "birds tides harbour cars",
        "dc.creator dc.date/descending": "birds tides harbour cars",
        "dc.date/sort.missingOmit": "harbour tides birds",
        "dc.date/sort.missingValue=2000": "harbour cars tides birds",
    }.items():
        assert names(ask(filled_portal, query=f"cql.allRecords=1 sortby {order}")) == expected.split()
    assert names(ask(filled_portal, version="1.1", query="tides", sortKeys="title,dc,0")) == ["tides", "harbour"]


REFUSALS = {
    "tides and": 10,
    '"open': 10,
    "a" * 5000: 12,
    "(" * 500 + "a" + ")" * 500: 13,
    "a or " * 100 + "a": 38,
    " or ".join(["(tides prox moon)"] * 9): 38,
    f'dc.title any "{"*a* " * 17}"': 30,
    "dc.title =/ignoreAccents cafe*": 20,
    "bath.title = a": 15,
    '> dc = "urn:x" dc.title = a': 15,
    "dc.colour = a": 16,
    'title encloses "a"': 19,
    "title =/fuzzy a": 20,
    "title > a": 22,
    "a\\b": 26,
    '""': 27,
    "title == a*": 28,
    "*": 29,
    "^a": 31,
    'title adj "a* b"': 33,
    "date > May": 36,
    "date = 2020-13": 36,
    "a and/x b": 46,
    "x prox/distance>3 y": 40,
    "x prox/distance=99 y": 41,
    "x prox/unit=sentence y": 42,
    "(x or y) prox z": 48,
    "title = x prox subject = y": 18,
    "x sortby cql.serverChoice": 88,
    "x sortby title/locale=de": 80,
}


def test_what_is_not_supported_gets_its_diagnostic(filled_portal):
    assert {query: diagnostic(ask(filled_portal, query=query))[0] for query in REFUSALS} == REFUSALS
    for parameters, code in (
        *(({"operation": "update"}, 4), ({"version": "3"}, 5), ({"startRecord": "0"}, 6), ({"query": ""}, 7)),
        *(({"colour": "red"}, 8), ({"startRecord": "9"}, 61), ({"recordSchema": "marcxml"}, 66)),
        *(
            ({"recordPacking": "zip"}, 71),
            ({"recordXPath": "/"}, 72),
            ({"stylesheet": "a"}, 110),
            ({"x_database": "no"}, 235),
        ),
    ):
        assert diagnostic(ask(filled_portal, **{"query": "tides", **parameters})) == [code]


WORDS = [
    *'()"/=<>*?\\^',
    "==",
    "and",
    "not",
    "prox",
    "sortby",
    "adj",
    "any",
    "dc.date",
    "title",
    "tides",
    "the",
    "2020",
    "distance",
]


@given(st.lists(st.sampled_from(WORDS) | st.text(max_size=3), max_size=7))
def test_any_query_gets_a_valid_response(filled_portal, pieces):
    assert texts(ask(filled_portal, query=" ".join(pieces)), "numberOfRecords")
    assert ask(filled_portal, "scan", scanClause=" ".join(pieces)).tag.endswith("scanResponse")


def test_paging_and_packing(filled_portal):
    first = ask(filled_portal, query="cql.allRecords=1", maximumRecords=3)
    rest = ask(filled_portal, query="cql.allRecords=1", startRecord=texts(first, "nextRecordPosition")[0])
    assert len({*names(first), *names(rest)}) == 4 and not texts(rest, "nextRecordPosition")
    assert etree.fromstring(
        texts(ask(filled_portal, query="moon", recordPacking="string"), "recordData")[0]
    ).tag.endswith("dc")
    assert texts(ask(filled_portal, query="tides", maximumRecords=0), "numberOfRecords") == ["2"]


def test_version_2_needs_neither_version_nor_operation(filled_portal):
    root = etree.fromstring(filled_portal.get("/sru", query="tides -moon", queryType="searchTerms").data)
    assert etree.QName(root).namespace == "http://docs.oasis-open.org/ns/search-ws/sruResponse"
    assert (names(root), texts(root, "recordXMLEscaping")) == (["harbour"], ["xml"])


def test_explain_validates(filled_portal):
    (explain,) = ask(filled_portal, "explain").iter("{*}explain")
    etree.XMLSchema(file=needs.shared("outside/schemas/zeerex-2.0.xsd")).assertValid(explain)


def test_scan_lists_words_with_the_counts_that_a_search_gives(filled_portal):
    root = ask(filled_portal, "scan", scanClause="dc.title = coast", responsePosition=2, maximumTerms=3)
    assert texts(root, "value") == ["birds", "coast", "computing"]
    for position, expected in ((0, "harbour"), (1, "harbour")):
        assert (
            texts(ask(filled_portal, "scan", scanClause="title = d", responsePosition=position), "value")[0] == expected
        )
    root = ask(filled_portal, "scan", scanClause='""', maximumTerms=100)
    assert "tides" in texts(root, "value")
    for word, count in zip(texts(root, "value"), texts(root, "numberOfRecords"), strict=True):
        assert texts(ask(filled_portal, query=f'"{word}"'), "numberOfRecords") == [count]


def test_stop_words_can_be_searched(filled_portal):
    assert sorted(names(ask(filled_portal, query='title adj "of the"'))) == ["birds", "tides"]
    assert names(ask(filled_portal, query="title = and")) == ["cars"]


def test_the_extensions(filled_portal):
    needs.installed("/usr/share/wordnet/index.noun", "wordnet-base")
    filled_portal.add({"x": {"title": "More tides"}}, "Second")
    assert names(ask(filled_portal, query="tides", x_database="Second")) == ["x"]
    root = ask(filled_portal, query="harbuor or car", x_spell=3, x_thesaurus=1)
    assert {"harbour", "automobile"} <= set(texts(root, "word")) and texts(root, "didYouMean") == ["harbour car"]
    assert not texts(ask(filled_portal, query="harbuor", x_spell=0), "word")


def test_harvested_text_stays_text(portal):
    portal.add({"x": HOSTILE})
    assert texts(ask(portal, query="reef"), "description") == [HOSTILE["description"]]


def test_sruthi(filled_portal, host):
    url = host(filled_portal.app) + "/sru"
    for version in ("1.1", "1.2"):
        records = sruthi.searchretrieve(url, query="cql.allRecords=1", maximum_records=3, sru_version=version)
        assert records.count == len(list(records)) == 4
    assert "title" in sruthi.explain(url).index["dc"]


@pytest.mark.parametrize("mode", ["get 1.1", "post 1.2", "get 2.0"])
def test_yaz_client(filled_portal, host, mode):
    script = f"sru {mode}\nopen {host(filled_portal.app)}/sru\nquerytype cql\n"
    script += "find tides\nshow 1+2\nscan moon\nfind x.y=z\nexplain\n"
    out = subprocess.run([needs.program("yaz-client", "yaz")], input=script, capture_output=True, text=True).stdout
    assert all(
        each in out
        for each in ("Number of hits: 2", "Spring tides", "Harbour walls", "moon: 1", "diagnostic/1/15", "<explain")
    ), out


@pytest.mark.parametrize(
    ("older", "current"),
    [
        ("srw.serverChoice = tides", "cql.serverChoice = tides"),
        ("SRW.SERVERCHOICE scr tides", "tides"),
        ("serverChoice = tides", "tides"),
        ("srw.allRecords = 1", "cql.allRecords = 1"),
        ("dc.title srw.any/srw.stem tide", "dc.title any/stem tide"),
        ("spring prox/srw.distance=1 tides", "spring prox/distance=1 tides"),
        ('> x = "http://www.loc.gov/zing/cql/srw-indexes/v1.0/" x.serverChoice = tides', "tides"),
    ],
)
def test_the_older_names_of_cql_find_the_same(filled_portal, older, current):
    assert names(ask(filled_portal, query=older)) == names(ask(filled_portal, query=current)) != []


def test_an_accent_does_not_sort_a_title_last(portal):
    portal.add({"z": {"title": "Zebras"}, "e": {"title": "Études"}, "a": {"title": "ants"}})
    assert names(ask(portal, query="cql.allRecords=1 sortby dc.title")) == ["a", "e", "z"]
