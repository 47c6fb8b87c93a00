"""What a reader sees of records in other languages than English."""

import unicodedata

from werkzeug.test import Client

from tests.portal.test_alerts import feed
from tests.search.test_languages import PAGES
from tests.search.test_queries import notes

MARKS = {
    "haus": ["Häusern"],
    "книга": ["книги"],
    "елка": ["ёлки"],
    "eleves": ["élèves"],
    "ele*": ["élèves"],
    '"eleves mangeaient"': ["élèves mangeaient"],
    "IŞIK": ["ışık"],
    "istanbul": ["İstanbul"],
    "ista*": ["İstanbul"],
    "مدرسة": ["المَدْرَسَةِ"],
    "שלום": ["שָׁלוֹם"],
    "ΘΑΛΑΣΣΑ": ["θάλασσα"],
    "किताब": ["किताबें"],
    "किता*": ["किताबें"],
    "lodz": ["Łódź"],
    "ห้องสมุด": ["ห้องสมุด"] * 3,
    "ห้องส*": ["ห้องส"] * 3,
    '"ห้องสมุด"': ["ห้องสมุด"] * 3,
    "猫": ["猫"],
    "喜欢喝": ["喜欢喝"],
    "strasse": ["Straße"],
    "น้ำตาล": ["น้ำตาล"],
    "ໜັງສື": ["ໜັງສື"],
    "បណ្ណាល័យ": ["បណ្ណាល័យ"],
    "စာကြည့်တိုက်": ["စာကြည့်တိုက်"],
}
MORE = [
    ("de", "Die Straße ist lang"),
    ("th", "ที่นี่" * 90 + "ซื้อน้ำตาลไหม" + "ที่นี่" * 90),
    ("lo", "ຂ້ອຍອ່ານໜັງສືທຸກມື້"),
    ("km", "ខ្ញុំទៅបណ្ណាល័យថ្ងៃនេះ"),
    ("my", "ကျွန်တော်စာကြည့်တိုက်သွားမယ်"),
]


def test_marks_spelling_and_suggestions_work_in_every_language(portal):
    texts = enumerate([*PAGES.items(), *MORE])
    portal.add({number: {"title": text[:50], "description": text, "language": code} for number, (code, text) in texts})
    for query, expected in MARKS.items():
        best = portal.get("/search.json", q=query).json["hits"][0]
        assert [piece["text"] for piece in best["snippet_pieces"] if piece["match"]] == expected, query
        assert not notes(portal, "suggestion", query), query
    cut = portal.get("/search.json", q="น้ำตาล").json["hits"][0]["snippet"]
    assert unicodedata.category(cut.removeprefix("… ")[0]) == "Lo" and cut.endswith("่ …")

    (arabic,) = portal.page(q="مدرسة").find_class("hits")[0]
    for part in (*arabic.find_class("title"), *arabic.find_class("snippet")):
        assert (part.get("lang"), part.get("dir"), part.findtext("mark")) == ("ar", "rtl", "المَدْرَسَةِ")
    assert arabic.find_class("language")[0].text == "Arabic"

    for typed, meant in {"бибилотеке": "библиотеке", "पुस्तकलय": "पुस्तकालय", "eleevs": "élèves"}.items():
        assert meant in notes(portal, "suggestion", typed)
    assert notes(portal, "no-results", '"猫狗鱼"') == "No record has “猫狗鱼”."
    for typed, code in {"les eleves man": "fr", "ista": "tr", "茶": "zh", "ห้องสมุ": "th", "المدر": "ar"}.items():
        assert portal.get("/suggest.json", q=typed).json[1][0] == PAGES[code][:50].strip(), typed
    for term in ("Haus", "किताब", "किता*", "ห้องสมุด*", "dc.title=猫"):
        assert "numberOfRecords>1<" in portal.get("/sru", operation="searchRetrieve", version="1.2", query=term).text


def test_the_joiners_that_are_part_of_a_spelling_are_shown(portal, modoai):
    books, want = "کتاب\u200cها", "می\u200cخواهم"
    text = f"من {books} را {want} امروز"
    papers = {"fa": {"title": text, "description": text, "language": "fa"}}
    portal.add({**papers, "de": {"description": "Die neue Auf\u200clage", "language": "de"}})
    marks = {want: [want], "میخواهم": [want], "میخو*": [want], "کتاب امروز": [books, "امروز"]}
    for query, expected in {**marks, f'"{want} امروز"': [f"{want} امروز"]}.items():
        (hit,) = portal.get("/search.json", q=query).json["hits"]
        assert hit["snippet"] == text
        assert [piece["text"] for piece in hit["snippet_pieces"] if piece["match"]] == expected, query
    assert portal.titles(want) == [entry.title for entry in feed(portal, q=want)] == [text]
    assert portal.get("/suggest.json", q="من کت").json[1][0] == text
    assert modoai("search", want, "--store", portal.store).out.count(text) == 2
    assert portal.page(q="auflage").findtext(".//mark") == "Auflage"


def test_a_long_facet_offers_its_further_values(portal):
    codes = ["de", "fr", "es", "it", "nl", "pt", "sv", "da", "fi", "pl", "tr"]
    portal.add({code: {"title": f"Port {code}", "language": code} for code in codes})
    (further,) = portal.page(q="port").findall(".//aside//details")
    assert further.findtext("summary") == "3 more"
    assert [link.text for link in further.iter("a")] == ["Portuguese", "Swedish", "Turkish"]


def test_language_is_a_facet_and_a_filter(portal, modoai):
    languages = {"Port one": "fre", "Port two": "de-AT", "Port three": "Elvish"}
    portal.add({title[5:]: {"title": title, "language": language} for title, language in languages.items()})
    choices = portal.get("/search.json", q="port").json["facets"]["language"]
    assert choices == [{"value": "de", "text": "German", "hits": 1}, {"value": "fr", "text": "French", "hits": 1}]
    for query in ("port language:fr", "port language:French", "language:fre", "port language: fr"):
        assert portal.titles(query) == ["Port one"], query
    assert portal.titles("language:elvish") == ["Port three"] and not portal.titles("unicorn language:fr")
    assert [hit["language"] for hit in portal.get("/search.json", language="German").json["hits"]] == ["de"]
    assert [entry.title for entry in feed(portal, language="fr")] == ["Port one"]
    assert [line["language"] for line in modoai("search", "two", "--store", portal.store, "--json").lines] == ["de"]
    assert "Use one of these: German, French" in notes(portal, "repair", "language:th")


def test_the_readers_language_comes_first_among_translations(portal, make_site, host):
    def page(code, times):
        return f"<html lang={code}><title>Core</title><p>{'FileETag ' * times}{PAGES[code]}"

    files = {"core.html": page("en", 1), "de/core.html": page("de", 9), "core.fr.html": page("fr", 5)}
    files |= {f"{number}.html": f"<p>{PAGES['en']} {number} FileETag FileETag" for number in range(10)}
    portal.harvest(f"{host(make_site(files))}/modoai", "--index", "text")

    client = Client(portal.app)

    def languages(accepted, query="FileETag"):
        headers = {"Accept-Language": accepted}
        pages = [client.get("/search.json", query_string={"q": query, "page": n}, headers=headers) for n in "12"]
        assert "Accept-Language" in pages[0].vary
        hits = {hit["url"]: hit for each in pages for hit in each.json["hits"]}
        assert len(hits) == pages[0].json["total"] == 13
        return [hit["language"] for hit in hits.values() if hit["title"] == "Core"]

    assert languages("") == languages("ja, fr;q=0") == ["en", "de", "fr"]
    assert languages("de;q=0.5, fr-CH, *;q=0.1") == ["fr", "de", "en"]
    assert languages("fr") == ["fr", "en", "de"]
    assert languages("de, en")[0] == languages("", "FileETag Abend")[0] == "de"


def test_a_title_cannot_reverse_the_text_after_it(portal):
    portal.add({1: {"title": "Report \u202efdp.exe", "description": "A \u2067report"}})
    for route in ("/", "/feed", "/search.json", "/suggest.json"):
        text = portal.get(route, q="report").text
        assert "fdp.exe" in text and not any(each in text for each in ("\u202e", "\u2067", "u202e", "u2067")), route
