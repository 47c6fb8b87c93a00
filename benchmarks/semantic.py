"""Measures search by meaning: mean average precision beside bm25s, and the time of a query on 100,000 records."""

import random
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks import ranking, sites
from benchmarks.measure import Row, side_by_side, slower
from modoai.extractors import words
from modoai.extractors.document import Section
from modoai.portal import json_results, results
from modoai.portal.index_reader import IndexSnapshot
from modoai.portal.search_params import SearchParams
from modoai.search import engines, semantic, synonyms
from modoai.search.corpus import PUBLIC, Corpus
from modoai.search.engine import DuplicateKeys, IndexDocument
from modoai.search.semantic import model, vector_file
from modoai.search.semantic.searcher import SemanticSearcher
from modoai.search.semantic.vector_file import RecordPassages, State

TARGET = 1.18
RECORDS, QUERIES = 100_000, 30


def run(scratch: Path) -> Iterator[Row]:
    for name in ("Cranfield", "CISI"):
        folder, store = ranking.collection(name), scratch / name / "store"
        with ranking.three_sites(folder, scratch / name) as urls:
            sites.run("harvest", *urls, "--store", store, "--semantic")
        theirs = ranking.precision(folder, ranking.peer(folder))
        ours = ranking.precision(folder, ranking.search(folder, "--store", store, "--semantic"))
        ratio = ours / theirs
        yield Row(name, f"{ours:.3f}", f"bm25s: {theirs:.3f}", f"{ratio:.2f} times", f"≥ {TARGET}", ratio >= TARGET)
    yield from query_times(scratch / "large")


def query_times(folder: Path) -> Iterator[Row]:
    lines = (ranking.collection("Cranfield") / "queries.tsv").read_text().splitlines()
    questions = [" ".join(words.split(line.partition("\t")[2])) for line in lines[:QUERIES]]
    snapshot = made_up_index(folder, questions)

    def search(texts: list[str], match: str) -> None:
        for text in texts:
            json_results.page(results.search(snapshot, SearchParams(text, match=match)), text, "")

    short = [" ".join(sorted(text.split(), key=len)[-2:]) for text in questions]
    for kind, texts in (("A question", questions), ("Two words", short)):
        both, by_words = side_by_side(partial(search, texts, ""), partial(search, texts, "words"), rounds=3)
        yield slower(f"{kind}, in {RECORDS:,} records", both / QUERIES, "by words", by_words / QUERIES, 5)


def made_up_index(folder: Path, questions: list[str]) -> IndexSnapshot:
    """Each record has 30 words from one of Cranfield's abstracts, and the vector of a question with noise added."""
    (folder / "index").mkdir(parents=True)
    abstracts = [words.split(each["text"]) or ["none"] for each in ranking.documents(ranking.collection("Cranfield"))]
    chance, embedder = random.Random(0), model.load(semantic.DEFAULT_MODEL)
    keys = [DuplicateKeys(address=chance.getrandbits(60)) for _ in range(RECORDS)]
    ids = [each.id for each in keys]
    engine = engines.open_engine("tantivy", folder / "index")
    documents = (made_up_document(each, chance.choices(chance.choice(abstracts), k=30)) for each in keys)
    engine.apply(map(engine.encode, documents))
    centres = np.array([embedder.embed_query(text) for text in questions])
    noise = np.random.default_rng(0).standard_normal((RECORDS, centres.shape[1]), np.float32)
    vectors = centres[np.arange(RECORDS) % len(centres)] + 0.05 * noise
    with vector_file.opened(semantic.folder_in(folder), writing=True) as file:
        file.restart(State(embedder.fingerprint, embedder.unrelated_similarity(), "", 0))
        records = (RecordPassages(str(id), id, True, [str(id)]) for id in ids)
        file.save(records, dict(zip(map(str, ids), vectors, strict=True)), RECORDS)
    corpus = Corpus(engine, PUBLIC)
    searcher = SemanticSearcher(corpus, folder, semantic.DEFAULT_MODEL, public_only=True)
    return IndexSnapshot(corpus, Path(synonyms.FOLDER), searcher)


def made_up_document(keys: DuplicateKeys, text: list[str]) -> IndexDocument:
    link = f"http://example.org/{keys.id}"
    display = dict.fromkeys(["source", "source_name", "type", "date"], "") | {"fields": {}, "language": "en"}
    return IndexDocument(
        str(keys.id),
        dict.fromkeys(text, 1),
        facets={"audience": [PUBLIC.value], "language": ["en"]},
        duplicate_keys=keys,
        display=display | {"name": str(keys.id), "title": " ".join(text[:5]), "identifier": link, "link": link},
        sections=[Section(text=" ".join(text))],
    )
