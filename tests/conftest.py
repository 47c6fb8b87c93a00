from contextlib import ExitStack
from itertools import count

import pytest
from hypothesis import HealthCheck, settings

from modoai import cli
from modoai.provider import reporting
from tests.support import servers
from tests.support.site import Site

settings.register_profile(
    "quick", derandomize=True, max_examples=25, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.register_profile("thorough", settings.get_profile("quick"), derandomize=False, max_examples=500)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def isolated(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setenv("NETRC", str(tmp_path / "netrc"))
    for name in ("MODOAI_PASSWORD", "http_proxy", "https_proxy", "HTTP_PROXY", "HTTPS_PROXY", "no_proxy", "NO_PROXY"):
        monkeypatch.delenv(name, raising=False)
    reporting._tell_once.cache_clear()


@pytest.fixture
def make_site(tmp_path):
    numbers = count()
    return lambda *arguments, **options: Site(tmp_path / f"site{next(numbers)}", *arguments, **options)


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
