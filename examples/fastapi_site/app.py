"""A FastAPI site with public files, articles in a database, and uploads that only members may get.

Set `SITE_PASSWORD` to the members' password. The database and the uploads are kept in the folder `SITE_DATA`.
"""

import html
import os
import secrets
import shutil
import sqlite3
from collections.abc import Awaitable, Callable
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Any

from fastapi import FastAPI, Form, HTTPException, Request, Response, UploadFile
from fastapi.responses import HTMLResponse, RedirectResponse
from fastapi.staticfiles import StaticFiles
from starlette.middleware.sessions import SessionMiddleware

from modoai.asgi import ModOAI

PUBLIC = Path(__file__).resolve().parents[1] / "public"
DATA = Path(os.environ.get("SITE_DATA", Path(__file__).with_name("data")))
UPLOADS = DATA / "uploads"
PASSWORD = os.environ["SITE_PASSWORD"]


def query(sql: str, *values: object) -> list[Any]:
    with closing(sqlite3.connect(DATA / "site.sqlite")) as database, database:
        return database.execute(sql, values).fetchall()


def article_pages() -> list[tuple[str, datetime]]:
    """modoai calls this in a thread of its own, so it may block."""
    rows = query("SELECT number, edited FROM articles")
    return [(f"/articles/{number}", datetime.fromisoformat(edited)) for number, edited in rows]


UPLOADS.mkdir(parents=True, exist_ok=True)
query("CREATE TABLE IF NOT EXISTS articles (number INTEGER PRIMARY KEY, title TEXT, body TEXT, edited TEXT)")

app = FastAPI()
app.add_middleware(ModOAI, root={"/": PUBLIC, "/uploads": UPLOADS}, pages=article_pages, login_url="/login")


# This is added after ModOAI, and so runs outside it. modoai's requests for files pass through it all the same.
@app.middleware("http")
async def require_login(request: Request, call_next: Callable[[Request], Awaitable[Response]]) -> Response:
    needs_login = request.method == "PUT" or "uploads" in request.scope["path"].split("/")
    if needs_login and not request.session.get("is_member"):
        return RedirectResponse("/login", 303)
    return await call_next(request)


# With several workers, or to keep logins over a restart, use a fixed key.
app.add_middleware(SessionMiddleware, secret_key=secrets.token_hex())


@app.get("/login", response_class=HTMLResponse)
def login_form() -> str:
    return '<title>Log in</title><form method="post"><input type="password" name="password"><button>Log in</button>'


@app.post("/login")
def log_in(request: Request, password: Annotated[str, Form()]) -> Response:
    if not secrets.compare_digest(password.encode(), PASSWORD.encode()):
        raise HTTPException(403)
    request.session["is_member"] = True
    return RedirectResponse("/", 303)


@app.post("/uploads")
def upload(file: UploadFile) -> str:
    name = Path(file.filename or "").name
    if not name or name.startswith("."):
        raise HTTPException(400)
    with (UPLOADS / name).open("wb") as target:
        shutil.copyfileobj(file.file, target)
    return f"/uploads/{name}"


@app.put("/articles/{number}")
def save_article(number: int, title: Annotated[str, Form()], body: Annotated[str, Form()]) -> None:
    query("REPLACE INTO articles VALUES (?, ?, ?, ?)", number, title, body, datetime.now(UTC).isoformat())


@app.get("/articles/{number}", response_class=HTMLResponse)
def article(number: int) -> str:
    for title, body in query("SELECT title, body FROM articles WHERE number = ?", number):
        return f"<!doctype html><title>{html.escape(title)}</title><p>{html.escape(body)}"
    raise HTTPException(404)


app.mount("/uploads", StaticFiles(directory=UPLOADS))
app.mount("/", StaticFiles(directory=PUBLIC, html=True))
