"""Apps to wrap."""

from collections import Counter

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


class Guarded(Scripted):
    """Asks `guard` first about every request, as a site-wide middleware would."""

    def __init__(self, root):
        super().__init__(root)
        self.guard = lambda request: None

    def __call__(self, environ, start_response):
        return (self.guard(Request(environ)) or super().__call__)(environ, start_response)


def rate_limit(allowed, code=429):
    """A guard that lets each address make `allowed` requests, until its `used` is cleared."""

    def guard(request):
        guard.used[request.remote_addr] += 1
        if guard.used[request.remote_addr] > allowed:
            return Response("slow down", code, {"Retry-After": "7"})
        return None

    guard.used = Counter()
    return guard


def basic_login(**passwords):
    def guard(request):
        login = request.authorization
        if login and passwords.get(login.username) == login.password:
            return None
        return Response("Please log in", 401, {"WWW-Authenticate": 'Basic realm="app"'})

    return guard
