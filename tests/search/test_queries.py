"""What a query finds, and what the notes say about it."""

from pathlib import Path

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from modoai.search import query_reading, query_syntax, query_tokens
from tests.support import needs
from tests.support.portal_site import link, titles

FILES = {
    "vacuum.html": "<title>Vacuum</title><p>Vacuum removes dead tuples. <h2 id=f>Modes</h2><p>A full run locks tables.",
    "analyze.html": "<title>Analyze</title><p>Analyze after vacuuming. Tuples are counted, dead or alive.",
    "auto.txt": "The daemon starts a vacuum, and makes no backup.",
    "dump.html": "<title>Dump</title><p>Run pg_dump -Fc for a backup, or pass --force.",
    "null.html": "<title>Constraints</title><p>A NOT NULL constraint forbids null.",
}


def notes(portal, kind, q, **parameters):
    return " ".join(" ".join(each.text_content().split()) for each in portal.page(q=q, **parameters).find_class(kind))


@pytest.mark.parametrize(
    ("text", "reading"),
    [
        ("a OR b AND c", "with “a” or (“b” and “c”)"),
        ("a NOT (b OR c)", "with “a”, but without (“b” or “c”)"),
        ("a OR -b", "with “a”, but without “b”"),
        ('+a b "c d"', "with “a” and the phrase “c d”, preferring those with “b”"),
        ("title:(a OR b*)", "with “a” in the title or a word that starts with “b” in the title"),
        ("(f(x) OR z) -year:2020", "with “f(x)” or “z”, but without the year 2020"),
        ("a days:1", "with “a” and a first harvest in the last day"),
        ("a (type:pdf OR days:3)", "with “a” and (the type “pdf” or a first harvest in the last 3 days)"),
        ("NOT NULL", "without “NULL”"),
    ],
)
def test_a_query_is_read_back_in_words(text, reading):
    assert query_reading.sentence(query_syntax.read(text).tree) == f"Searched for records {reading}."


def test_what_only_looks_like_an_operator_is_a_word():
    texts = ["--force", "C++", "os.path.join()", "std::vector", "https://example.org/a_(b)", "a-b", "count(*)", "a - b"]
    for text in [*texts, "NOT", "AND", "OR", "IN", "IS NOT", "ERROR: no such table"]:
        syntax = query_syntax.read(text)
        assert syntax.tree.optional and not syntax.has_operator and not syntax.notes, text


@given(st.lists(st.sampled_from([*'"()-+:*\\ a', "OR", " AND ", " NOT ", "title:", "year:", "f("])).map("".join))
@example("(" * 2000 + "a")
@example("NOT " * 2000 + "a")
def test_every_text_is_a_query_and_its_literal_reading_has_no_operator(text):
    assert query_reading.sentence(query_syntax.read(text).tree).startswith("Searched")
    assert not query_syntax.read(query_tokens.literal(text)).has_operator


def test_operators_work_on_the_body(make_site, host, harvest, found, modoai, store):
    harvest(host(make_site(FILES)) + "/modoai")
    for query, expected in {
        '"dead tuples"': "vacuum",
        "vacuum NOT (full OR analyze)": "auto",
        "backup -pg_dump": "auto",
        "vacu* AND (locks OR alive)": "analyze vacuum",
        '"not null" OR "dead tuples"': "null vacuum",
        "backup type:html": "dump",
        "backup -type:text/html": "auto",
        "vacuum source:127.0.0.1 days:1 type:txt": "auto",
    }.items():
        assert sorted(Path(name).stem for name in found(query)) == expected.split(), query
    assert found("NOT NULL constraint") == [] and found("NOT NULL constraint", "--literal") == ["null.html"]
    assert found("pg_dump -Fc", "--literal") == ["dump.html"]
    assert "dump.html" in modoai("search", "--store", store, "--", "--force").out
    assert "Did you mean: pg_dump" in modoai("search", "pg_dmup", "--store", store).err
    assert "no word to search for" in modoai("search", "", "--store", store).err
    printed = modoai("search", "+locks", "--store", store)
    assert "vacuum.html#f\n" in printed.out and "run locks tables" in printed.out and "--literal" in printed.err
    (hit,) = modoai("search", "locks", "--store", store, "--json").lines
    assert hit["section_url"] == hit["url"] + "#f" and "A full run locks tables." in hit["snippet"]


def test_a_phrase_falls_back_to_its_words_where_only_counts_are_known(portal, make_site, host):
    portal.harvest(host(make_site(FILES)) + "/modoai", "--index", "tf_basic")
    assert sorted(portal.titles('"dead tuples"')) == ["Analyze", "Vacuum"]
    assert "matches if it has all the words" in notes(portal, "fallback", '"dead tuples"')
    assert portal.titles('vacuum -"dead tuples"') == ["auto.txt"]
    assert "is left out" in notes(portal, "fallback", 'vacuum -"dead tuples"')
    assert notes(portal, "suggestion", "pg_dmup") == "Did you mean pg_dump?"


def test_filters_are_fields_and_the_notes_explain_a_search(portal):
    portal.add()
    for query, count in {"source:papers": 4, "type:article": 2, "year:1999 OR year:2020": 2, "written:2021": 1}.items():
        assert len(portal.titles(query)) == count, query
    for kind, query, parameters, expected in [
        ("no-results", "unicorn", {}, "No record has “unicorn”"),
        ("no-results", '"tides spring"', {}, "each of its words occurs"),
        ("no-results", "moon AND birds", {}, "no record has them all"),
        ("no-results", "moon -tides", {}, "because of “tides”, which the query excludes"),
        ("no-results", "moon year:1999", {}, "filters"),
        ("no-results", "moon", {"year": "1999"}, "filters"),
        ("repair", "titel:moon", {}, "Try title:moon"),
        ("repair", '"spring tides', {}, 'Try "spring tides"'),
        ("repair", "(moon OR birds", {}, "Try (moon OR birds)"),
        ("repair", "moon written:May", {}, "YYYY-MM-DD"),
        ("repair", "moon", {"written": "May"}, "YYYY-MM-DD"),
        ("repair", "source:nowhere", {}, "Use one of these: Papers"),
        ("repair", "*tion", {}, "only at the end of a prefix"),
        ("no-results", "tides_if", {}, "No record has “tides_if”. Try"),
        ("reading", "moon type: article", {}, "the type “article”"),
        ("suggestion", "mooon", {"year": "2020"}, "moon"),
    ]:
        assert expected in notes(portal, kind, query, **parameters), query
    assert portal.titles("TypeError: unhashable type: 'moon' days: all") == ["Spring tides of the moon"]
    assert "YYYY-MM-DD" in portal.get("/feed", written="abc").text
    assert "No record has the type “pfd”" in portal.get("/feed", q="type:pfd", format="atom").text
    assert not notes(portal, "suggestion", "mooon", year="1999") and not notes(portal, "reading", "spring tides")
    assert titles(portal.follow(link(portal.page(q="NOT moon"), "NOT moon"))) == ["Spring tides of the moon"]


def test_a_synonym_must_occur_as_written_and_in_the_same_contexts(portal):
    needs.installed("/usr/share/wordnet/index.noun", "wordnet-base")
    texts = ["car engine wheels", "automobile engine wheels", "auto indent editor", "memory pages", "retentive pages"]
    portal.add({number: {"title": text} for number, text in enumerate(texts)})
    assert notes(portal, "synonyms", "car") == "For “car” try automobile"
    assert not notes(portal, "synonyms", "memory")


def test_the_notes_tell_nothing_about_private_records(portal, tmp_path):
    portal.add()
    queries = ["submarine", "submarin*", "submarnie", '"secret submarine"', "source:navy", "type:memo", "label:x"]
    before = [notes(portal, "note", query) for query in queries]
    private = portal.source({"a": {"title": "Secret submarine", "type": "Memo"}}, "Navy")
    (tmp_path / "c.toml").write_text(
        f'[[sources]]\nurl = "{private.url}"\nlabels = ["Fleet"]\nuser = "a"\npassword = "b"'
    )
    portal.harvest("--config", tmp_path / "c.toml")
    assert all(before) and [notes(portal, "note", query) for query in queries] == before
