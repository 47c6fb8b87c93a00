from modoai.search import word_tables


def test_each_word_is_analysed_once_in_each_language_until_the_tables_are_full(monkeypatch):
    monkeypatch.setattr(word_tables, "MAX_ENTRIES", 3)
    word_tables._ALL.clear()
    analysed = []

    @word_tables.WordTables
    def marked(word, language):
        analysed.append(word)
        return f"{language}:{word}"

    assert list(marked.map("aba", "en")) == ["en:a", "en:b", "en:a"]
    assert (marked("a", "de"), marked("b", "en")) == ("de:a", "en:b")
    assert analysed == list("aba")
    assert list(marked.map("ca", "en")) == ["en:c", "en:a"]
    assert analysed == list("abaca")
