"""The contract that every engine keeps."""

import pytest

from modoai.search import engines
from modoai.search.engine import Document, Removal
from modoai.search.query import EVERYTHING, Boolean, Facet, Phrase, Word


def document(key, counts, title="", **facets):
    return Document(key, counts, [("title", title.split())], facets, {"identifier": key, "title": f"<{title}é>"})


DOCUMENTS = [
    document("a", {"tide": 5, "moon": 1}, "spring tide", source="one", year="2020"),
    document("b", {"tide": 1, "bird": 5}, "tide spring", source="one"),
    document("c", {"bird": 1, "tidal": 1, "日本": 4}, source="http://two/ x", year="2020"),
]


@pytest.fixture(params=engines.NAMES)
def reopen(request, tmp_path):
    return lambda: engines.open_engine(request.param, tmp_path)


@pytest.fixture
def engine(reopen):
    engine = reopen()
    engine.apply(DOCUMENTS)
    return engine


def keys(engine, query):
    return "".join(hit.key for hit in engine.match(query, 10).hits)


def test_an_empty_index_answers_everything(reopen):
    engine = reopen()
    engine.apply([])
    assert (engine.match(Word("x"), 5), engine.totals(), engine.frequencies(["x"])) == (([], 0), (0, 0, 0), {"x": 0})
    assert (engine.facet_counts(EVERYTHING, "year"), engine.words_with_prefix("", 5)) == ({}, [])


def test_counts_rarity_and_weights_decide_the_order(engine):
    assert (keys(engine, Word("tide")), keys(engine, Word("bird")), keys(engine, Word("日本"))) == ("ab", "bc", "c")
    assert keys(engine, Boolean(should=(Word("moon"), Word("bird", 0.01))))[0] == "a"
    assert keys(engine, Boolean(should=(Word("moon", 0.01), Word("bird"))))[0] == "b"


def test_a_hit_has_its_fields_and_the_total_ignores_the_limit(engine):
    (hit,), total = engine.match(Word("tide"), 1)
    assert (total, hit.display, hit.counts) == (2, DOCUMENTS[0].display, DOCUMENTS[0].counts) and hit.score > 0


@pytest.mark.parametrize(
    ("query", "expected"),
    [
        (EVERYTHING, "abc"),
        (Boolean(must=(Word("tide"), Word("bird"))), "b"),
        (Boolean(must=(Word("tide"),), should=(Word("tidal"),)), "ab"),
        (Boolean(should=(Word("moon"), Word("tidal"), Word("absent"))), "ac"),
        (Boolean(should=(Word("tide"),), must_not=(Word("moon"),)), "b"),
        (Boolean(must_not=(Word("tide"),)), "c"),
        (Boolean(must=(Word("bird"), Boolean(must_not=(Facet("source", "one"),)))), "c"),
        (Facet("source", "http://two/ x"), "c"),
        (Boolean(should=(Facet("year", "2020"), Facet("source", "one"), Facet("source", "none"))), "abc"),
        (Phrase("title", ("spring", "tide")), "a"),
        (Phrase("title", ("spring",)), "ab"),
        (Phrase("title", ("tide", "moon")), ""),
        (Phrase("title", ("tide", "tide")), ""),
    ],
)
def test_a_query_tree_matches_what_it_says(engine, query, expected):
    assert "".join(sorted(keys(engine, query))) == expected


def test_a_facet_selects_without_scoring(engine):
    plain, selected = (
        engine.match(Word("moon"), 1),
        engine.match(Boolean(must=(Word("moon"), Facet("year", "2020"))), 1),
    )
    assert selected.hits[0].score == pytest.approx(plain.hits[0].score)


def test_statistics(engine):
    assert engine.facet_counts(EVERYTHING, "source") == {"one": 2, "http://two/ x": 1}
    assert engine.facet_counts(Word("tide"), "year") == {"2020": 1}
    assert engine.frequencies(["tide", "moon", "absent"]) == {"tide": 2, "moon": 1, "absent": 0}
    assert (engine.words_with_prefix("tid", 5), engine.words_with_prefix("tid", 1)) == (
        [("tide", 2), ("tidal", 1)],
        [("tide", 2)],
    )
    assert engine.totals() == (3, 18, 7)


def test_replacing_and_removing_last_and_can_be_repeated(engine, reopen):
    for _ in range(2):
        engine.apply([document("a", {"bird": 1}, source="three"), Removal("c"), Removal("never there")])
    engine = reopen()
    assert (keys(engine, Word("moon")), sorted(keys(engine, Word("bird"))), engine.totals()) == (
        "",
        ["a", "b"],
        (2, 7, 3),
    )
    assert engine.frequencies(["moon", "bird"]) == {"moon": 0, "bird": 2}
    assert engine.words_with_prefix("tid", 5) == [("tide", 1)]
    assert engine.facet_counts(EVERYTHING, "source") == {"one": 1, "three": 1}


def test_a_batch_that_fails_changes_nothing(engine, reopen):
    def changes():
        yield Removal("a")
        raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        engine.apply(changes())
    engine.apply([])
    assert keys(reopen(), Word("moon")) == "a"
