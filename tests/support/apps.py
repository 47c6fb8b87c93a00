"""Apps to wrap."""

from werkzeug import Request, Response
from werkzeug.middleware.shared_data import SharedDataMiddleware


class Scripted:
    """Serves its root, except where `routes` has a function that gives another response for a request."""

    def __init__(self, root):
        self.routes, self.asked = {}, []
        self._files = SharedDataMiddleware(Response("no such page", 404), {"/": str(root)})

    def __call__(self, environ, start_response):
        request = Request(environ)
        self.asked.append(request.path)
        response = self.routes.get(request.path, lambda request: None)(request)
        return (response or self._files)(environ, start_response)


def status(code):
    return lambda request: Response("no", code)


def only_for(*users):
    return lambda request: None if request.cookies.get("user") in users else Response("Please log in")
