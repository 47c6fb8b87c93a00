import time
from contextlib import ExitStack
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings

from modoai import cli, logs
from modoai.harvester.http import connection, retry
from modoai.registry import background
from tests.support import needs, opensearch, schemas, servers
from tests.support.chains import Node, key_file
from tests.support.portal_site import PortalSite
from tests.support.site import Site

settings.register_profile(
    "quick", derandomize=True, max_examples=15, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.register_profile("thorough", settings.get_profile("quick"), derandomize=False, max_examples=500)
settings.load_profile("quick")


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup():
    schemas.were_missed.clear()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    """A test whose responses could not be validated does not count as passed."""
    result = yield
    if schemas.were_missed.is_set():
        needs.absent("../shared/outside/schemas to validate its responses; its other assertions passed")
    return result


@pytest.fixture(autouse=True)
def isolated(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setenv("NETRC", str(tmp_path / "netrc"))
    for name in (
        "MODOAI_PASSWORD",
        "MODOAI_STATE",
        "http_proxy",
        "https_proxy",
        "HTTP_PROXY",
        "HTTPS_PROXY",
        "no_proxy",
        "NO_PROXY",
    ):
        monkeypatch.delenv(name, raising=False)
    logs._logged_messages.cache_clear()


@pytest.fixture(scope="session")
def postgres():
    from tests.support.postgres import running

    with running() as server:
        yield server


@pytest.fixture
def catalog_kind():
    """Where `make_site` keeps catalogs. The mark `on_both_catalogs` runs a test with each of the two kinds."""
    return "sqlite"


@pytest.fixture
def interface():
    """Which middleware `make_site` uses. The mark `on_both_interfaces` runs a test with each of the two."""
    return "wsgi"


def pytest_generate_tests(metafunc):
    if (mark := metafunc.definition.get_closest_marker("on_both_interfaces")) and "interface" in metafunc.fixturenames:
        marks = () if mark.kwargs.get("quick") else pytest.mark.slow
        metafunc.parametrize("interface", ["wsgi", pytest.param("asgi", marks=marks)])
    if metafunc.definition.get_closest_marker("on_both_catalogs"):
        metafunc.parametrize("catalog_kind", ["sqlite", pytest.param("postgres", marks=pytest.mark.slow)])


@pytest.fixture
def make_site(tmp_path, catalog_kind, interface, request):
    database = request.getfixturevalue("postgres").url if catalog_kind == "postgres" else None
    defaults = {"database": database}
    if interface == "asgi":
        from tests.support.asgi import ThroughAsgi

        defaults["middleware"] = ThroughAsgi
    sites = []

    def make(*arguments, **options):
        for earlier in sites[:-10]:  # A property test makes many, and each has connections to the database.
            earlier.stop()
        sites.append(Site(tmp_path / f"site{len(sites)}", *arguments, **{**defaults, **options}))
        return sites[-1]

    yield make
    for site in sites:
        site.stop()


@pytest.fixture
def host():
    """Serves a site or a WSGI app until the test ends, and gives its URL."""
    with ExitStack() as stack:

        def start(served, *arguments, **options):
            app = (lambda *request: served.app(*request)) if isinstance(served, Site) else served
            return stack.enter_context(servers.hosted(app, *arguments, **options))

        yield start


@pytest.fixture
def modoai(capsys):
    def run(*arguments):
        capsys.readouterr()
        status = cli.main([str(argument) for argument in arguments])
        return servers.Outcome(status, *capsys.readouterr())

    return run


@pytest.fixture
def store(tmp_path):
    return tmp_path / "central"


@pytest.fixture
def waits(monkeypatch):
    """The harvester's pauses, which pass at once."""
    taken = []
    clock = SimpleNamespace(sleep=lambda seconds: seconds and taken.append(seconds), time=time.time)
    clock.monotonic = lambda: time.monotonic() + sum(taken)
    monkeypatch.setattr(connection, "time", clock)
    monkeypatch.setattr(retry, "time", clock)
    return taken


@pytest.fixture
def harvest(modoai, store):
    """Runs a harvest of one source that has to succeed, and gives (added, updated, deleted)."""

    def run(*arguments, store=store):
        outcome = modoai("harvest", *arguments, "--store", store, "--json")
        assert outcome.status == 0, outcome.err
        (line,) = outcome.lines
        assert line["complete"]
        return line["added"], line["updated"], line["deleted"]

    return run


@pytest.fixture
def exported(modoai, store):
    """The live records' metadata, by identifier."""

    def run(store=store):
        lines = modoai("export", "--store", store).lines
        return {line["identifier"]: line["metadata"] for line in lines if not line["deleted"]}

    return run


@pytest.fixture
def make_node(tmp_path, monkeypatch):
    """Makes a registry node of two networks, with no background tasks running."""
    monkeypatch.setattr(background, "start", lambda membership: None)
    return lambda **options: Node([key_file(tmp_path), key_file(tmp_path, "second")], tmp_path / "state", **options)


@pytest.fixture
def node(make_node):
    return make_node(allow_private=True)


@pytest.fixture(scope="session")
def cluster():
    with opensearch.two_nodes() as running:
        yield running


@pytest.fixture
def portal(host, harvest, store):
    return PortalSite(host, harvest, store)


@pytest.fixture
def found(modoai, store):
    """The last part of each hit's identifier."""

    def run(*arguments, store=store):
        outcome = modoai("search", *arguments, "--store", store, "--json")
        assert outcome.status == 0, outcome.err
        return [line["identifier"].rpartition("/")[2] for line in outcome.lines]

    return run
