"""Flask sites with modoai in front, for gunicorn to serve."""

import random
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import flask

from modoai import ModOAI

OUTAGE_SECONDS = 0.5
"""How long one kind of site-wide failure lasts."""


def site(root: str, state: str, **options: int) -> flask.Flask:
    app = flask.Flask("site", static_folder=root, static_url_path="")
    app.wsgi_app = ModOAI(app.wsgi_app, root=root, state=state, **options)
    return app


def misbehaving_site(root: str, state: str, switch: str) -> flask.Flask:
    """Returns a site that fails single requests, and sometimes all requests, while the file `switch` exists."""
    app = site(root, state, page_bytes=60_000, inline_limit=20_000)

    @app.before_request
    def misbehave() -> object:
        if not Path(switch).exists():
            return None
        failures = [
            ("Slow down", 429, {"Retry-After": "1"}),
            ("Try later", 503),
            flask.redirect("/maintenance"),
            ("Unknown host", 400),
            ("<h1>Back soon</h1>", 200),
        ]
        # All workers choose the same failure for the same half second.
        outage = random.Random(time.time() // OUTAGE_SECONDS)
        if outage.random() < 0.2:
            return outage.choice(failures)
        return random.choice(failures[:3]) if random.random() < 0.001 else None

    return app


@contextmanager
def served(call: str, workers: int, log: Path) -> Iterator[tuple[str, int]]:
    """Serves what `call`, a call of a function above, returns. Gives the endpoint's URL and the master's id."""
    with socket.create_server(("127.0.0.1", 0), backlog=128) as listener, log.open("ab") as errors:
        options = [f"--workers={workers}", "--no-control-socket", f"--bind=fd://{listener.fileno()}"]
        command = [sys.executable, "-m", "gunicorn", *options, f"{__name__}:{call}"]
        with subprocess.Popen(command, pass_fds=[listener.fileno()], stderr=errors) as server:
            try:
                yield f"http://127.0.0.1:{listener.getsockname()[1]}/modoai", server.pid
            finally:
                server.terminate()
