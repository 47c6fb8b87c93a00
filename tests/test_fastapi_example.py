"""The FastAPI example, run as the README of the examples says."""

import os
import sys

import httpx

from modoai import Client
from tests.support.servers import free_port, running
from tests.test_examples import EXAMPLES, FILES, listed


def test_members_upload_and_write_and_each_harvester_gets_what_it_may_see(tmp_path):
    port = free_port()
    command = [sys.executable, "-m", "uvicorn", "--app-dir", EXAMPLES / "fastapi_site", "--port", port, "app:app"]
    variables = {**os.environ, "SITE_PASSWORD": "example", "SITE_DATA": str(tmp_path / "data")}
    with running(command, port, env=variables) as url, httpx.Client(base_url=url) as member:
        assert listed(url) == FILES
        assert member.put("/articles/1", data={"title": "Spam", "body": "spam"}).status_code == 303
        assert member.post("/login", data={"password": "guess"}).status_code == 403
        member.post("/login", data={"password": "example"})
        member.post("/uploads", files={"file": ("minutes.txt", b"private")})
        for title in ("Fog", "Storm"):
            member.put("/articles/1", data={"title": title, "body": "tonight"})
            with Client(f"{url}/modoai") as client:
                assert f">{title}<" in client.get_record(f"{url}/articles/1", "oai_dc").metadata
        cookie = {"Cookie": f"session={member.cookies['session']}"}
        assert listed(url, headers=cookie) == FILES | {"articles/1", "uploads/minutes.txt"}
        assert listed(url) == FILES | {"articles/1"}
