"""A record that is too large fails alone, and terms are read as XML."""

import pytest

from modoai import Client
from modoai.errors import HarvestError
from modoai.harvester.index import terms
from modoai.harvester.oai import record_size
from tests.support.repository import Repository

SIZE = 1_500_000
GIANTS = {
    "text": "a " * (SIZE // 2),
    "attribute": f'<a b="{"x" * SIZE}"/>',
    "comment": f"<!--{'x' * SIZE}-->",
    "tag": f"<a{' ' * SIZE}/>",
    "elements": "<a/>" * (SIZE // 4),
    "text that needs repair": "\x01" + "a&b " * (SIZE // 4),
    "just past the limit": "a" * 100_000,
}


@pytest.mark.parametrize(
    ("giant", "number"), [*((giant, 1) for giant in GIANTS), ("text", 0), ("text", 2), ("text", 5)]
)
def test_a_record_past_the_limit_fails_and_the_others_are_stored(
    host, modoai, store, tmp_path, harvest, exported, giant, number
):
    repository, key = Repository(page=3), f"oai:test:{number}"
    repository.records[key] = ("2020-01-01T00:00:00Z", GIANTS[giant])
    config = tmp_path / "sources.toml"
    config.write_text(f'max_record_bytes = 100000\n[[sources]]\nurl = "{host(repository)}"')
    for _ in range(2):
        outcome = modoai("harvest", "--config", config, "--store", store)
        assert outcome.status == 1 and f"{key} is left out: it is larger than max_record_bytes" in outcome.err
        assert exported().keys() == repository.records.keys() - {key}
    repository.records[key] = ("2020-01-01T00:00:00Z", "Small again")
    assert harvest("--config", config) == (1, 0, 0)


def test_too_many_elements_fail_within_the_limit_in_bytes(host, monkeypatch):
    monkeypatch.setattr(record_size, "MAX_NODES", 1000)
    repository, received = Repository(), []
    repository.records["oai:test:2"] = ("2020-01-01T00:00:00Z", GIANTS["elements"])
    client = Client(host(repository))
    with pytest.raises(HarvestError, match=r"oai:test:2 .* more than 1000 tags"):
        received += client.list_records()
    assert len(received) == 5
    with pytest.raises(HarvestError, match="oai:test:2"):
        client.get_record("oai:test:2")


def test_a_response_past_max_bytes_names_the_record_to_blame(host):
    repository = Repository()
    repository.records["oai:test:1"] = ("2020-01-01T00:00:00Z", "a" * 9_000_000)
    with pytest.raises(HarvestError, match=r"max_bytes .* oai:test:1"):
        list(Client(host(repository), max_bytes=1_000_000, max_record_bytes=100_000).list_records())


def test_a_long_text_is_repaired_across_its_pieces(host):
    repository = Repository(1)
    repository.records["oai:test:0"] = ("2020-01-01T00:00:00Z", "\x01" + "&amp;&#233;" * 250_000)
    (record,) = Client(host(repository)).list_records()
    assert record.metadata.count("&amp;é") == 250_000


def test_term_attributes_count_in_any_order_and_comments_are_not_terms():
    read = terms.read(
        '<t:terms xmlns:t="urn:t" noindex="false"><!-- <t:term name="ghost" freq="9" at="3"/> -->'
        '<t:term at="0 2" x="y" freq="2" name="tide"/><t:term name="moon" at="1" freq="7"/><t:b name="no"/></t:terms>'
    )
    assert read == terms.Terms({"tide": 2, "moon": 7}, ["tide", "moon", "tide"])


def test_a_long_list_of_terms_is_read_whole():
    names = [f"w{number}" for number in range(30_000)]
    elements = "".join(f'<term name="{name}" freq="1" at="{at}"/>' for at, name in enumerate(names))
    assert terms.read(f"<terms>{elements}</terms>") == terms.Terms(dict.fromkeys(names, 1), names)


@pytest.mark.parametrize("between", ["", "<!-- note -->", "\n  "])
def test_each_term_counts_once_wherever_a_batch_ends(monkeypatch, between):
    elements = ['<term name="tide" freq="2"><a/>text</term>', '<term name="Spring tide"/>', '<term name="é" freq="3"/>']
    for length in range(7, 60):
        monkeypatch.setattr(terms, "_SLICE_LENGTH", length)
        assert terms.read(f"<terms>{between.join(elements)}</terms>").counts == {"tide": 3, "spring": 1, "é": 3}


def test_only_the_start_of_a_long_record_is_indexed(host, harvest, found, modoai, store, monkeypatch):
    monkeypatch.setattr("modoai.harvester.index.dublin_core.MAX_LENGTH", 1000)
    repository = Repository(1)
    repository.records["oai:test:0"] = ("2020-01-01T00:00:00Z", f"ebb {'and ' * 1000} flood")
    harvest(host(repository))
    assert found("ebb") == ["oai:test:0"] and not modoai("search", "flood", "--store", store, "--json").lines
