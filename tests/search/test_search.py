import random
import shutil
from math import hypot, log

import pytest

from modoai.search import engines, ranking
from tests.support.repository import Repository

each_engine = pytest.mark.parametrize("engine", engines.NAMES)
each_model = pytest.mark.parametrize("model", ranking.MODELS)

FILES = {
    "barriers.html": "<title>Memory barriers</title>A barrier orders memory accesses.",
    "reef.txt": "The great barrier reef lies off the coast, and is long, warm and shallow.",
    "ram.txt": "Memory is cheap, and disks are cheaper still than they once were.",
    "café.txt": "Un café, 東京都の地図, Straße",
    "holiday-photo.png": "png",
}


@pytest.fixture
def endpoint(make_site, host):
    return host(make_site(FILES)) + "/modoai"


@each_engine
@each_model
def test_the_best_match_comes_first_and_not_every_word_must_occur(endpoint, harvest, found, engine, model):
    harvest(endpoint, "--engine", engine)
    first, *others = found("The MEMORY barriers!", "--model", model)
    assert (first, sorted(others)) == ("barriers.html", ["ram.txt", "reef.txt"])
    assert found("memory barriers", "--model", model, "--limit", 1) == ["barriers.html"]


def test_words_are_found_however_they_are_typed(endpoint, harvest, found):
    harvest(endpoint)
    for query in ("cafe", "CAFE\u0301", "京都", "strasse"):
        assert found(query) == ["caf%C3%A9.txt"]
    assert found("holiday") == ["holiday-photo.png"]
    assert found("the") == ["reef.txt"] and found("") == found('") OR (*') == []


@each_engine
def test_a_collection_split_over_three_sites_ranks_as_it_does_from_one(make_site, host, modoai, tmp_path, engine):
    chance = random.Random(1)
    vocabulary = [f"word{number}" for number in range(80)]
    # Each third has its own favourite words, so that no site's statistics are the collection's.
    texts = {
        f"{number:02}.txt": " ".join(chance.choices(vocabulary[number // 20 * 20 :][:40], k=chance.randint(5, 90)))
        for number in range(60)
    }
    names = sorted(texts)
    for store, parts in {"one": [names], "three": [names[40:], names[:20], names[20:40]]}.items():
        urls = [host(make_site({name: texts[name] for name in part})) + "/modoai" for part in parts]
        assert modoai("harvest", *urls, "--store", tmp_path / store, "--engine", engine).status == 0

    def ranked(store, query, model):
        lines = modoai("search", query, "--store", tmp_path / store, "--model", model, "--limit", 60, "--json").lines
        return [line["identifier"].rpartition("/")[2] for line in lines], [line["score"] for line in lines]

    for model in ranking.MODELS:
        for query in ("word25", "word3 word30 word70", "word45 word45 word21"):
            (order, scores), (split_order, split_scores) = ranked("one", query, model), ranked("three", query, model)
            assert len(order) > 10 and split_order == order and split_scores == pytest.approx(scores, rel=1e-4)


def test_the_vector_and_language_models_follow_their_formulas(make_site, host, harvest, modoai, store):
    harvest(host(make_site({"a.txt": "tide tide moon", "b.txt": "bird"})) + "/modoai")
    vector, lm = (
        modoai("search", "tide", "--store", store, "--model", model, "--json").lines[0]["score"]
        for model in ("vector", "lm")
    )
    assert vector == pytest.approx((1 + log(2)) / hypot(1 + log(2), 1), rel=1e-5)
    mu, background = 3 * 2, 1 / 3
    assert lm == pytest.approx(log((2 + mu * background) / (3 + mu) / background), rel=1e-5)


def test_the_store_remembers_its_engine_and_another_one_rebuilds(endpoint, harvest, found, store):
    harvest(endpoint, "--engine", "whoosh")
    harvest()
    assert [path.name for path in (store / "index").iterdir()] == ["whoosh"]
    harvest("--engine", "tantivy")
    assert [path.name for path in (store / "index").iterdir()] == ["tantivy"]
    assert found("reef") == ["reef.txt"]


def test_an_index_that_is_lost_is_built_again(endpoint, harvest, found, store):
    harvest(endpoint)
    shutil.rmtree(store / "index")
    assert found("reef") == ["reef.txt"]


def test_hostile_counts_and_titles_do_no_harm(host, harvest, modoai, store):
    repository = Repository(2)
    terms = '<terms xmlns="urn:modoai:terms:1"><term name="Spam Eggs" freq="99999999999999"/><term freq="-1"/></terms>'
    repository.records["oai:test:0"] = ("2020-01-01T00:00:00Z", "Title &#x9b;2J")
    repository.fault = lambda request, body: body.replace("</metadata>", f"</metadata><index>{terms}</index>", 1)
    harvest(host(repository))
    out = modoai("search", "eggs", "--store", store).out
    assert "oai:test:0" in out and "\x9b" not in out
