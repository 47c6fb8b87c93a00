"""Logins that are wrong, missing or changed: nothing is lost, and nothing locked stays public."""

import pytest
from werkzeug import Request, Response
from werkzeug.utils import redirect

from tests.support.repository import Repository

ANN, BOB = 'user = "ann"\npassword = "pw"', 'user = "bob"\npassword = "other"'
BY_HEADER = 'headers = { Authorization = "Basic YW5uOnB3" }'
WRONG = {ANN: ANN.replace("pw", "typo"), BY_HEADER: BY_HEADER.replace("OnB3", "Onh4")}


class MembersSite:
    """A modoai site with a harvester's file of sources. It sends `Modoai-Login` only as `verdict` says."""

    def __init__(self, site, folder, modoai):
        self.site, self.folder, self._modoai = site, folder, modoai
        self.verdict = self.moved_to = None

    def __call__(self, environ, start_response):
        if self.moved_to:
            return redirect(self.moved_to + Request(environ).full_path)(environ, start_response)
        response = Response.from_app(self.site.app, environ, buffered=True)
        response.headers.remove("Modoai-Login")
        if self.verdict:
            response.headers["Modoai-Login"] = self.verdict
        return response(environ, start_response)

    def lock(self, pattern="secret.*", users="valid-user"):
        rules = f"<Files {pattern}>\nRequire {users}\n</Files>"
        self.site.write(".htaccess", self.site.accounts(ann="pw", bob="other") + rules)

    def harvest(self, *entries, flags=()):
        """Gives the exit status and the number of deletions."""
        config = self.folder / "sources.toml"
        config.write_text("".join(f'[[sources]]\nurl = "{self.url}"\n{entry}\n' for entry in entries))
        outcome = self._modoai("harvest", "--config", config, "--store", self.folder / "central", "--json", *flags)
        self.said = outcome.err
        return outcome.status, outcome.lines[0]["deleted"]


@pytest.fixture
def members(make_site, host, tmp_path, modoai):
    members = MembersSite(make_site({"open.html": "tides", "secret.txt": "tides and submarines"}), tmp_path, modoai)
    members.url = f"{host(members)}/modoai"
    return members


@pytest.fixture
def public(portal):
    """The files that the portal shows. Its pages, its feed, SRU and the aggregator have to agree."""

    def names():
        paths = ["/?q=tides", "/feed?q=tides", "/sru?query=tides"]
        texts = [portal.get(path).text for path in paths]
        records = portal.get("/oai?verb=ListIdentifiers&metadataPrefix=oai_dc").text.split("<header")
        texts.append(" ".join(each for each in records if 'status="deleted"' not in each))
        (shown,) = {tuple(name for name in ("open.html", "secret.txt") if name in text) for text in texts}
        return list(shown)

    return names


@pytest.mark.parametrize("login", [ANN, BY_HEADER])
@pytest.mark.parametrize("verdict", [None, "refused"])
@pytest.mark.parametrize("was_public", [False, True])
def test_a_wrong_password_deletes_nothing(members, exported, tmp_path, login, verdict, was_public):
    flags = ["--mirror", tmp_path / "m", "--format", "oai_dc"]
    if was_public:  # The public view then has a tombstone for the locked file.
        members.site.paths()
    members.lock()
    assert members.harvest(login, flags=flags) == (0, 0)
    members.verdict = verdict
    for _ in range(2):
        assert members.harvest(f"{WRONG[login]}\nreconcile = true", flags=flags) == (1, 0)
        assert ("refused" if verdict else "password") in members.said
    assert len(exported()) == 2 and list((tmp_path / "m").rglob("secret.txt"))
    members.verdict = None
    assert members.harvest(login, flags=flags) == (0, 0) and not members.said


@pytest.mark.parametrize(("verdict", "flags"), [("accepted", []), (None, ["--reconcile"])])
def test_a_new_password_that_is_known_to_be_right_may_delete(members, verdict, flags):
    members.harvest(WRONG[ANN])
    (members.site.root / "secret.txt").unlink()
    members.verdict = verdict
    assert members.harvest(ANN, flags=flags) == (0, 1)


@pytest.mark.parametrize("login", [ANN, BY_HEADER])
def test_a_login_that_opens_nothing_can_harvest_without_the_check(members, exported, login):
    members.verdict = "refused"
    assert members.harvest(login) == (1, 0) and "check_login" in members.said
    assert members.harvest(f"{login}\ncheck_login = false") == (0, 0) and len(exported()) == 2


def test_a_new_password_deletes_nothing_even_after_an_interrupted_list(host, modoai, store, monkeypatch, exported):
    repository = Repository(8)
    flags = ["harvest", host(repository), "--store", store, "--user", "ann"]
    monkeypatch.setenv("MODOAI_PASSWORD", "right")
    modoai(*flags)
    monkeypatch.setenv("MODOAI_PASSWORD", "wrong")
    del repository.records["oai:test:0"]
    repository.fail_on_page(3, lambda body: Response("", 403), times=1)
    assert [modoai(*flags).status for _ in range(3)] == [1, 1, 1] and len(exported()) == 8


def test_a_credential_header_beside_the_user_starts_a_full_harvest(members):
    with_header = f'{ANN}\nheaders = {{ X-Api-Key = "k" }}'
    for entry, is_full in [(ANN, False), (with_header, True), (with_header, False), (ANN, True), (ANN, False)]:
        assert members.harvest(entry) == (0, 0)
        assert ("harvested in full" in members.said) == is_full


def test_a_redirect_that_drops_the_login_deletes_nothing(members, host):
    members.lock()
    members.harvest(ANN)
    members.moved_to = host(members.site, "127.0.0.2")
    assert members.harvest(ANN) == (1, 0) and members.moved_to in members.said


@pytest.mark.parametrize("login", [ANN, BY_HEADER, WRONG[ANN], 'user = "ann"\npassword_env = "NOT_SET"'])
@pytest.mark.parametrize("locked", ["*", "secret.*"])
def test_pages_leave_the_portal_when_their_source_gets_a_login(members, public, portal, exported, login, locked):
    members.harvest("")
    assert public() == ["open.html", "secret.txt"]
    members.lock(locked)
    assert members.harvest(login) == (0 if login in (ANN, BY_HEADER) else 1, 0)
    assert public() == [] and len(exported()) == 2
    assert portal.get("/oai?verb=ListIdentifiers&metadataPrefix=oai_dc").text.count('status="deleted"') == 2
    assert members.url not in portal.get("/status").text


def test_pages_leave_the_portal_after_a_harvest_into_an_archive_too(members, public, tmp_path):
    members.harvest("")
    assert public()
    members.harvest(ANN, flags=["--mirror", tmp_path / "m"])
    assert public() == []


def test_an_anonymous_entry_beside_the_login_keeps_the_open_pages_public(members, public):
    members.harvest("")
    members.lock()
    assert members.harvest("", ANN)[0] == 0 and public() == ["open.html"]


def test_a_set_that_moves_behind_the_login_leaves_the_portal(members, public):
    members.harvest("")
    members.lock()
    entries = 'sets = "mime:text:html"', f'{ANN}\nsets = "mime:text:plain"'
    for _ in range(2):
        assert members.harvest(*entries) == (0, 0) and public() == ["open.html"]


def test_a_dropped_set_is_private_until_it_is_harvested_again(members, public, exported):
    members.harvest("")
    assert members.harvest('sets = "mime:text:html"') == (0, 0)
    assert public() == ["open.html"] and len(exported()) == 2
    assert members.harvest("") == (0, 0) and public() == ["open.html", "secret.txt"]


def test_removing_the_login_neither_publishes_nor_deletes_the_locked_pages(members, public, exported, tmp_path):
    flags = ["--mirror", tmp_path / "m", "--format", "oai_dc"]
    members.harvest("", flags=flags)
    members.lock()
    members.harvest(ANN, flags=flags)
    assert members.harvest("", flags=flags) == (0, 0) and public() == ["open.html"] and len(exported()) == 2
    assert members.harvest("", flags=[*flags, "--reconcile"]) == (0, 1)
    assert len(exported()) == 1 and not list((tmp_path / "m").rglob("secret.txt"))


def test_another_user_takes_over_the_records_and_the_files(members, public, exported, tmp_path):
    flags = ["--mirror", tmp_path / "m", "--format", "oai_dc"]
    members.lock(users="user ann")
    members.harvest(f"{ANN}\npublic = true", flags=flags)
    assert members.harvest(f"{BOB}\npublic = true", flags=flags) == (1, 0) and len(exported()) == 2
    members.verdict = "accepted"
    assert members.harvest(f"{BOB}\npublic = true", flags=flags) == (0, 1)
    assert public() == ["open.html"] and not list((tmp_path / "m").rglob("secret.txt"))


def test_a_login_on_the_command_line_says_that_the_anonymous_records_stay(members, modoai, store, monkeypatch):
    members.harvest("")
    monkeypatch.setenv("MODOAI_PASSWORD", "pw")
    assert "stays public" in modoai("harvest", members.url, "--user", "ann", "--store", store).err


@pytest.mark.parametrize(
    ("entry", "remembered", "repair"),
    [
        ('user = "ann"\npassword_env = "NOT_SET"', False, "NOT_SET"),
        ('user = "ann"', False, "MODOAI_PASSWORD"),
        (ANN, True, "MODOAI_PASSWORD"),
        (BY_HEADER, True, "--config"),
    ],
)
def test_a_source_without_its_password_fails_alone(host, modoai, store, tmp_path, entry, remembered, repair):
    locked = Repository()
    (tmp_path / "c.toml").write_text(
        f'[[sources]]\nurl = "{host(locked)}"\n{entry}\n[[sources]]\nurl = "{host(Repository())}"'
    )
    outcome = modoai("harvest", "--config", tmp_path / "c.toml", "--store", store, "--json")
    if remembered:
        locked.requests.clear()
        outcome = modoai("harvest", "--store", store, "--json")
    failed, done = sorted(outcome.lines, key=lambda line: line["complete"])
    assert (outcome.status, failed["complete"], done["complete"]) == (1, False, True)
    assert repair in failed["errors"][0] and not locked.requests
