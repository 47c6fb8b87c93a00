"""A site in a folder, and a harvester's view of it. Every response is checked as WSGI and as XML."""

import base64
import hashlib
import os
from typing import NamedTuple

from lxml import etree
from werkzeug.middleware.lint import LintMiddleware
from werkzeug.test import Client

from modoai import ModOAI
from modoai.provider.catalog.catalog import Catalog
from modoai.provider.files.folders import SiteFolders
from modoai.provider.files.tree import FileTree
from modoai.provider.web.middleware import settings_for
from tests.support import schemas

HOME = "http://localhost"


class Header(NamedTuple):
    path: str
    datestamp: str
    deleted: bool
    sets: list


class Reply:
    def __init__(self, response):
        assert response.status_code == 200, response.text
        self.response, self.text = response, response.text
        self.root = etree.fromstring(response.data, etree.XMLParser(huge_tree=True))
        schemas.validate(self.root)
        self.date = self.first("responseDate")
        self.error = next(iter(self.root.xpath("*[local-name()='error']/@code")), None)
        self.token = self.first("resumptionToken")
        self.incomplete = "Modoai-Incomplete" in response.headers
        self.login = response.headers.get("Modoai-Login")

    def all(self, name):
        return list(self.root.iter(f"{{*}}{name}"))

    def texts(self, name):
        return [element.text for element in self.all(name)]

    def first(self, name):
        return next(iter(self.texts(name)), None)

    @property
    def headers(self):
        return [
            Header(
                "/" + header.findtext("{*}identifier").split("/", 3)[3],
                header.findtext("{*}datestamp"),
                header.get("status") == "deleted",
                [spec.text for spec in header.iterfind("{*}setSpec")],
            )
            for header in self.all("header")
        ]

    @property
    def terms(self):
        return {term.get("name"): int(term.get("freq", 1)) for term in self.all("term")}

    @property
    def content(self):
        values = self.root.xpath("//*[@encoding='base64']")
        return base64.b64decode(values[0].text or "") if values else None


class Visitor:
    def __init__(self, site, login=None, address="127.0.0.1", headers=(), base=HOME):
        self.site, self.base, self.checkpoint = site, base, None
        self.options = {"headers": dict(headers), "environ_base": {"REMOTE_ADDR": address}, "base_url": base}
        if login:
            self.options["headers"]["Authorization"] = "Basic " + base64.b64encode(login.encode()).decode()

    def get(self, path, method="GET", headers=(), **options):
        options = {**self.options, "headers": {**self.options["headers"], **dict(headers)}, **options}
        client = Client(LintMiddleware(self.site.app), use_cookies=False)
        return client.open(path, method=method, buffered=True, **options)

    def ask(self, verb, **arguments):
        query = {"verb": verb, **{name.rstrip("_"): value for name, value in arguments.items() if value is not None}}
        return Reply(self.get("/modoai", query_string=query))

    def record(self, path, prefix="oai_dc", **arguments):
        return self.ask("GetRecord", identifier=self.base + path, metadataPrefix=prefix, **arguments)

    def pages(self, verb="ListIdentifiers", prefix="oai_dc", **arguments):
        reply = self.ask(verb, metadataPrefix=prefix, **arguments)
        yield reply
        while reply.token:
            yield (reply := self.ask(verb, resumptionToken=reply.token))

    def headers(self, *arguments, **more):
        return [header for page in self.pages(*arguments, **more) for header in page.headers]

    def paths(self, *arguments, **more):
        return {header.path for header in self.headers(*arguments, **more) if not header.deleted}

    def changes(self, *arguments):
        """Since the last call: True for each path that is new or changed, False for each that is deleted."""
        pages = list(self.pages(*arguments, from_=self.checkpoint))
        self.checkpoint = pages[0].date
        return {header.path: not header.deleted for page in pages for header in page.headers}


class Site(Visitor):
    """Also stands for an anonymous visitor on loopback."""

    def __init__(self, folder, files=(), app=None, database=None, middleware=ModOAI, **options):
        """With the URL of a `database`, the catalog is in PostgreSQL."""
        self.app, self._middleware = None, middleware
        self._catalog = {"state": database, "site": str(folder)} if database else {"state": folder / "state"}
        self.folder, self.root, self.state = folder, folder / "public", folder / "state"
        self.root.mkdir(parents=True, exist_ok=True)
        for path, content in (files if isinstance(files, dict) else {path: path for path in files}).items():
            self.write(path, content)
        self.wrapped = app(self.root) if app else None
        self.restart(**options)
        super().__init__(self)

    def restart(self, **options):
        self.stop()
        self.app = self._middleware(self.wrapped, **{"root": self.root, **self._catalog, **options})

    def stop(self):
        if self.app:
            self.app._endpoint.refresher.stop()
            if shared := self.app._settings.shared_catalog:
                self._close_idle_connections(shared)

    def _close_idle_connections(self, shared):
        """The tests make hundreds of sites in one process, and the database would run out of connections."""
        from modoai.provider.catalog import postgres

        for connection in postgres._idle.pop((os.getpid(), shared), ()):
            connection.close()

    def catalog(self):
        return Catalog(self.app._folders.state(), self.app._settings.shared_catalog)

    def write(self, path, content="text", mtime=None):
        file = self.root / os.fsdecode(path)
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_bytes(content if isinstance(content, bytes) else content.encode(errors="surrogateescape"))
        if mtime is not None:
            os.utime(file, (mtime, mtime))
        return file

    def tree(self):
        settings = settings_for({"root": self.root})
        return FileTree(settings, SiteFolders(settings))

    def visitor(self, *arguments, **options):
        return Visitor(self, *arguments, **options)

    def accounts(self, **passwords):
        """Writes a password file, and gives the lines of an .htaccess that use it."""
        hashes = {
            user: base64.b64encode(hashlib.sha1(word.encode()).digest()).decode() for user, word in passwords.items()
        }
        (self.folder / "users").write_text("".join(f"{user}:{{SHA}}{hashed}\n" for user, hashed in hashes.items()))
        return (
            f"AuthType Basic\nAuthName Members\nAuthUserFile {self.folder}/users\nAuthGroupFile {self.folder}/groups\n"
        )


def tree(folder):
    """Each file's bytes and date, and None for each folder, by path."""
    return {
        str(path.relative_to(folder)): (path.read_bytes(), int(path.stat().st_mtime)) if path.is_file() else None
        for path in folder.rglob("*")
    }
