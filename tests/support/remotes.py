"""Real remotes on loopback. Each serves a temporary folder, requires a login, and can be stopped and started."""

import logging
import os
import tarfile
import threading
import time
import zipfile
from contextlib import ExitStack, contextmanager
from functools import cache
from types import MappingProxyType
from urllib.parse import quote
from uuid import uuid4

from werkzeug import Response
from werkzeug.serving import make_server
from werkzeug.test import Client

from tests.support import needs
from tests.support.servers import Quiet, free_port, running

USER, PASSWORD = "keeper7", "Sesame/4 #@%x"
LOGIN = f"{USER}:{quote(PASSWORD, safe='')}"


@contextmanager
def in_thread(serve, stop):
    thread = threading.Thread(target=serve)
    thread.start()
    try:
        yield
    finally:
        stop()
        thread.join()


class Remote:
    def __init__(self, folder):
        self.folder = folder
        self.files = folder / "files/my site"
        self.port = free_port()
        self.files.mkdir(parents=True)
        self._running = ExitStack()
        self._clock = int(time.time()) - 10_000

    def options(self, login=LOGIN):
        """Returns the options for ModOAI, with the login in the URL."""
        return {"root": f"{self.scheme}://{login}@127.0.0.1:{self.port}/my%20site"}

    def options_with_separate_login(self):
        """Returns the options for ModOAI, with the login in `storage_options`."""
        return {"root": f"{self.scheme}://127.0.0.1:{self.port}/my%20site", "storage_options": dict(self.login_options)}

    def change(self, files):
        """Writes files, each with a later date than the last, and deletes those given as None."""
        for path, content in files.items():
            file = self.files / path
            self._clock += 2
            if content is None:
                file.unlink()
            else:
                file.parent.mkdir(parents=True, exist_ok=True)
                file.write_bytes(content if isinstance(content, bytes) else content.encode())
                os.utime(file, (self._clock, self._clock))

    def start(self):
        self._running.enter_context(self.serving())

    def stop(self):
        self._running.close()


class Ftp(Remote):
    scheme = "ftp"
    login_options = MappingProxyType({"username": USER, "password": PASSWORD})
    missing_commands = ()
    failing_folder = None
    """The name of a folder for which MLSD answers with a temporary error."""

    def serving(self):
        from pyftpdlib.authorizers import DummyAuthorizer
        from pyftpdlib.handlers import FTPHandler
        from pyftpdlib.ioloop import IOLoop
        from pyftpdlib.servers import FTPServer

        remote = self
        stopping = threading.Event()

        class Handler(FTPHandler):
            authorizer = DummyAuthorizer()
            auth_failed_timeout = 0.001
            proto_cmds = {  # noqa: RUF012
                name: each for name, each in FTPHandler.proto_cmds.items() if name not in remote.missing_commands
            }

            def ftp_MLSD(self, path):
                if os.path.basename(path) == remote.failing_folder:
                    return self.respond("451 Try again later.")
                return super().ftp_MLSD(path)

        Handler.authorizer.add_user(USER, PASSWORD, str(self.files.parent))
        _silence("pyftpdlib")
        server = FTPServer(("127.0.0.1", self.port), Handler, ioloop=IOLoop())

        def serve():
            while not stopping.is_set():
                server.ioloop.loop(0.005, blocking=False)
            server.close_all()

        return in_thread(serve, stopping.set)


class OldFtp(Ftp):
    """A server that, like vsftpd, can list a folder only with LIST."""

    missing_commands = ("MLSD", "MLST")


class WebDav(Remote):
    scheme = "webdav"
    login_options = MappingProxyType({"auth": [USER, PASSWORD]})

    def serving(self):
        from cheroot.wsgi import Server
        from wsgidav.wsgidav_app import WsgiDAVApp

        config = {
            "provider_mapping": {"/": str(self.files.parent)},
            "simple_dc": {"user_mapping": {"*": {USER: {"password": PASSWORD}}}},
            "http_authenticator": {"accept_digest": False, "default_to_digest": False},
            "logging": {"enable": False},
        }
        _silence("wsgidav")
        server = Server(("127.0.0.1", self.port), WsgiDAVApp(config), numthreads=4, shutdown_timeout=0.1)
        server.expiration_interval = 0.02
        server.prepare()
        return in_thread(server.serve, server.stop)


class Nginx(Remote):
    scheme = "http"
    login_options = MappingProxyType({"headers": {"X-Key": "Sesame"}})

    def serving(self):
        folder = self.folder
        (folder / "users").write_text(f"{USER}:{{PLAIN}}{PASSWORD}\n")
        temporary = "".join(
            f"{kind}_temp_path {folder}/temp;" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
        )
        (folder / "nginx.conf").write_text(
            f"daemon off; master_process off; pid {folder}/pid; error_log {folder}/log; events {{}}"
            f"http {{ access_log off; {temporary} map $http_x_key $realm {{ Sesame off; default Files; }}"
            f"server {{ listen 127.0.0.1:{self.port}; root {folder}/files; autoindex on; gzip on; gzip_types *;"
            f"auth_basic $realm; auth_basic_user_file {folder}/users; }} }}"
        )
        return running([needs.program("nginx", "nginx-light"), "-e", "stderr", "-c", folder / "nginx.conf"], self.port)


class S3(Remote):
    def __init__(self, folder):
        super().__init__(folder)
        self.bucket = uuid4().hex
        self._client = Client(_moto())
        assert self._client.put(f"/{self.bucket}").status_code == 200

    def options(self, login=LOGIN):
        endpoint = {"endpoint_url": f"http://127.0.0.1:{self.port}"}
        return {"root": f"s3://{login}@{self.bucket}/my%20site", "storage_options": endpoint}

    def options_with_separate_login(self):
        options = {**self.options()["storage_options"], "key": USER, "secret": PASSWORD}
        return {"root": f"s3://{self.bucket}/my%20site", "storage_options": options}

    def change(self, files):
        signed = {"Authorization": f"AWS4-HMAC-SHA256 Credential={USER}/20200101/us-east-1/s3/aws4_request"}
        for path, content in files.items():
            method = "DELETE" if content is None else "PUT"
            url = quote(f"/{self.bucket}/my site/{path}")
            assert self._client.open(url, method=method, data=content, headers=signed).status_code < 300

    @contextmanager
    def serving(self):
        def check_access_key(environ, start_response):
            """Refuses a wrong key and quotes it in the error, as S3 does. moto alone accepts any key."""
            key = environ.get("HTTP_AUTHORIZATION", "").partition("Credential=")[2].partition("/")[0]
            refusal = Response(f"<Error><Code>InvalidAccessKeyId</Code><Message>Not {key}</Message></Error>", 403)
            return (_moto() if key == USER else refusal)(environ, start_response)

        server = make_server("127.0.0.1", self.port, check_access_key, threaded=True, request_handler=Quiet)
        with in_thread(lambda: server.serve_forever(0.01), server.shutdown):
            yield


class Zip(Remote):
    name = "site [1].zip"

    def options(self):
        return {"root": str(self.folder / self.name)}

    def change(self, files):
        super().change(files)
        self.pack(self.folder / self.name)

    def pack(self, file):
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            for path in self.files.rglob("*"):
                archive.write(path, path.relative_to(self.files))

    @contextmanager
    def serving(self):
        archive = self.folder / self.name
        moved = self.folder / "moved"
        if moved.exists():
            moved.rename(archive)
        yield
        archive.rename(moved)


class Tar(Zip):
    name = "site.tar.gz"

    def pack(self, file):
        with tarfile.open(file, "w:gz", compresslevel=1) as archive:
            archive.add(self.files, ".")


@cache
def _moto():
    from moto.moto_server.werkzeug_app import create_backend_app

    return create_backend_app("s3")


def _silence(name):
    """Turns off a server's own log. It names the users, which would fail the tests that look for leaked logins."""
    logging.getLogger(name).handlers = [logging.NullHandler()]
    logging.getLogger(name).propagate = False
