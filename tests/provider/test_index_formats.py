import pytest

TEXT = "The tides turn, and the tide turns"


def positions(reply):
    return {term.get("name"): term.get("at") for term in reply.all("term")}


def test_names_and_positions_hold_the_same_words_as_the_counts(make_site):
    site = make_site({"a.txt": TEXT})
    names, counts, placed = (site.record("/a.txt", prefix) for prefix in ("tf_names", "tf_basic", "tf_positions"))
    assert set(names.terms) == set(counts.terms) and not names.root.xpath("//@freq")
    assert placed.terms == counts.terms and positions(placed)["the"] == "0 4"
    assert positions(site.record("/a.txt", indexPrefix="tf_positions")) == positions(placed)


def test_stop_words_and_stemming_are_applied_and_declared(make_site):
    site = make_site({"a.txt": TEXT}, stop_words=True, stem=True)
    reply = site.record("/a.txt", "tf_positions")
    assert positions(reply) == {"tide": "1 5", "turn": "2 6"}
    assert site.record("/a.txt", "tf_basic").terms == {"tide": 2, "turn": 2}
    assert reply.all("terms")[0].get("analysis").endswith("stop-words stem-english")


def test_new_word_settings_send_the_records_that_have_words(make_site):
    site = make_site({"a.txt": TEXT, "b.bin": "x"})
    site.changes("ListRecords", "tf_basic")
    site.restart(stop_words=["Tide"])
    assert site.changes() == {"/a.txt": True} and "tide" not in site.record("/a.txt", "tf_basic").terms


def test_an_index_only_file_gives_no_positions(make_site):
    reply = make_site({"a.txt": TEXT}, index_only="*.txt").record("/a.txt", "tf_positions")
    assert reply.terms["the"] == 2 and not reply.root.xpath("//@at")


@pytest.mark.parametrize("engine", ["tantivy", "whoosh"])
@pytest.mark.parametrize("options", [{}, {"stop_words": True, "stem": True}])
def test_a_phrase_matches_in_the_body_only_where_positions_were_harvested(
    make_site, host, harvest, found, engine, options
):
    files = {
        "a.txt": "Barriers of the memory",
        "b.txt": "On memory barriers",
        "c.html": "<title>Memory barrier</title>",
    }
    endpoint = host(make_site(files, **options)) + "/modoai"
    harvest(endpoint, "--engine", engine, "--index", "tf_basic")
    assert found('"memory barriers"')[0] == "c.html" and len(found('"barrier memory"')) == 3  # All words will do.
    harvest(endpoint, "--index", "tf_positions")
    assert sorted(found('"memory barriers"')) == ["b.txt", "c.html"] and found('"barriers of the memory"') == ["a.txt"]


def test_sites_with_different_word_settings_merge_into_one_index(make_site, host, modoai, found, store):
    sites = [make_site({"a.txt": "Häuser universities"}, stem=each) for each in (False, "german", "english")]
    assert modoai("harvest", *(host(site) + "/modoai" for site in sites), "--store", store).status == 0
    assert len(found("Häuser")) == len(found("universities")) == 3


def test_a_page_that_says_noindex_has_a_record_and_is_not_found(make_site, host, harvest, found):
    site = make_site({"a.html": '<meta name="robots" content="noindex"><title>Reef</title>coral'})
    assert site.record("/a.html", "tf_basic").terms == {} and site.record("/a.html").first("title") == "Reef"
    assert harvest(host(site) + "/modoai") == (1, 0, 0) and found("reef coral") == []
