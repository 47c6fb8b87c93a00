"""A program that serves two sites for the upgrade tests: `python upgrade_server.py FOLDER PORT`.

It uses only modoai's public interface, so that it runs with the code of any release. `/plain` is a folder served by
modoai alone, and `/wrapped` is a folder served by an app. All OAI-PMH responses are appended to `FOLDER/responses`.
"""

import sys
from pathlib import Path

from werkzeug import Request, Response
from werkzeug.middleware.dispatcher import DispatcherMiddleware
from werkzeug.middleware.shared_data import SharedDataMiddleware
from werkzeug.serving import make_server

from modoai import ModOAI


def xml_of(body):
    """Leaves out the files that are attached to a page."""
    first_line, _, rest = body.partition(b"\n")
    return rest[: int(first_line.split()[1])] if first_line.startswith(b"response ") else body


def main(folder, port):
    not_found = Response(status=404)
    files = SharedDataMiddleware(not_found, {"/": str(folder / "wrapped/public")}, cache=False)

    @Request.application
    def app(request):
        login = request.authorization
        if request.path.startswith("/members/") and not (login and (login.username, login.password) == ("ann", "pw")):
            return Response(status=401, headers={"WWW-Authenticate": 'Basic realm="Members"'})
        return files

    sites = {
        f"/{name}": ModOAI(wrapped, root=folder / name / "public", state=folder / name / "state", page_bytes=2000)
        for name, wrapped in {"plain": None, "wrapped": app}.items()
    }
    both = DispatcherMiddleware(not_found, sites)

    @Request.application
    def recording(request):
        request.environ.pop("HTTP_ACCEPT_ENCODING", None)
        is_oai = request.path.endswith("/modoai")
        response = Response.from_app(both, request.environ, buffered=True)
        if is_oai:
            with (folder / "responses").open("ab") as log:
                log.write(xml_of(response.data) + b"\0")
        return response

    make_server("127.0.0.1", port, recording, threaded=True).serve_forever()


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]))
