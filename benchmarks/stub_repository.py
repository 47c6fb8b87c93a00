"""Repositories that cost next to nothing to run, so that the harvester is what is measured."""

import multiprocessing
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

Answer = Callable[[dict[str, str]], bytes]
_DC = 'xmlns:o="http://www.openarchives.org/OAI/2.0/oai_dc/" xmlns:dc="http://purl.org/dc/elements/1.1/"'


@contextmanager
def answering(answer: Answer) -> Iterator[str]:
    """Serves `answer` in a separate process, and yields the base URL."""

    class Handler(BaseHTTPRequestHandler):
        protocol_version, disable_nagle_algorithm = "HTTP/1.1", True

        def do_GET(self) -> None:
            body = answer(dict(parse_qsl(urlsplit(self.path).query)))
            self.send_response_only(200)
            self.send_header("Content-Type", "text/xml; charset=utf-8")
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        process = multiprocessing.get_context("fork").Process(target=server.serve_forever)
        process.start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/oai"
        finally:
            process.kill()


def papers(count: int, describe: Callable[[int], tuple[str, str]], page: int = 1000) -> Answer:
    """Returns a repository of `count` records.

    `describe` maps a record's number to its escaped title and description.
    """

    def record(number: int) -> str:
        title, description = describe(number)
        return (
            f"<record><header><identifier>oai:papers:{number}</identifier><datestamp>2020-01-01</datestamp></header>"
            f"<metadata><o:dc {_DC}><dc:title>{title}</dc:title><dc:description>{description}</dc:description>"
            f"<dc:date>{1980 + number % 40}</dc:date><dc:type>kind {number % 7}</dc:type></o:dc></metadata></record>"
        )

    def answer(arguments: dict[str, str]) -> bytes:
        start = int(arguments.get("resumptionToken", 0))
        end = min(start + page, count)
        inner = "<repositoryName>Papers</repositoryName><deletedRecord>persistent</deletedRecord>"
        if (verb := arguments["verb"]) != "Identify":
            token = f"<resumptionToken>{end if end < count else ''}</resumptionToken>"
            inner = "".join([*map(record, range(start, end)), token])
        return (
            '<OAI-PMH xmlns="http://www.openarchives.org/OAI/2.0/"><responseDate>2021-01-01T00:00:00Z</responseDate>'
            f"<{verb}>{inner}</{verb}></OAI-PMH>"
        ).encode()

    return answer
