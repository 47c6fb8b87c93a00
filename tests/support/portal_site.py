"""A portal for tests, with a store that is filled by harvesting made-up repositories."""

from xml.sax.saxutils import escape

from lxml import html
from werkzeug.middleware.lint import LintMiddleware
from werkzeug.test import Client

from modoai import Portal
from tests.support.repository import Repository

PAPERS = {
    "tides": {
        "title": ["Spring tides of the moon", "Springfluten"],
        "creator": "Ada Brook",
        "description": "How the moon raises spring tides, and why neap tides follow. Spring tides flood the harbour.",
        "date": "2020-05-17",
        "type": "Article",
        "identifier": ["https://example.org/tides", "doi:10.1000/tides"],
    },
    "harbour": {
        "title": "Harbour walls",
        "creator": "Ben Stone",
        "description": "Building a harbour against tides with a computer model.",
        "date": "1999",
        "type": "Book",
    },
    "birds": {"title": "Birds of the coast", "creator": "Ada Brook", "subject": "Ornithology", "date": "2021-01-02"},
    "cars": {"title": "The automobile and computing", "description": "Engines on the coast road.", "type": "Article"},
}


class PortalSite:
    def __init__(self, host, harvest, store):
        self._host = host
        self.harvest = harvest
        self.store = store
        self.app = Portal(store, name="Coast")

    def source(self, papers=PAPERS, name="Papers"):
        repository = Repository(0, page=50)
        repository.name, repository.url = name, self._host(repository)
        self.put(repository, papers)
        return repository

    def put(self, repository, papers):
        for key, fields in papers.items():
            listed = {name: [each] if isinstance(each, str) else each for name, each in (fields or {}).items()}
            xml = "".join(f"<dc:{name}>{escape(text)}</dc:{name}>" for name in listed for text in listed[name])
            repository.records[f"oai:test:{key}"] = (repository.now, xml or None)

    def add(self, *arguments, flags=()):
        repository = self.source(*arguments)
        self.harvest(repository.url, *flags)
        return repository

    def get(self, path="/", **query):
        return Client(LintMiddleware(self.app)).get(path, query_string=query or None, buffered=True)

    def page(self, path="/", **query):
        response = self.get(path, **query)
        assert response.status_code == 200, response.text
        page = html.fromstring(response.data)
        page.make_links_absolute(f"http://localhost{path}")
        return page

    def follow(self, link):
        return self.page(link.get("href").removeprefix("http://localhost"))

    def titles(self, q="", **query):
        return titles(self.page(q=q, **query))


def titles(page):
    return [link.text_content() for link in page.find_class("title")]


def link(page, text):
    return next(each for each in page.iter("a") if each.text_content() == text)
