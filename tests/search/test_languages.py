"""Each record is searched in its own language."""

import pytest

from modoai.extractors import words
from modoai.search import engines, languages, letters
from tests.support.repository import Repository

PAGES = {
    "de": "Die Konfigurationsdateien liegen in den Häusern, und wir lesen sie am Abend.",
    "ru": "Мы читали интересные книги в большой библиотеке, и ещё видели ёлки.",
    "fr": "Les élèves mangeaient des pêches dans la cour de notre école.",
    "es": "La configuración de los servidores es muy rápida en esta ciudad.",
    "tr": "Kırmızı ışık İstanbul sokaklarında yanıyor ve kitapları okuyoruz.",
    "ar": "ذَهَبَ أَحْمَدُ إِلَى المَدْرَسَةِ في الصباح",
    "he": "שָׁלוֹם עוֹלָם, אנחנו לומדים עברית היום",
    "el": "Η θάλασσα είναι ήρεμη και οι βάρκες περιμένουν.",
    "hi": "लड़कियाँ पुस्तकालय में किताबें पढ़ रही हैं।",
    "pl": "Miasto Łódź ma piękne ulice oraz wiele starych fabryk.",
    "th": "วันนี้เราไปห้องสมุดเพื่ออ่านหนังสือ" * 3,
    "zh": "我的猫喜欢喝茶。",
    "en": "The tides rise, and the keeper trims the wicks with care.",
}
FIRST = {
    "Konfigurationsdatei": "de",
    "haus": "de",
    "книга": "ru",
    "елка": "ru",
    "élève": "fr",
    "eleves": "fr",
    "manger": "fr",
    "configuracion": "es",
    "servidor": "es",
    "IŞIK": "tr",
    "isik": "tr",
    "istanbul": "tr",
    "kitap": "tr",
    "مدرسة": "ar",
    "احمد": "ar",
    "שלום": "he",
    "ΘΑΛΑΣΣΑ": "el",
    "किताब": "hi",
    "lodz": "pl",
    "ห้องสมุด": "th",
    "猫": "zh",
    "茶": "zh",
    "tide": "en",
    "+Konfigurationsdatei": "de",
    "библиот*": "ru",
    '"eleves mangeaient"': "fr",
    '"ห้องสมุด"': "th",
    "die Datei lesen": "de",
}


@pytest.mark.parametrize(
    ("engine", "index", "is_declared"),
    [("tantivy", "text", True), ("tantivy", "tf_basic", False), (engines.NAMES[1], "text", False)],
)
def test_one_query_finds_the_forms_of_a_word_in_any_language(
    make_site, host, harvest, found, engine, index, is_declared
):
    start = '<html lang="{}"><meta charset=utf-8>' if is_declared else "<meta charset=utf-8>"
    site = make_site({f"{code}.html": start.format(code) + text for code, text in PAGES.items()})
    harvest(host(site), "--engine", engine, "--index", index)
    assert {query: "".join(found(query)[:1]).removesuffix(".html") for query in FIRST} == FIRST
    assert "de.html" not in found("lesen tides -Konfigurationsdatei")


def harvest_titles(host, harvest, records, *flags):
    repository = Repository(0)
    for name, (language, title) in records.items():
        declared = f"<dc:language>{language}</dc:language>" if language else ""
        repository.records[f"oai:test/{name}"] = (repository.now, f"<dc:title>{title}</dc:title>{declared}")
    harvest(host(repository), *flags)


def test_a_word_as_it_was_typed_ranks_above_other_spellings(host, harvest, found):
    records = {"a": ("fr", "La côte"), "b": ("fr", "La cote"), "c": ("vi", "má tôi"), "d": ("vi", "ma tôi")}
    harvest_titles(host, harvest, records)
    assert [found(query) for query in ("côte", "cote", "má", "ma")] == [["a", "b"], ["b", "a"], ["c", "d"], ["d", "c"]]


INFLECTED = {
    "informação": ("pt", "informações"),
    "possível": ("pt", "possibilidade possivelmente"),
    "arrivée": ("fr", "arriver"),
    "sécurité": ("fr", "sécurités"),
    "gözlük": ("tr", "gözlükler"),
    "çiçeği": ("tr", "çiçekler"),
    "ışıkları": ("tr", "ışık"),
    "comería": ("es", "comer"),
    "attività": ("it", "attivo"),
    "książką": ("pl", "książki"),
    "házból": ("hu", "házak"),
    "kylässä": ("fi", "kylät"),
}


@pytest.mark.parametrize("engine", engines.NAMES)
def test_a_word_without_its_accents_is_stemmed_too(host, harvest, found, engine):
    harvest_titles(host, harvest, dict(enumerate(INFLECTED.values())), "--engine", engine)
    expected = [[str(number)] for number in range(len(INFLECTED))]
    assert [found(word) for word in INFLECTED] == expected
    assert [found(letters.fold(word)) for word in INFLECTED] == expected


def test_a_word_without_accents_ranks_above_the_forms_that_have_them(host, harvest, found):
    titles = {"a": "informações", "b": "informação", "c": "informacao"}
    harvest_titles(host, harvest, {name: ("pt", title) for name, title in titles.items()})
    assert found("informacao") == ["c", "b", "a"]
    assert found("informação")[0] == "b"


def test_guessed_accents_count_for_less_than_a_word_of_another_language(host, harvest, found):
    harvest_titles(host, harvest, {"a": ("pt", "informações"), "b": ("en", "The folder informacao")})
    assert found("informacao") == ["b", "a"]


def test_arabic_loses_most_clitics_and_hebrew_is_not_stemmed(host, harvest, found):
    matching = ["الكتاب", "بالكتاب", "للكتاب", "وكتاب", "كتابها"]
    arabic = {number: ("ar", word) for number, word in enumerate([*matching, "والكتاب", "لكتاب", "كتب"])}
    harvest_titles(host, harvest, {**arabic, "a": ("he", "ספר"), "b": ("he", "ספרים הספר")})
    assert sorted(found("كتاب")) == list("01234")
    assert found("ספר") == ["a"]


def test_a_word_counts_in_english_though_it_is_a_stop_word_elsewhere(host, harvest, found):
    german = {f"de{number}": ("de", "Das war ein Film") for number in range(5)}
    harvest_titles(host, harvest, {**german, "a": ("en", "Film notes"), "b": ("en", "A war film in colour")})
    assert found("war film")[0] == "b"


@pytest.mark.parametrize("query", ["uber", '"uber den fluss"', "fluss -unter +uber", "über"])
def test_a_stop_word_may_be_typed_without_its_accents(host, harvest, found, query):
    harvest_titles(host, harvest, {"a": ("de", "Über den Fluss"), "b": ("de", "Unter dem Fluss")})
    assert found(query) == ["a"]


def test_a_long_query_finds_its_one_word_in_another_language(host, harvest, found):
    harvest_titles(host, harvest, {"a": ("en", "keeper trims wicks lamps towers"), "b": ("ru", "маяки")})
    assert found("keeper trims wicks lamps towers маяк") == ["a", "b"]


def test_a_site_that_stems_its_words_is_ranked_by_their_rarity(make_site, host, harvest, found):
    pages = {f"{number}.html": f"<html lang=de>Boote Boote Boote nummer{number}" for number in range(6)}
    pages["rare.html"] = "<html lang=de>Leuchtfeuer am langen grauen Strand"
    harvest(host(make_site(pages, stem="german")), "--index", "tf_basic")
    assert found("Boote Leuchtfeuer")[0] == "rare.html"


def test_the_sources_language_counts_where_a_record_names_none(host, harvest, found):
    harvest_titles(host, harvest, {"a": ("", "Zeitungen"), "b": ("eng", "Walking")}, "--language", "German")
    assert [found(query) for query in ("zeitung", "title:zeitung", "walked")] == [["a"], ["a"], ["b"]]


def test_a_templates_english_is_overruled(make_site, host, harvest, found):
    harvest(host(make_site({"a.html": f'<html lang="en"><meta charset=utf-8>{PAGES["ru"] * 5}'})))
    assert found("книга") == ["a.html"]


DETECTED = {
    "Der Verein wurde im Jahr 1920 in Berlin gegründet und hat sich seitdem an vielen Orten um den Sport bemüht.": "de",
    "Wir sind am Montag in der Stadt, und es ist so, dass wir auch an einem Abend in das Theater gehen. " * 5: "de",
    "Het is een mooie dag in de stad en we gaan met de kinderen naar het park of naar de markt.": "nl",
    "Miasto Łódź ma piękne ulice oraz wiele starych fabryk, które można zwiedzać przez cały rok.": "pl",
    "Новые книги": "ru",
    "Контакты": "ru",
    "О нас, 1990-2020": "ru",
    "Добро пожаловать на наш сайт": "ru",
    "Настройка сервера Apache": "ru",
    "Ласкаво просимо до нашої бібліотеки": "uk",
    "Това е страницата на нашата библиотека, където ще намерите много книги.": "bg",
    "مكتبة المدرسة": "ar",
    "اتصل بنا": "ar",
    "کتاب‌های تازه": "fa",
    "Νέα βιβλία": "el",
    "ספרים חדשים": "he",
}
STILL_ENGLISH = [
    "Opening hours",
    "Café menu: crème brûlée, soufflé, éclair",
    "Tolstoy wrote Война и мир in six years",
    "Angles α β γ",
    "int main void return die if else un de la const char static struct des est die la de",
    "Ludwig van Beethoven, Johann von Goethe, Miguel de Cervantes, Jan van der Meer, Leonardo da Vinci",
    "We saw Der Ring des Nibelungen and Die Frau ohne Schatten in Vienna, as it was on for a week in May.",
]


@pytest.mark.parametrize("declared", ["", "en"])
def test_a_text_that_is_clearly_in_another_language_is_not_english(host, harvest, modoai, store, declared):
    texts = DETECTED | dict.fromkeys(STILL_ENGLISH if declared else [], "en")
    harvest_titles(host, harvest, {number: (declared, text) for number, text in enumerate(texts)})
    lines = modoai("search", "--store", store, "--json", "--limit", 100, "--copies", "days:1").lines
    assert {line["title"].strip(): line["language"] for line in lines} == {k.strip(): v for k, v in texts.items()}


@pytest.mark.parametrize(
    ("code", "spellings"),
    [
        ("de", ["de", "ger", "deu", " DE-at ", "de_DE.UTF-8", "German", "deutsch", "http://lexvo.org/id/iso639-3/deu"]),
        ("zh", ["zh-Hant-TW", "chi", "cmn", "Chinese"]),
        ("no", ["nb", "nob", "Norwegian"]),
        ("", ["", "und", "other", "N/A", "<b>", "x" * 5000]),
    ],
)
def test_a_language_is_recognised_however_it_is_written(code, spellings):
    assert {each: languages.code_of(each) for each in spellings} == dict.fromkeys(spellings, code)


@pytest.mark.parametrize(("word", "text"), [("ປຶ້ມ", "ຂ້ອຍອ່ານປຶ້ມຢູ່"), ("សៀវភៅ", "ខ្ញុំអានសៀវភៅមួយ"), ("စာအုပ်", "ကျွန်တော်စာအုပ်ဖတ်တယ်")])
def test_a_word_is_found_among_the_pairs_of_a_script_without_spaces(word, text):
    assert set() < set(words.split(word)) < set(words.split(text))
