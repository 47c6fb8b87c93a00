"""The right page comes first."""

from urllib.parse import quote

import pytest

from modoai.search import engines, names
from modoai.search.query import Word
from tests.support.repository import Repository

FILLER = "<p>" + "The keeper trims the wick and winds the clock. " * 10


def page(title, body=""):
    return f"<title>{title} — Lighthouse Trust</title>{body}{FILLER}"


FILES = {
    "a.html": page("SELECT", "<p>It reads rows."),
    "b.html": page("SELECT INTO", "<p>Select, select and select again. Do select while you do."),
    "c.html": page("DO", "<p>It runs a block."),
    "d.html": page("Statements", "<h2>while</h2><p>It repeats."),
    "e.html": page("Settings", "<dl><dt id=s>shared_buffers (integer)<dd>Memory for pages.</dl>"),
    "f.html": page("Tuning", "<p>Raise shared_buffers, then raise shared_buffers again."),
    "g.html": page("Sharing", "<p>Buffers are shared, and buffers that are shared are good, os and path and join too."),
    "h.html": page("Paths", "<p>Call os.path.join, readMoonPhase() or rm --force in 2.4.1."),
    "i.html": page("A guide", "<p>C++ has classes."),
    "j.html": page("Another guide", "<p>C and C and C, by force, and then C#, 2 or 4 or 1."),
    "foghorn/index.html": page("Signals"),
    "l.html": page("Reference", "<h2 id=wicklength>WickLength Directive</h2><p>It sets it." + FILLER * 30),
    "m.html": page("Tips", "<p>Set WickLength. WickLength matters, so check WickLength and WickLength."),
    "k.html": page("History", "<p>A lighthouse stood here."),
}
FIRST = {
    "select": "a.html",
    "SELECT INTO": "b.html",
    "DO": "c.html",
    "while": "d.html",
    "shared_buffers": "e.html",
    "moon phase": "h.html",
    "WickLength": "l.html",
    "foghorn": "index.html",
}
ONLY = {
    "shared_buffers": {"e.html", "f.html"},
    "os.path.join": {"h.html"},
    "path.join": {"h.html"},
    "readmoonphase": {"h.html"},
    "2.4": {"h.html"},
    "--force": {"h.html"},
    "C++": {"i.html"},
    "c#": {"j.html"},
    "lighthouse": {"k.html"},
}


@pytest.mark.parametrize("engine", engines.NAMES)
def test_names_titles_headings_and_terms_decide(make_site, host, harvest, found, engine):
    harvest(host(make_site(FILES)), "--engine", engine)
    assert {query: found(query)[0] for query in FIRST} == FIRST
    assert {query: set(found(f" {query}")) for query in ONLY} == ONLY


def test_word_counts_find_a_name_by_its_words_and_a_page_by_its_title(make_site, host, harvest, found):
    harvest(host(make_site(FILES)), "--index", "tf_basic")
    assert set(found("shared_buffers")) == {"e.html", "f.html", "g.html"}
    assert (found("select")[0], found("DO")[0], found("lighthouse")) == ("a.html", "c.html", ["k.html"])


def test_a_sites_name_is_ignored_once_it_shows_to_be_one(make_site, host, harvest, found):
    site = make_site({"a.html": page("Tides")})
    harvest(host(site))
    assert found("trust") == ["a.html"]
    site.write("b.html", page("Birds")), site.write("c.html", page("Lenses"))
    harvest()
    assert found("trust") == []


def test_a_search_filtered_to_a_site_ranks_as_that_site_alone(make_site, host, harvest, found):
    texts = {"a.txt": "tide tide tide moon", "b.txt": "tide moon moon moon", "c.txt": "moon rock", "d.txt": "moon sea"}
    url = host(make_site(texts))
    harvest(url)
    alone = found("tide moon")
    harvest(host(make_site({f"{n}.txt": f"tide table number{n} here" for n in range(30)})))
    assert found(f"tide moon source:{url}/modoai") == alone and alone[0] == "a.txt" != found("tide moon")[0]


def test_a_stored_placeholder_title_is_neither_searched_nor_shown(host, harvest, modoai, store):
    repository = Repository(0)
    fields = "<dc:title>R Graphics Output</dc:title><dc:format>application/pdf</dc:format><dc:subject>Mud</dc:subject>"
    repository.records["oai:test:0"] = (repository.now, fields)
    harvest(host(repository))
    hits = [modoai("search", query, "--store", store, "--json").lines for query in ("graphics", "mud")]
    assert [[hit["title"] for hit in each] for each in hits] == [[], [""]]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("See pg_catalog.pg_class.", {"pg_catalog.pg_class", "pg_catalog", "pg_class"}),
        ("std::vector<int> __init__", {"std::vector", "__init__"}),
        ("(--dry-run, -Fc)", {"--dry-run", "-fc"}),
        ("XMLHttpRequest", {"xml", "http", "request"}),
        ("设置shared_buffers参数", {"shared_buffers"}),
        ("well-known -- e.g. a + b, ____ café_noir URLs", set()),
    ],
)
def test_the_names_in_a_text(text, expected):
    assert set(names.count(text)) == expected


def test_a_file_with_no_words_is_found_by_any_name(make_site, host, harvest, found):
    harvest(host(make_site({"20240517.jpg": "x", "a.txt": "tide"})))
    assert found("20240517") == ["20240517.jpg"]


def test_records_with_neither_title_nor_link_are_hits_of_their_own(host, harvest, found):
    repository = Repository(0)
    repository.records = {f"oai:test:{n}": (repository.now, f"<dc:subject>Mud {n}</dc:subject>") for n in range(3)}
    harvest(host(repository))
    assert len(found("mud")) == 3


def test_private_titles_do_not_make_a_sites_name(make_site, host, harvest, found, monkeypatch):
    site = make_site(
        {name: f"<title>{name} - Falcon</title>" for name in ("a.html", "p/b.html", "p/c.html", "p/d.html")}
    )
    site.write("p/.htaccess", site.accounts(ann="pw") + "Require valid-user")
    harvest(url := host(site))
    monkeypatch.setenv("MODOAI_PASSWORD", "pw")
    harvest(url, "--user", "ann")
    assert "a.html" in found("falcon")


def test_text_as_the_metadata_format_counts_each_word_once(make_site, host, harvest, store):
    harvest(host(make_site({"a.txt": "moon tide tide"})), "--format", "text")
    (hit,) = engines.open_engine("tantivy", store / "index/tantivy").match(Word("tide"), 1).hits
    assert hit.words == {"moon": 1, "tide": 2}


@pytest.mark.parametrize(("engine", "index"), [("tantivy", "text"), ("tantivy", "tf_basic"), ("whoosh", "text")])
def test_a_files_full_name_finds_it_first(make_site, host, harvest, found, engine, index):
    named = [
        "mod_alias.html",
        "Annual-Report.txt",
        "élèves.html",
        "tide table.txt",
        "src-1.2.tar.gz",
        "a.c",
        "gull.png",
    ]
    files = {f"docs/{name}": f"{FILLER} number {number}" for number, name in enumerate(named)}
    files |= {"docs/mod_alias.txt": "other", "links.html": page("Links", "<p>See Annual-Report.txt or élèves.html")}
    harvest(host(make_site({**files, "guide/index.html": page("Guide")})), "--engine", engine, "--index", index)
    for name in named:
        for query in (name, name.upper(), f'"{name}"'):
            assert found(query)[:1] == [quote(name)], query
    for query in ("+mod_alias.html", "docs/mod_alias.html", "keeper mod_alias.html", "mod_alias.html type:html"):
        assert found(query)[:1] == ["mod_alias.html"], query
    assert "index.html" in found("index.html")
    assert "mod_alias.html" not in found("keeper -mod_alias.html")
