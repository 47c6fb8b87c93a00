"""Compares mean average precision with bm25s. Each test collection is served from three sites and harvested."""

import html
import json
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import bm25s
import ir_measures
import Stemmer

from benchmarks import sites
from benchmarks.measure import Row

COLLECTIONS = Path(os.environ.get("MODOAI_COLLECTIONS", Path(__file__).parents[2] / "shared/outside/ir"))
RUNS = {
    "BM25": (["--model", "bm25"], 1),
    "vector space": (["--model", "vector"], None),
    "language model": (["--model", "lm"], 1),
    "BM25 with `--feedback`": (["--feedback"], 1.1),
}

Run = dict[str, dict[str, float]]


def run(scratch: Path) -> Iterator[Row]:
    for name in ("Cranfield", "CISI"):
        folder, store = collection(name), scratch / name / "store"
        with three_sites(folder, scratch / name) as urls:
            sites.run("harvest", *urls, "--store", store)
        theirs = precision(folder, peer(folder))
        for model, (flags, least) in RUNS.items():
            ours = precision(folder, search(folder, "--store", store, *flags))
            goal = ("", None) if least is None else (f"≥ {least:g}", ours / theirs >= least)
            yield Row(f"{name}, {model}", f"{ours:.3f}", f"bm25s: {theirs:.3f}", f"{ours / theirs:.2f} times", *goal)


def collection(name: str) -> Path:
    if not (COLLECTIONS / name.lower()).is_dir():
        sys.exit(f"Set MODOAI_COLLECTIONS to a folder with {name.lower()}/docs.jsonl, queries.tsv and qrels.txt")
    return COLLECTIONS / name.lower()


def documents(folder: Path) -> list[dict[str, str]]:
    return [json.loads(line) for line in (folder / "docs.jsonl").read_text().splitlines()]


@contextmanager
def three_sites(folder: Path, scratch: Path) -> Iterator[list[str]]:
    for number, document in enumerate(documents(folder)):
        (site := scratch / f"site{number % 3}").mkdir(parents=True, exist_ok=True)
        page = f"<title>{html.escape(document['title'])}</title><p>{html.escape(document['text'])}"
        (site / f"{document['id']}.html").write_text(page)
    with ExitStack() as stack:
        yield [stack.enter_context(sites.served(scratch / f"site{n}", scratch / f"state{n}"))[0] for n in range(3)]


def search(folder: Path, *flags: object) -> Run:
    found: Run = {}
    for line in sites.run("search", "--queries", folder / "queries.tsv", *flags).splitlines():
        query, _, url, _, score, _ = line.split()
        found.setdefault(query, {})[url.rpartition("/")[2].removesuffix(".html")] = float(score)
    return found


def peer(folder: Path) -> Run:
    """Runs the queries with bm25s on title and text, using its English stop words and stemmer."""
    listed, options = (
        documents(folder),
        {"stopwords": "en", "stemmer": Stemmer.Stemmer("english"), "show_progress": False},
    )
    queries = dict(line.split("\t") for line in (folder / "queries.tsv").read_text().splitlines())
    index = bm25s.BM25()
    index.index(bm25s.tokenize([f"{each['title']} {each['text']}" for each in listed], **options), show_progress=False)
    places, scores = index.retrieve(bm25s.tokenize(list(queries.values()), **options), k=1000, show_progress=False)
    return {
        query: {listed[place]["id"]: float(score) for place, score in zip(*found, strict=True) if score > 0}
        for query, *found in zip(queries, places, scores, strict=True)
    }


def precision(folder: Path, found: Run) -> float:
    judged = ir_measures.read_trec_qrels(str(folder / "qrels.txt"))
    return ir_measures.calc_aggregate([ir_measures.AP], judged, found)[ir_measures.AP]
