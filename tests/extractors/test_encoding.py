import pytest

from modoai.extractors.document import MAX_TEXT_LENGTH, Unreadable
from tests.support import needs
from tests.support.documents import read

RUSSIAN = "Библиотека открыта каждый день, кроме воскресенья, и выдаёт книги на дом."
JAPANESE = "図書館は日曜日を除いて毎日開いています。本を借りることができます。"
KOREAN = "도서관은 일요일을 제외하고 매일 문을 엽니다."
POLISH = (
    "Biblioteka jest otwarta codziennie oprócz świąt i wypożycza książki każdemu, kto się zgłosi. Można też usiąść."
)


@pytest.mark.parametrize(
    ("text", "codec"),
    [
        *((RUSSIAN, codec) for codec in ("cp1251", "koi8-r", "cp866", "utf-16-le", "utf-16-be")),
        *((JAPANESE, codec) for codec in ("shift_jis", "euc-jp", "iso-2022-jp")),
        ("これでよいですか? はい。では、あとでまた来ましょう!", "shift_jis"),
        *((KOREAN, codec) for codec in ("euc-kr", "iso-2022-kr")),
        *((POLISH, codec) for codec in ("cp1250", "iso-8859-2")),
        ("图书馆除星期日外每天开放，读者可以把书借回家。", "gbk"),
        ("圖書館除星期日外每天開放，讀者可以把書借回家。", "big5"),
        ("Η βιβλιοθήκη είναι ανοιχτή κάθε μέρα εκτός από την Κυριακή.", "cp1253"),
        *((text, "cp1252") for text in ("café", "Größe und Übermaß", "It’s “fine”, £5", "blåbærsyltetøy", "São João")),
    ],
)
def test_an_undeclared_encoding_is_detected(text, codec):
    assert read("a.txt", text.encode(codec)).text == text
    assert read("a.html", f"<script>{'a();' * 90_000}</script><title>{text}</title>".encode(codec)).title == text


@pytest.mark.parametrize(
    ("label", "codec", "text"),
    [
        ("ISO-8859-1", "cp1252", "œuvre €"),
        ("Shift_JIS", "cp932", "①髙"),
        ("x-sjis", "cp932", "①髙"),
        ("euc-kr", "cp949", "똠"),
        ("gb2312", "gb18030", "镕"),
        ("gb2312", "gb18030", "学习"),
        ("windows-874", "cp874", "ไทย"),
        ("iso-8859-2", "iso-8859-2", "čaj"),
    ],
)
def test_a_declared_charset_is_read_as_browsers_read_it(label, codec, text):
    assert read("a.html", f"<meta charset={label}><title>{text}</title>".encode(codec)).title == text
    assert read("a.xml", f"<?xml version='1.0' encoding='{label}'?><a>{text}</a>".encode(codec)).text.strip() == text


@pytest.mark.parametrize(
    ("label", "codec"),
    [
        *((label, "cp1251") for label in ("utf-8", "iso-8859-1", "utf-16", "klingon", "base64", "unicode_escape")),
        *(("iso-8859-1", "utf-8"), ("koi8-r", "utf-8"), ("koi8-r", "utf-16")),
    ],
)
def test_a_wrong_or_unknown_declaration_is_passed_over(label, codec):
    assert read("a.html", f"<meta charset='{label}'><title>{RUSSIAN}</title>".encode(codec)).title == RUSSIAN


@pytest.mark.parametrize("separator", ["", "\n", " \n", "a \n"])
@pytest.mark.parametrize("indent", ["", " "])
def test_a_long_text_is_detected_wherever_its_sample_ends(separator, indent):
    text = JAPANESE + indent + (JAPANESE + separator) * 2000
    assert read("a.txt", text.encode("euc-jp")).text[:100] == text[:100]


def test_a_declaration_in_a_comment_does_not_count():
    page = "<!-- <meta charset=koi8-r> --><meta charset=windows-1251><title>Мир</title>"
    assert read("a.html", page.encode("cp1251")).title == "Мир"


def test_one_stray_byte_does_not_spoil_utf8():
    assert read("a.txt", RUSSIAN.encode() + b" \xff end").text == f"{RUSSIAN} \ufffd end"


def test_a_last_letter_that_looks_like_cut_utf8_is_kept():
    assert read("a.txt", b"caf\xe9").text == "café"


@pytest.mark.parametrize("start", ["é.", "." * (MAX_TEXT_LENGTH - 3)], ids=["accents", "ascii"])
def test_a_long_text_is_cut_even_inside_a_character(start):
    content = (start + "é" * (MAX_TEXT_LENGTH // 2)).encode()
    assert read("a.txt", content).text.encode() == content[: MAX_TEXT_LENGTH - 1]


@pytest.mark.parametrize("name", ["a.txt", "a.html", "a.csv", "a.md", "a.rst", "a.xml"])
def test_binary_data_under_a_text_name_gives_no_words(name):
    with pytest.raises(Unreadable, match="binary"):
        read(name, bytes(range(256)) * 8)


@pytest.mark.parametrize(
    ("language", "word"),
    [
        ("de", "Übersicht"),
        ("fr", "Référence"),
        ("ja", "モジュール"),
        ("ko", "모듈"),
        ("tr", "Kılavuz"),
        ("zh-cn", "模块"),
    ],
)
def test_apaches_manual_is_read_in_each_language(language, word):
    folder = needs.installed(f"/usr/share/doc/apache2-doc/manual/{language}", "apache2-doc")
    pages = [read(path.name, path.read_bytes()) for path in folder.glob("*.html")]
    assert any(word in page.text and page.language == language for page in pages)
    assert all(page.title and "\ufffd" not in page.text for page in pages)


def test_apaches_korean_pages_are_read_the_same_without_their_declaration():
    folder = needs.installed("/usr/share/doc/apache2-doc/manual/ko", "apache2-doc")
    pages = [content for path in folder.glob("*.html") if b"charset=EUC-KR" in (content := path.read_bytes())]
    assert pages
    for page in pages:
        assert read("a.html", page.replace(b"charset=EUC-KR", b"", 1)) == read("a.html", page)
