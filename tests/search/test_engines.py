"""The contract that every engine keeps."""

from dataclasses import replace
from functools import partial

import pytest

from modoai.extractors.document import Section
from modoai.search import engines
from modoai.search.engine import DuplicateKeys, IndexDocument, Order, Removal
from modoai.search.query import ANYWHERE, EVERYTHING, Bonus, Boolean, Facet, Mask, Near, Phrase, Range, Token, Word
from tests.support.opensearch import needs_cluster


def document(key, words, *titles, date=0, **facets):
    return IndexDocument(
        key,
        words,
        [("title", title.split()) for title in titles],
        [("is", key)],
        {name: value.split("|") for name, value in facets.items()},
        {"date": date},
        DuplicateKeys(ord(key), 2**59, 3, 4),
        {"title": f"<{titles}é>"},
    )


DOCUMENTS = [
    document("a", {"tides": 5, "moon": 1}, "spring tides of the moon", source="one", year="2020", date=20200517),
    document("b", {"tide": 1, "bird": 5}, "tide spring", "moon", source="one", label="x|y z", date=19990000),
    document("c", {"bird": 1, "tidal": 1, "日本": 4}, source="http://two/ x", year="2020", label="x"),
]
ONE = Facet("source", "one")


def title(words):
    return Phrase("title", tuple(words.split(" ")))


@pytest.fixture(params=[*engines.NAMES, pytest.param("opensearch", marks=needs_cluster)])
def reopen(request, tmp_path):
    if request.param == "opensearch":
        return partial(engines.open_shared, request.getfixturevalue("cluster").new_index(), create=True)
    return partial(engines.open_engine, request.param, tmp_path)


@pytest.fixture
def engine(reopen):
    engine = reopen()
    engine.apply(map(engine.encode, DOCUMENTS))
    return engine


def keys(engine, query, *order):
    return "".join(hit.display["key"] for hit in engine.match(query, 10, *order).hits)


def test_an_empty_index_answers_everything(reopen):
    engine = reopen()
    engine.apply([])
    assert (engine.match(Word("x"), 5), engine.totals(EVERYTHING)) == (([], 0), (0, 0, 0))
    assert (engine.frequencies(["x"], EVERYTHING), engine.facet_counts(EVERYTHING, ["year"])) == (
        {"x": 0},
        {"year": {}},
    )
    assert engine.words_with_prefix(ANYWHERE, "", 5, EVERYTHING) == []


def test_counts_rarity_and_weights_decide_the_order(engine):
    assert (keys(engine, Word("tide")), keys(engine, Word("bird")), keys(engine, Word("日本"))) == ("ab", "bc", "c")
    assert keys(engine, Boolean(should=(Word("moon"), Word("bird", 0.01))))[0] == "a"
    assert keys(engine, Boolean(should=(Word("moon", 0.01), Word("bird"))))[0] == "b"


def test_a_hit_has_its_fields_and_the_total_ignores_the_limit(engine):
    (hit,), total = engine.match(Word("tide"), 1)
    assert (total, hit.display, hit.duplicate_keys) == (
        2,
        {"language": "", **DOCUMENTS[0].display, "key": "a"},
        DOCUMENTS[0].duplicate_keys,
    )
    assert (hit.words, hit.counts) == ({"tides": 5, "moon": 1}, {"tide": 5, "moon": 1}) and hit.score > 0
    assert engine.match(Word("tide"), 0) == ([], 2)


def test_hits_can_come_by_date(engine):
    assert (keys(engine, EVERYTHING, Order("date")), keys(engine, ONE, Order("date", False))) == ("abc", "ba")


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
        (Facet("label", "y z"), "b"),
        (title("spring tide"), "a"),
        (title("spring"), "ab"),
        (title("tide moon"), ""),
        (title("tide =of =the moon"), "a"),
        (title("spring moon"), ""),
        (title("tide tide"), ""),
        (Near(title("spring"), title("moon"), 3), "a"),
        (Near(title("spring tide"), title("moon"), 2), "a"),
        (Boolean(should=tuple(Near(title("spring"), title("moon"), gap) for gap in (0, 1, 2, 4, 20))), ""),
        (Near(title("moon"), title("spring"), 3), ""),
        (Token(ANYWHERE, "tides"), "a"),
        (Token("title", "the"), "a"),
        (Token("is", "c"), "c"),
        (Mask(ANYWHERE, "tid??"), "ac"),
        (Mask(ANYWHERE, "*d"), "bc"),
        (Mask(ANYWHERE, "?本"), "c"),
        (Mask("title", "t*s"), "a"),
        (Range("date"), "ab"),
        (Range("date", 19990000, 20200516), "b"),
    ],
)
def test_a_query_tree_matches_what_it_says(engine, query, expected):
    assert "".join(sorted(keys(engine, query))) == expected


def test_a_facet_selects_without_scoring(engine):
    plain, selected = (
        engine.match(Word("moon"), 1),
        engine.match(
            Boolean(must=(Word("moon"), Facet("year", "2020"), title("spring"), Range("date"), Mask(ANYWHERE, "t*"))), 1
        ),
    )
    assert selected.hits[0].score == pytest.approx(plain.hits[0].score)


def test_a_bonus_adds_its_weight(engine):
    plain = {hit.display["key"]: hit.score for hit in engine.match(Word("tide"), 2).hits}
    query = Boolean((Word("tide"),), (Bonus(title("tide spring"), 7.5), Bonus(Token("is", "c"), 9)))
    scores = {hit.display["key"]: hit.score for hit in engine.match(query, 9).hits}
    assert scores == pytest.approx({"a": plain["a"], "b": plain["b"] + 7.5})


def test_names_and_sections_are_kept_as_they_are(engine):
    sections = [Section("a\nb é", "Über", 1, "top"), Section("c", page=2)]
    engine.apply([engine.encode(replace(document("d", {"os.path": 2, "osxpath": 1, "c++": 1}), sections=sections))])
    (hit,) = engine.match(Boolean((Word("os.path"), Mask(ANYWHERE, "c+*"))), 9).hits
    assert hit.sections == "\x1etop\x1fÜber\x1fa\nb é\x1epage=2\x1f\x1fc"
    assert engine.words_with_prefix(ANYWHERE, "os.", 5, EVERYTHING) == [("os.path", 1)]
    assert engine.match(Word("moon"), 1).hits[0].sections == ""


def test_the_numbers_of_all_matches_come_as_columns(engine):
    rows = zip(*engine.numbers(Word("tide"), ["id", "date"], 10), strict=True)
    assert dict(rows) == {each.duplicate_keys.id: each.ranges["date"] for each in DOCUMENTS[:2]}
    assert [len(engine.numbers(query, ["id"], 2)[0]) for query in (EVERYTHING, Word("absent"))] == [2, 0]


def test_statistics(engine):
    counts = engine.facet_counts(EVERYTHING, ["source", "label"])
    assert counts == {"source": {"one": 2, "http://two/ x": 1}, "label": {"x": 2, "y z": 1}}
    assert engine.facet_counts(Word("tide"), ["year"]) == {"year": {"2020": 1}}
    assert engine.frequencies(["tide", "moon", "absent"], EVERYTHING) == {"tide": 2, "moon": 1, "absent": 0}
    assert sorted(engine.words_with_prefix(ANYWHERE, "tid", 5, EVERYTHING)) == [("tidal", 1), ("tide", 1), ("tides", 1)]
    assert engine.words_with_prefix(ANYWHERE, "", 1, EVERYTHING) == [("bird", 2)]
    assert engine.totals(EVERYTHING) == (3, 18, 7)


def test_statistics_keep_within_their_bounds(engine):
    assert (engine.totals(ONE), engine.frequencies(["bird", "tidal"], ONE)) == ((2, 12, 4), {"bird": 1, "tidal": 0})
    assert sorted(engine.words_with_prefix(ANYWHERE, "tid", 5, ONE)) == [("tide", 1), ("tides", 1)]


def test_replacing_and_removing_last_and_can_be_repeated(engine, reopen):
    for _ in range(2):
        engine.apply([engine.encode(document("a", {"bird": 1}, source="three")), Removal("c"), Removal("never there")])
    engine = reopen()
    assert (keys(engine, Word("moon")), sorted(keys(engine, Word("bird")))) == ("", ["a", "b"])
    assert engine.totals(EVERYTHING) == (2, 7, 3)
    assert engine.frequencies(["moon", "bird"], EVERYTHING) == {"moon": 0, "bird": 2}
    assert engine.words_with_prefix(ANYWHERE, "tid", 5, EVERYTHING) == [("tide", 1)]
    assert engine.facet_counts(EVERYTHING, ["source"]) == {"source": {"one": 1, "three": 1}}


def test_a_batch_that_fails_changes_nothing(engine, reopen):
    def changes():
        yield Removal("a")
        raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        engine.apply(changes())
    engine.apply([])
    assert keys(reopen(), Word("moon")) == "a"
