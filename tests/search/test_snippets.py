"""The passage that a hit shows, its marks, and the link to its section."""

import re
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from modoai.extractors import words
from modoai.extractors.document import Section
from modoai.search import engines, letters, query_parser
from modoai.search.corpus import Corpus
from modoai.search.engine import MAX_STORED_TEXT, DuplicateKeys, Hit, IndexDocument
from modoai.search.query import EVERYTHING
from modoai.search.query_builder import QueryBuilder
from modoai.search.snippets import LENGTH, Snippets

FILLER = "Nothing of note happens on this line. " * 12
LINK = "https://example.org/guide.html"


@pytest.fixture(scope="module")
def snippet(tmp_path_factory):
    engine = engines.open_engine("tantivy", tmp_path_factory.mktemp("index"))
    engine.apply([engine.encode(IndexDocument("a", {"--force": 1, "c++": 1, "pg_dump": 1, "vacuum": 1}))])
    builder = QueryBuilder(Corpus(engine))

    def make(query, *sections, title="Manual", description=()):
        display = {"title": title, "link": LINK, "identifier": LINK, "fields": {"description": list(description)}}
        sections = [Section(each) if isinstance(each, str) else each for each in sections]
        counts = words.count(" ".join([*description, *(each.text for each in sections)]))
        stored = IndexDocument("a", counts, display=display, sections=sections).stored()
        return Snippets(query_parser.parse(query, builder) or EVERYTHING).of(Hit(0, DuplicateKeys(), stored.get))

    return make


def marked(snippet):
    return "".join(f"[{text}]" if is_match else text for text, is_match in snippet.pieces)


@pytest.mark.parametrize(
    ("query", "expected"),
    [
        ("hope", "[Hoping] and [hopes], but no hop or shopper"),
        ("study", "[Studies] of a student who [studied]"),
        ("shared_buffers", "Set [shared_buffers], not other buffers"),
        ("os.path.join", "Call [os.path.join]() on a path"),
        ("C++", "[C++] is not C"),
        ("--force", "Use [--force], and no force"),
        ("moon", "read[Moon]Phase at the honeymoon, [moon]Rise"),
        ("readMoonPhase", "[readMoonPhase] does not read"),
        ("vacu*", "[VACUUM] is [vacuous], autovacuum is not"),
        ("pg_du*", "[pg_dump] and [pg_dumpall], not dump"),
        ("cafe dvorak", "“[Café]” — [Dvořák]"),
        ("café", "A [CAFE]"),
        ("strasse", "Die [Straße] ist lang"),
        ("москва", "Это [Москва]."),
        ("東京都", "私は[東京都]に住む"),
        ('"東京都"', "京都と[東京都]"),
        ("python", "使用[Python]的人"),
        ('"dead tuples"', "A [dead tuple] is dead"),
        ('"state of the art"', "The [state of the art]"),
        ("tide -moon", "The [tide] and the moon"),
        ("tide NOT (moon OR sun)", "The [tide], the sun and the moon"),
        ("the tide", "The [tide]"),
        ("while", "[While] it lasts"),
    ],
)
def test_matches_are_marked(snippet, query, expected):
    text = expected.replace("[", "").replace("]", "")
    assert marked(snippet(query, text)) == marked(snippet(query, description=[text])) == expected


def test_ligatures_and_combining_accents_match(snippet):
    assert marked(snippet("file cafe", "A \ufb01le in a cafe\u0301 here")) == "A [file] in a [café] here"


def test_the_passage_with_the_most_different_words_wins(snippet):
    found = snippet(
        "moon harbour tide",
        Section(f"Tide, tide, tide. {FILLER} The moon. {FILLER} A harbour.", "One", 1, "one"),
        Section(f"{FILLER}The harbour has tides when the moon is up. {FILLER}", "Two", 2, "tü 2#?"),
    )
    assert marked(found).startswith("The [harbour] has [tides] when the [moon] is up.")
    assert (found.heading, found.link) == ("Two", f"{LINK}#t%C3%BC%202%23%3F")
    assert found.text.endswith(" …") and len(found.text) <= LENGTH + 2


def test_a_phrase_wins_over_its_words(snippet):
    found = snippet('"spring tides"', f"Tides in spring. {FILLER}Then come spring tides.")
    assert marked(found) == "Then come [spring tides]."


def test_a_section_that_the_query_names_wins(snippet):
    sections = [
        Section(f"See work_mem and neap tides. {FILLER}", "Start", 1),
        Section(FILLER, "4.2. Neap Tides", 2, "neap"),
        Section(f"work_mem (integer)\n{FILLER}", anchor="GUC-WORK-MEM", terms=("work_mem (integer)",)),
    ]
    assert snippet("neap tide", *sections)[1:] == ("4.2. Neap Tides", f"{LINK}#neap")
    defined = snippet("work_mem", *sections)
    assert marked(defined).startswith("[work_mem] (integer) Nothing") and defined.link == f"{LINK}#GUC-WORK-MEM"


@pytest.mark.parametrize("query", ["tides", "guide"])
def test_the_name_of_the_page_gives_its_start(snippet, query):
    found = snippet(query, f"It starts. {FILLER}", Section("A guide to tides", "Tides", 2, "x"), title="Tides — Coast")
    assert found.text.startswith("It starts.") and found.link is None


def test_a_heading_with_the_camel_case_word_wins_over_its_parts(snippet):
    sections = [
        Section("A rewrite rule, or RewriteRule", "Start", 1),
        Section("Syntax", "RewriteRule Directive", 2, "r"),
    ]
    assert snippet("RewriteRule", *sections).link == f"{LINK}#r"
    assert marked(snippet("RewriteRule", "Some rewrite rules")) == "Some [rewrite rules]"


def test_a_section_without_an_anchor_links_to_the_one_above(snippet):
    found = snippet("moon", FILLER, Section(FILLER, "Tides", 2, "tides"), Section(f"The moon. {FILLER}", "Note", 3))
    assert found.text.startswith("The moon.") and found[1:] == ("Tides", f"{LINK}#tides")


@pytest.mark.parametrize("lines_before", [0, 11, 40])
def test_all_of_a_long_text_is_searched(snippet, lines_before):
    text = f"{FILLER[:38] * lines_before}The moon makes tides. {FILLER}"
    found = snippet("moon tides", f"The moon. {FILLER * 20}", Section(text, "Far", 2, "far"))
    assert "The [moon] makes [tides]." in marked(found) and len(found.text) > LENGTH - 40 and found.heading == "Far"


def test_a_pdf_links_to_the_page(snippet):
    found = snippet("moon", Section(FILLER, page=1), Section("The moon", page=2))
    assert (marked(found), found.heading, found.link) == ("The [moon]", "Page 2", f"{LINK}#page=2")


def test_a_passage_stays_in_its_section(snippet):
    assert snippet("moon", Section("A moon", page=1), Section(FILLER, page=2)).text == "A moon"
    assert snippet("guide", Section("", "Guide", 1), Section("It starts", "One", 2), FILLER).text == "It starts"
    found = snippet("moon", FILLER, Section("", "Moon", 2, "moon"), Section("It waxes", "Phases", 3, "phases"), FILLER)
    assert (found.text, found.heading, found.link) == ("It waxes", "Moon", f"{LINK}#moon")


def test_an_anchor_is_not_text(snippet):
    found = snippet("moon", FILLER, Section(FILLER, "A", 2, "moon"), Section("A moon", "B", 2, "b"))
    assert found.link == f"{LINK}#b"


def test_the_description_stands_in(snippet):
    assert marked(snippet("moon", description=[f"{FILLER}The moon."])) == "The [moon]."
    assert marked(snippet("moon", FILLER, description=["The moon."])) == "The [moon]."
    assert snippet("moon") == ([], "", None)


def test_a_text_that_was_cut_off_in_a_heading(snippet):
    found = snippet("moon", "x" * (MAX_STORED_TEXT - 12), Section("text", "A moon rises", 2, "a"))
    assert "\x1f" not in found.text + found.heading


_TEXTS = st.lists(st.sampled_from([*'ab _.+-*"\nßİé東京<', "\u0301", "\ufb01", "moon", "Moon"]), max_size=200).map(
    "".join
)


@given(_TEXTS, st.lists(st.builds(Section, _TEXTS, _TEXTS, anchor=_TEXTS), max_size=4))
def test_any_query_and_text_give_one_short_line(snippet, query, sections):
    text = snippet(query, *sections).text
    assert len(text) <= LENGTH + 4 and text.isprintable()


def test_every_character_but_the_space_is_either_spaced_or_unspaced():
    characters = "".join(map(chr, range(sys.maxunicode + 1)))
    assert re.findall(f"[{letters.SPACED}]", characters) == re.findall(f"[^ {letters.UNSPACED}]", characters)
