"""The portal's status page."""

from tests.support.servers import free_port


def errors(portal):
    return [each.text_content() for each in portal.page("/status").find_class("error")]


def test_an_error_goes_when_the_source_recovers(portal, modoai):
    repository = portal.add()
    repository.fault = lambda request, body: repository.error("badVerb")
    modoai("harvest", "--store", portal.store)
    assert len(errors(portal)) == 1 and "last success" in portal.get("/status").text
    repository.fault = lambda request, body: None
    portal.harvest()
    assert errors(portal) == []


def test_a_source_that_has_never_succeeded_is_shown_until_it_does_or_is_removed(portal, modoai, waits):
    repository, dead = portal.source(), f"http://127.0.0.1:{free_port()}/oai"
    repository.fault = lambda request, body: repository.error("badVerb")
    modoai("harvest", repository.url, dead, "--store", portal.store)
    text = portal.page("/status").text_content()
    assert text.count("has never succeeded") == 2 and dead in text and "cannot connect" in text
    repository.fault = lambda request, body: None
    portal.harvest(repository.url)
    assert modoai("sources", "--remove", dead, "--store", portal.store).status == 0
    assert errors(portal) == [] and "4 records from 1 source" in portal.get("/status").text


def test_failed_private_sources_are_counted_and_not_named(portal, modoai, tmp_path, waits):
    navy, dead = portal.source(name="Navy"), f"http://127.0.0.1:{free_port()}/oai"
    entries = (f'[[sources]]\nurl = "{url}"\nuser = "ann"\npassword = "pw"\n' for url in (navy.url, dead))
    (tmp_path / "c.toml").write_text("".join(entries))
    for fails, expected in ((False, "1 private source"), (True, "2 private sources"), (False, "1 private source")):
        navy.fault = lambda request, body, fails=fails: navy.error("badVerb") if fails else None
        modoai("harvest", "--config", tmp_path / "c.toml", "--store", portal.store)
        assert errors(portal) == [f"{expected} failed in the last harvest."]
        assert not any(trace in portal.get("/status").text for trace in ("127.0.0.1", "Navy", "badVerb"))


def test_the_error_of_a_login_is_not_shown_with_the_public_part_of_its_source(portal, modoai, tmp_path):
    entry = f'[[sources]]\nurl = "{portal.source().url}"\n'
    (tmp_path / "c.toml").write_text(f'{entry}user = "ann"\n{entry}')
    modoai("harvest", "--config", tmp_path / "c.toml", "--store", portal.store)
    assert errors(portal) == ["1 private source failed in the last harvest."]
