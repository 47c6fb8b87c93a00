"""Responses with status 503."""

import math
import socket
from contextlib import suppress
from wsgiref.types import WSGIEnvironment

from werkzeug import Response

from modoai.protocol.transport import MAX_ARGUMENT_BYTES


def response(text: str, retry_after: float) -> Response:
    seconds = str(max(1, math.ceil(retry_after)))
    return Response(text, 503, {"Retry-After": seconds, "Cache-Control": "no-store"}, mimetype="text/plain")


def release_worker(environ: WSGIEnvironment) -> None:
    """Lets a sync worker of gunicorn go on to its next request as soon as it has answered this one.

    The worker would otherwise wait up to two seconds for the client to close the connection. Many harvesters
    keep it open while they sleep for `Retry-After`, so a few of them would block the worker for good.
    """
    connection = environ.get("gunicorn.socket")
    if type(connection) is socket.socket and not environ.get("wsgi.multithread"):
        with suppress(OSError):
            environ["wsgi.input"].read(MAX_ARGUMENT_BYTES)  # Closing with an unread body would reset the connection.
            connection.shutdown(socket.SHUT_RD)
