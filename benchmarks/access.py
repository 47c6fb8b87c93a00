"""The cost of checking access to every file: by `.htaccess` rules, and by sub-requests to Flask."""

from collections.abc import Iterator
from pathlib import Path

import flask
from werkzeug.test import create_environ

from benchmarks import sites
from benchmarks.measure import Row, side_by_side, slower
from modoai import ModOAI

RULES = """AuthType Basic
AuthName "Members"
AuthUserFile {users}
Require valid-user
<FilesMatch "\\.(log|ini)$">
    Require all denied
</FilesMatch>
"""


def run(scratch: Path) -> Iterator[Row]:
    site, guarded = sites.linux_doc(), sites.copy_of(sites.linux_doc(), scratch / "guarded")
    paths = [f"/{file.relative_to(site)}" for file in sites.files_in(site)]

    (scratch / "users").write_text("ann:$apr1$abcdefgh$5VEbMkemELfbhC5ck.U.z1\n")
    for folder in sorted(path for path in guarded.rglob("*") if path.is_dir())[::10]:
        (folder / ".htaccess").write_text(RULES.format(users=scratch / "users"))
    plain, ruled = (ModOAI(None, root, state=scratch / f"state-{root.name}") for root in (site, guarded))
    assert sites.full_list(ruled) < sites.full_list(ruled, auth=("ann", "pw")) == len(paths)
    ours, without = side_by_side(lambda: sites.full_list(ruled, auth=("ann", "pw")), lambda: sites.full_list(plain))
    yield slower("A list with `.htaccess` in every tenth folder, logged in", ours, "with none", without, 1.3)

    app, environ = flask.Flask("site", static_folder=site, static_url_path="").wsgi_app, create_environ()
    wrapped = ModOAI(app, site, state=scratch / "state-flask")

    def ask_flask() -> None:
        for path in paths:
            app({**environ, "PATH_INFO": path}, lambda status, headers: None).close()

    assert sites.full_list(wrapped) == len(paths)
    ours, alone = side_by_side(lambda: sites.full_list(wrapped), ask_flask, rounds=15)
    yield slower("A list through Flask", ours, "the sub-requests alone", alone, 1.3)
