"""Runs a WSGI app under gunicorn."""

import socket
from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from typing import Any
from wsgiref.types import WSGIApplication

from gunicorn.app.base import BaseApplication

from modoai.cli.values import whole_number
from modoai.exceptions import ModoaiError
from modoai.registry import urls

THREADS = 8


def configure(parser: ArgumentParser, port: int, workers: int = 2) -> None:
    parser.add_argument("--host", default="127.0.0.1", help="the address to listen on (default: %(default)s)")
    parser.add_argument(
        "--port", type=whole_number(0, 65535), default=port, help="0 takes any free one (default: %(default)s)"
    )
    parser.add_argument(
        "--workers", type=whole_number(1, 256), default=workers, metavar="N", help="processes (default: %(default)s)"
    )


def listen(arguments: Namespace) -> tuple[socket.socket, str]:
    """Returns a listening socket and its URL.

    We bind the socket ourselves to fail at once, with a message of one line. Gunicorn would keep trying.
    """
    host = arguments.host.strip("[]")
    is_ipv6 = ":" in host
    try:
        listener = socket.create_server((host, arguments.port), family=socket.AF_INET6 if is_ipv6 else socket.AF_INET)
    except OSError as error:
        reason = str(error.strerror).partition(" (while")[0]
        raise ModoaiError(
            f"cannot listen on {host} port {arguments.port} ({reason}): choose another --host or --port"
        ) from None
    # Connections inherit this option. Without it, a short body waits 40 ms for its headers to be acknowledged.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener, urls.of_address(host, listener.getsockname()[1])


def serve(
    app: WSGIApplication, listener: socket.socket, arguments: Namespace, started: Callable[[], None] = lambda: None
) -> None:
    """Serves the app until gunicorn is stopped. `started` is called once in each worker process."""
    settings = {
        "post_worker_init": lambda worker: started(),
        "bind": f"fd://{listener.detach()}",
        "workers": arguments.workers,
        "worker_class": "gthread",
        "threads": THREADS,
        "graceful_timeout": 3,
        "limit_request_line": 8190,
        "control_socket_disable": True,
        "loglevel": "info" if arguments.verbose else "warning",
        "accesslog": "-" if arguments.verbose else None,
    }

    class Application(BaseApplication):
        def load_config(self) -> None:
            for name, value in settings.items():
                self.cfg.set(name, value)

        def load(self) -> Any:
            return app

    Application().run()
