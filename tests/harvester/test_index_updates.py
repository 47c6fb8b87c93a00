"""Which harvests give the index work to do."""

from modoai.harvester.index import sync
from modoai.harvester.store.store import Store


def test_a_mirror_of_indexed_records_gives_the_index_only_the_new_ones(
    make_site, host, harvest, store, found, tmp_path
):
    site = make_site({"a.txt": "heron", "b.txt": "otter"})
    url = host(site) + "/modoai"
    harvest(url)
    site.write("curlew.txt")
    assert harvest(url, "--mirror", tmp_path / "mirror") == (3, 0, 0)
    indexed = []
    with Store(store) as opened:
        sync.open_index(opened, opened.engine, progress=indexed.append)
    assert sum(indexed) == 1
    assert (found("heron"), found("curlew")) == (["a.txt"], ["curlew.txt"])
