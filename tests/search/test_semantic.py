"""Search by meaning, with the default model."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest
from werkzeug.exceptions import Forbidden
from werkzeug.test import Client

from modoai import Portal
from modoai.exceptions import ModoaiError
from modoai.harvester.index import embedding
from modoai.harvester.store.store import Store
from modoai.search import semantic
from modoai.search.semantic import hybrid, model, model_files, passages, scripts, vectors
from tests.support import needs

PAGES = {
    "cars.html": "<title>Car repair</title><p>A mechanic fixes the engine and the brakes of your car.",
    "trucks.html": "<title>Lorry servicing</title><p>Our garage mends trucks and vans, and changes their tyres.",
    "bread.html": "<title>Sourdough</title><p>Mix flour and water, let the dough rise, and bake the loaf.",
    "stars.html": "<title>Telescopes</title><p>Astronomers observe distant galaxies at night.",
}
QUERY = "automobile maintenance"


@pytest.fixture
def embedded(monkeypatch):
    """The passages that the model has been given."""
    try:
        loaded = model.load(semantic.DEFAULT_MODEL)
    except ModoaiError:
        needs.absent(f"the model {semantic.DEFAULT_MODEL}")
    texts, embed = [], loaded.embed_passage
    unrelated = loaded.unrelated_similarity()
    monkeypatch.setattr(loaded, "unrelated_similarity", lambda: unrelated)
    monkeypatch.setattr(loaded, "embed_passage", lambda text: texts.append(text) or embed(text))
    return texts


@pytest.fixture
def site(make_site):
    site = make_site([])
    for path, page in PAGES.items():
        site.write(path, page)
    return site


@pytest.fixture
def harvest(site, host, modoai, store):
    url = f"{host(site)}/modoai"
    return lambda *flags: modoai("harvest", *flags, url, "--store", store)


@pytest.fixture
def search(modoai, store):
    def run(*arguments):
        outcome = modoai("search", "--store", store, "--json", *arguments)
        assert outcome.status == 0, outcome.err
        return [line["identifier"].rpartition("/")[2] for line in outcome.lines]

    return run


@pytest.mark.slow
def test_meaning_finds_other_words_and_obeys_the_rest_of_the_query(embedded, harvest, search):
    assert harvest("--semantic").status == 0
    assert search(QUERY) == []
    assert search("--semantic", QUERY) == ["cars.html", "trucks.html"]
    assert search("--semantic", f"{QUERY} -brakes") == ["trucks.html"]
    assert search("--semantic", f'{QUERY} "and vans"') == ["trucks.html"]
    assert search("--semantic", f"{QUERY} type:pdf") == []
    assert search("--semantic", "title:automobile") == []
    assert search("--semantic", "xqzzv wkrpt") == []
    assert search("--semantic", "lorry servicing")[0] == "trucks.html"


@pytest.mark.slow
def test_only_new_text_is_embedded(embedded, site, harvest, search, modoai, store):
    harvest("--semantic")
    assert len(embedded) == len(PAGES)
    site.write("cars-again.html", PAGES["cars.html"])
    site.write("trucks.html", "<title>Violins</title><p>An orchestra plays a concerto.")
    harvest()
    modoai("reindex", "--store", store)
    assert embedded[len(PAGES) :] == ["Violins An orchestra plays a concerto."]
    assert search("--semantic", QUERY) == ["cars.html"]
    assert modoai("reindex", "--store", store, "--no-semantic").status == 0
    assert modoai("search", "--semantic", "car", "--store", store).status == 2
    assert not semantic.folder_in(store).exists()


@pytest.mark.slow
def test_embedding_goes_on_where_it_failed(embedded, harvest, search, monkeypatch, modoai, store):
    loaded = model.load(semantic.DEFAULT_MODEL)
    embed = loaded.embed_passage

    def fail_after_two(text):
        if len(embedded) == 2:
            raise ModoaiError("the model failed")
        return embed(text)

    monkeypatch.setattr(embedding, "BATCH", 1)
    monkeypatch.setattr(loaded, "embed_passage", fail_after_two)
    assert harvest("--semantic").status == 1
    assert search("--semantic", "galaxies") == search("galaxies") == ["stars.html"]
    assert "missing or out of date for 2 records" in modoai("search", "--semantic", "galaxies", "--store", store).err
    monkeypatch.setattr(loaded, "embed_passage", embed)
    assert harvest().status == 0
    assert modoai("search", "--semantic", "galaxies", "--store", store).err == ""
    assert len(embedded) == len(PAGES)


@pytest.mark.slow
def test_the_portal_uses_meaning_on_public_records_only(embedded, site, harvest, search, store, monkeypatch):
    site.write("p/.htaccess", site.accounts(ann="pw") + "Require valid-user")
    site.write("p/secret.html", "<title>Motor vehicles</title><p>How to keep a sedan in good order.")
    monkeypatch.setenv("MODOAI_PASSWORD", "pw")
    harvest()
    portal = Client(Portal(store))
    assert portal.get(f"/search.json?q={QUERY}").json["total"] == 0
    harvest("--semantic", "--user", "ann")
    assert "secret.html" in search("--semantic", QUERY)
    found = portal.get(f"/search.json?q={QUERY}").json
    assert [hit["title"] for hit in found["hits"]] == ["Car repair", "Lorry servicing"]
    assert found["total"] == found["facets"]["type"][0]["hits"] == 2
    assert portal.get(f"/search.json?q={QUERY}&match=words").json["total"] == 0
    assert "Words only" in portal.get(f"/?q={QUERY}").text
    page = portal.get(found["hits"][0]["details_url"]).text
    assert "Lorry servicing" in page and "Motor vehicles" not in page


@pytest.mark.slow
def test_a_long_page_is_found_by_a_late_section(embedded, site, harvest, search):
    filler = "<p>" + "The committee approved the minutes of its last meeting. " * 500
    site.write("long.html", f"<title>Report</title><h2>Minutes</h2>{filler}<h2>Bees</h2><p>The hives gave much honey.")
    harvest("--semantic")
    assert search("--semantic", "beekeeping") == ["long.html"]
    assert len(embedded) <= len(PAGES) + passages.MAX_PASSAGES


@pytest.mark.slow
def test_progress_is_reported_within_a_batch(embedded, harvest, store):
    harvest()
    steps = []
    with Store(store) as opened:
        embedding.update(opened, model.load(semantic.DEFAULT_MODEL), lambda *step: steps.append(step))
    assert [step for step in steps if any(step)] == [(0, len(PAGES)), *[(1, 0)] * len(PAGES)]


@pytest.mark.slow
@pytest.mark.parametrize("index", ["text", "tf_basic"])
def test_other_scripts_and_empty_pages_are_no_hits_by_meaning(embedded, site, harvest, search, index):
    texts = {
        "zh": "我的猫喜欢喝茶。",
        "ja": "図書館で本を読みます。",
        "ar": "ذهب أحمد إلى المدرسة",
        "ru": "Мы читали книги",
    }
    for code, text in texts.items():
        site.write(f"{code}.html", f"<meta charset=utf-8><p>{text}")
    for name, content in {"empty.html": "", "nothing.html": "<title> </title><p>&nbsp;", "blank.txt": "\n"}.items():
        site.write(name, content)
    harvest("--semantic", "--index", index)
    for query in (
        "汽车修理",
        "自動車の整備",
        "إصلاح السيارات",
        "ремонт машины",
        "자동차",
        "12345",
        "vacant, null and void",
    ):
        assert search("--semantic", query) == [], query
    assert search("--semantic", "المدرسة") == ["ar.html"]
    assert search("--semantic", "empty") == ["empty.html"]
    assert search("--semantic", QUERY) == ["cars.html", "trucks.html"]


def test_a_model_reads_the_scripts_of_its_vocabulary():
    tokens = [[f"▁я{number}", 0] for number in range(scripts.LEAST_TOKENS)]
    known = scripts.KnownScripts({"model": {"vocab": [*tokens, ["▁", 0], ["猫", 0]]}})
    assert [known.cover(text) for text in ("книга 猫", "猫", "42", "")] == [True, False, False, False]
    assert scripts.KnownScripts({"model": {"vocab": {}}, "pre_tokenizer": {"type": "ByteLevel"}}).cover("猫")


@pytest.mark.slow
def test_the_note_blames_what_took_the_hits_by_meaning_away(embedded, harvest, modoai, store):
    harvest("--semantic")
    causes = {
        f"{QUERY} year:1999": "match by their meaning, but none of them passes the filters",
        f"{QUERY} -brakes -tyres": "which the query excludes",
        "xqzzv year:1999": "No record has “xqzzv”",
        "+automobile year:1999": "No record has “automobile”",
    }
    for query, cause in causes.items():
        assert cause in modoai("search", "--semantic", query, "--store", store).err, query
    portal = Client(Portal(store))
    assert "passes the filters" in portal.get(f"/?q={QUERY}&year=1999").text
    assert "No record has “automobile”" in portal.get(f"/?q={QUERY}&year=1999&match=words").text


@pytest.mark.slow
def test_a_model_that_could_not_be_loaded_is_tried_again(embedded, harvest, search, modoai, store, monkeypatch):
    with monkeypatch.context() as offline:
        offline.setattr(model, "load", model.Model)
        offline.setattr(model_files, "_cached", lambda name: None)
        offline.setattr("huggingface_hub.constants.HF_HUB_OFFLINE", True)
        outcome = harvest("--semantic")
        assert outcome.status == 1 and "HF_HUB_OFFLINE forbids a download: unset that variable" in outcome.err
        assert "has no vectors yet" in modoai("search", "--semantic", QUERY, "--store", store).err
    assert harvest().status == 0
    assert harvest("--semantic-model", store).status == 1
    assert search("--semantic", QUERY) == ["cars.html", "trucks.html"]


def test_a_missing_model_loses_no_harvest(harvest, search, tmp_path):
    outcome = harvest("--semantic-model", tmp_path / "nothing")
    assert outcome.status == 1 and outcome.err.count("\n") == 1 and "cannot be used" in outcome.err
    assert search("galaxies") == ["stars.html"]
    assert harvest().status == 0


def test_a_download_that_is_refused_says_so(host, harvest, store, tmp_path):
    harvest()
    environment = os.environ | {"HF_ENDPOINT": host(Forbidden()), "HF_HOME": str(tmp_path), "HF_HUB_OFFLINE": "0"}
    command = [sys.executable, "-m", "modoai", "reindex", "--store", store, "--semantic-model", "some/model"]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert "some/model cannot be downloaded from Hugging Face (status 403)" in done.stderr


@pytest.mark.slow
def test_the_only_hit_by_meaning_has_the_whole_share_of_meaning(embedded, harvest, modoai, store):
    harvest("--semantic")
    (line,) = modoai("search", "--store", store, "--json", "--semantic", f"{QUERY} -brakes").lines
    assert line["score"] == pytest.approx(0.01 + hybrid.MEANING_SHARE)


def test_the_nearest_records_are_found_among_many():
    matrix = np.random.default_rng(0).integers(-100, 100, (vectors.MAX_EXACT + 1, 64), np.int8)
    between = 3 * matrix[7].astype(np.float32) + 2 * matrix[-1].astype(np.float32)
    assert vectors.Vectors(np.arange(len(matrix)), matrix).nearest(between, 2, 0.3) == [7, vectors.MAX_EXACT]


def test_a_shared_index_is_refused(harvest):
    outcome = harvest("--semantic", "--engine", "http://127.0.0.1:9/index")
    assert outcome.status == 2 and "OpenSearch" in outcome.err


def test_without_the_extra_only_search_by_meaning_fails(harvest, store):
    harvest()
    program = "import sys; sys.modules['onnxruntime'] = None; from modoai.cli import main; sys.exit(main(sys.argv[1:]))"
    command = [sys.executable, "-c", program, "reindex", "--store", store]
    assert subprocess.run(command, capture_output=True).returncode == 0
    done = subprocess.run([*command, "--semantic"], capture_output=True, text=True)
    assert done.returncode == 1 and "modoai[semantic]" in done.stderr


def test_the_pooling_and_the_prefixes_of_a_model_are_read(tmp_path):
    (tmp_path / "1_Pooling").mkdir()
    files = {
        "model.onnx": {},
        "tokenizer.json": {},
        "1_Pooling/config.json": {"pooling_mode_cls_token": True},
        "config_sentence_transformers.json": {"prompts": {"query": "query: ", "passage": "passage: "}},
    }
    for name, content in files.items():
        (tmp_path / name).write_text(json.dumps(content))
    assert model_files.find(str(tmp_path)).settings == ("cls", "query: ", "passage: ", 256)
