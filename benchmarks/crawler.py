"""Runs nginx, and the crawler that a harvest is compared with: wget, then lxml and Whoosh."""

import socket
import subprocess
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

from lxml import etree, html
from whoosh import analysis, fields, index


def nginx(site: Path, scratch: Path) -> AbstractContextManager[str]:
    return _nginx(scratch, f"root {site};")


def load_balancer(ports: list[int], scratch: Path) -> AbstractContextManager[str]:
    """Sends requests to the ports in turn. It tries the next port only if a connection fails."""
    servers = "".join(f"server 127.0.0.1:{port} max_fails=0;" for port in ports)
    location = "location / { proxy_pass http://site; proxy_set_header Host $http_host; proxy_max_temp_file_size 0; }"
    return _nginx(scratch, location, f"upstream site {{ {servers} }}")


@contextmanager
def _nginx(scratch: Path, in_server: str, in_http: str = "") -> Iterator[str]:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    temporary = "".join(f"{kind}_temp_path {scratch};" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
    (config := scratch / f"nginx{port}.conf").write_text(
        f"daemon off; master_process off; pid {config}.pid; events {{}}"
        f"http {{ access_log off; sendfile on; {temporary} {in_http}"
        f"include /etc/nginx/mime.types; server {{ listen 127.0.0.1:{port}; {in_server} }} }}"
    )
    with subprocess.Popen(["/usr/sbin/nginx", "-e", "/dev/null", "-c", config]) as server:
        try:
            time.sleep(0.3)
            yield f"http://127.0.0.1:{port}/"
        finally:
            server.terminate()


def wget_command(url: str, folder: Path) -> list[str]:
    return ["wget", "-q", "-r", "-N", "--no-if-modified-since", "--no-proxy", "-nH", "-P", str(folder), url]


def wget(url: str, folder: Path) -> None:
    assert subprocess.run(wget_command(url, folder)).returncode in (0, 8)  # A few links are broken.


def index_pages(crawled: Path, folder: Path) -> None:
    """Indexes the HTML pages and the text files, which are the files that a harvest indexes."""
    folder.mkdir()
    schema = fields.Schema(path=fields.STORED, text=fields.TEXT(analysis.StemmingAnalyzer(), phrase=False))
    with index.create_in(folder, schema).writer(limitmb=512) as writer:
        for page in crawled.rglob("*.html"):
            root = html.parse(page).getroot()
            etree.strip_elements(root, "script", "style", with_tail=False)
            writer.add_document(path=str(page), text=root.text_content())
        for file in crawled.rglob("*.txt"):
            writer.add_document(path=str(file), text=file.read_text(errors="replace"))
