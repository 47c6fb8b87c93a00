"""A website without modoai, as a WSGI app that notes its requests."""

import hashlib
import threading
import time
from xml.sax.saxutils import escape

from werkzeug import Request, Response

OLD = "2020-01-01"
NAMESPACE = 'xmlns="http://www.sitemaps.org/schemas/sitemap/0.9"'


def page(text, outside=""):
    return f"<!doctype html><title>A page</title><main><p>{text}</p></main><footer>{outside}</footer>"


def urlset(*links):
    return f"<urlset {NAMESPACE}>{''.join(f'<url><loc>{link}</loc></url>' for link in links)}</urlset>"


def index(*links):
    return f"<sitemapindex>{''.join(f'<sitemap><loc>{link}</loc></sitemap>' for link in links)}</sitemapindex>"


class Website:
    """`files` has a text, bytes, a status, a Response or a function for each path. `listed` has the dates."""

    def __init__(self, host, **texts):
        self.files = {"/": page("home")}
        self.listed = {}
        self.requests = []
        self.most_at_once = 0
        self._running = 0
        self._lock = threading.Lock()
        self.url = host(self)
        for name, text in texts.items():
            self.put(f"/{name}.html", page(text))

    def put(self, path, content, lastmod=OLD):
        self.files[path] = content
        self.listed[path] = lastmod

    def remove(self, path):
        del self.files[path], self.listed[path]

    def take_requests(self):
        """The status of each page that was requested since the last call."""
        taken, self.requests = self.requests, []
        return {path: status for path, status, *_ in taken if path.endswith(".html")}

    def sitemap(self):
        dates = {path: f"<lastmod>{date}</lastmod>" if date else "" for path, date in self.listed.items()}
        urls = "".join(f"<url><loc>{escape(self.url + path)}</loc>{date}</url>" for path, date in dates.items())
        return f'<?xml version="1.0" encoding="UTF-8"?>\n<urlset {NAMESPACE}>{urls}</urlset>'

    def __call__(self, environ, start_response):
        request = Request(environ)
        with self._lock:
            self._running += 1
            self.most_at_once = max(self.most_at_once, self._running)
        started = time.monotonic()
        response = self._respond(request)
        with self._lock:
            self._running -= 1
            self.requests.append((request.path, response.status_code, started, request.headers))
        return response(environ, start_response)

    def _respond(self, request):
        default = self.sitemap if request.path == "/sitemap.xml" else 404
        content = self.files.get(request.full_path, self.files.get(request.path, default))
        content = content() if callable(content) and not isinstance(content, Response) else content
        if isinstance(content, Response):
            return content
        if isinstance(content, int):
            return Response(page("an error"), content, mimetype="text/html")
        is_page = request.path.endswith((".html", "/"))
        response = Response(content, content_type="text/html; charset=utf-8" if is_page else "application/octet-stream")
        response.set_etag(hashlib.sha256(response.data).hexdigest())
        return response.make_conditional(request)
