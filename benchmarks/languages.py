"""Compares search in several languages with bm25s, on the sections of Apache's translated manual."""

import re
from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from html import escape
from pathlib import Path

from benchmarks import finding, sites
from benchmarks.finding import Judgments, ratio
from benchmarks.measure import Row
from modoai.extractors import html
from modoai.extractors.document import Section

MANUAL = Path("/usr/share/doc/apache2-doc/manual")
STEMMERS = {"en": "english", "fr": "french", "de": "german", "es": "spanish", "tr": "turkish", "ru": "russian"}
STEMMERS |= {"pt-br": "portuguese", "ja": None, "ko": None, "zh-cn": None}
MOST_SECTIONS, LEAST_SECTIONS, LEAST_LENGTH = 700, 20, 100

_WORD = re.compile(r"([\u2e80-\ud7ff]+)|[^\W\u2e80-\ud7ff]{2,}")


def run(scratch: Path) -> Iterator[Row]:
    judged = finding.load_judged()
    collections = {code: found for code in STEMMERS if len((found := sections(code))[0]) >= LEAST_SECTIONS}
    for code, (texts, _) in collections.items():
        write_site(scratch / code, texts, f' lang="{code}"')
        write_site(scratch / "mixed", texts, "")
    for name in (*collections, "mixed"):
        with sites.served(scratch / name, scratch / f"state-{name}") as (url, _):
            for index in ("text", "tf_basic") if name == "mixed" else ("text",):
                sites.run("harvest", url, "--store", scratch / f"{name}-{index}", "--index", index)
    for code, (texts, judgments) in collections.items():
        queries, stemmer = list(judgments), STEMMERS[code]
        theirs = judged.reciprocal_rank(
            judged.bm25s_run(texts, queries, stemmer, None if stemmer else pairs), judgments.values()
        )
        alone = finding.search(scratch / f"{code}-text", queries)
        mixed = [finding.search(scratch / f"mixed-{index}", queries, limit=100) for index in ("text", "tf_basic")]
        own = [[[name for name in hits if name in texts] for hits in each] for each in mixed]
        scores = [judged.reciprocal_rank(each, judgments.values()) for each in (alone, *own, mixed[0])]
        row = ratio(f"`{code}`, {len(texts)} sections, {len(queries)} queries", scores[0], "bm25s", theirs, 1)
        yield row._replace(ours=" / ".join(f"{score:.3f}" for score in scores))


def sections(code: str) -> tuple[dict[str, str], Judgments]:
    """Returns the texts of a translation's sections by made-up file names, and the names under each heading.

    What the English manual has too is left out, since it was not translated.
    """
    texts: dict[str, str] = {}
    judgments: Judgments = defaultdict(set)
    english = set() if code == "en" else {part for each in all_sections("en") for part in (each.heading, each.text)}
    seen = set(english)
    for section in all_sections(code):
        if section.level > 1 and len(section.text) >= LEAST_LENGTH and section.text not in seen:
            seen.add(section.text)
            name = f"{code}/{len(texts)}.html"
            texts[name] = section.text
            if section.heading not in english:
                judgments[section.heading].add(name)
            if len(texts) == MOST_SECTIONS:
                break
    return texts, judgments


@cache
def all_sections(code: str) -> list[Section]:
    """A language's folder also has links to the English pages, and a few pages in other languages."""
    documents = (html.extract(page.read_bytes()) for page in sorted((MANUAL / code).rglob("*.html")))
    return [section for each in documents if each.language.lower() == code for section in each.sections]


def write_site(root: Path, texts: dict[str, str], attributes: str) -> None:
    for name, text in texts.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(f'<html{attributes}><meta charset="utf-8"><p>{escape(text)}')


def pairs(text: str) -> list[str]:
    found = []
    for match in _WORD.finditer(text.lower()):
        run = match[0]
        found += [run[at : at + 2] for at in range(max(1, len(run) - 1))] if match[1] else [run]
    return found
