"""A Flask site whose notes need a key. modoai asks the app about each file, so it learns that by itself."""

from pathlib import Path

from flask import Flask, Response, abort, request

from modoai import ModOAI

PUBLIC = Path(__file__).resolve().parents[1] / "public"

app = Flask(__name__, static_folder=PUBLIC, static_url_path="")
app.wsgi_app = ModOAI(app.wsgi_app, root=PUBLIC)  # type: ignore[method-assign]


@app.before_request
def guard_the_notes() -> None:
    if request.path.startswith("/notes/") and request.cookies.get("key") != "example":
        abort(403)


@app.get("/")
def home() -> Response:
    return app.send_static_file("index.html")
