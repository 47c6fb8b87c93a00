"""The setting `language` of a source."""

import sqlite3
from contextlib import closing

from modoai.harvester.store.store import Store
from tests.harvester.test_store_files import to_format_1
from tests.support.needs import PROJECT
from tests.support.repository import Repository


def languages_and_change(folder):
    with Store(folder) as store:
        return {record.source.language for record in store.all_records()}, store.change


def test_the_store_keeps_a_language_and_a_new_one_changes_the_records(host, modoai, store, tmp_path):
    url = host(Repository())
    assert modoai("harvest", url, "--store", store, "--language", "de-AT").status == 0
    languages, change = languages_and_change(store)
    modoai("harvest", "--store", store)
    assert languages == {"de-AT"} and languages_and_change(store) == (languages, change)
    (tmp_path / "sources.toml").write_text(f'[[sources]]\nurl = "{url}"\nlanguage = "French"')
    modoai("harvest", "--store", store, "--config", tmp_path / "sources.toml")
    languages, later = languages_and_change(store)
    assert languages == {"French"} and later > change
    assert modoai("harvest", "--store", store, "--language", "x" * 51).status == 2


def test_a_store_in_format_2_gets_the_new_settings(host, modoai, store):
    modoai("harvest", host(Repository()), "--store", store)
    to_format_1(store)
    with closing(sqlite3.connect(store / "store.sqlite")) as db:
        db.executescript((PROJECT / "modoai/harvester/store/store_2.sql").read_text())
        db.execute("PRAGMA user_version = 2")
    assert languages_and_change(store)[0] == {""}
    with Store(store) as upgraded:
        assert upgraded.semantic_model == ""
