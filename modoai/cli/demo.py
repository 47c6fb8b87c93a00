import logging
import shlex
import shutil
import tempfile
import threading
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from contextlib import chdir, contextmanager, suppress
from pathlib import Path
from wsgiref.types import WSGIApplication

from werkzeug.serving import make_server

from modoai.cli import main
from modoai.exceptions import ModoaiError
from modoai.portal.app import Portal
from modoai.provider.web.middleware import ModOAI

EXAMPLE_SITE = Path(__file__).with_name("example_site")


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("--serve", action="store_true", help="then keep the site and its portal up")


def run(arguments: Namespace) -> int:
    with tempfile.TemporaryDirectory(prefix="modoai-demo-") as folder, chdir(folder):
        site = Path(shutil.copytree(EXAMPLE_SITE, "site", copy_function=shutil.copyfile))
        (site / ".env").write_text("SECRET_KEY=not for harvesters\n")
        with _serving(ModOAI(None, site, state="state")) as url:
            endpoint = f"{url}/modoai"
            print(f"Serving a copy of the example site at {url}/")
            _run_step(
                "These are its files. It also has a .env, which stays hidden.",
                f"harvest {endpoint} --store central --urls",
            )
            _run_step("Harvest titles and word counts. No file is downloaded.", f"harvest {endpoint} --store central")
            _run_step("Search them.", "search 'spring tides' --store central --limit 3")

            (site / "notes/fog.txt").write_text("In fog, the horn sounds twice every minute.\n")
            (site / "notes/log.txt").unlink()
            _run_step("One file has now been added, and one deleted.", "harvest --store central")
            _run_step("The new file is found.", "search 'fog horn' --store central --limit 3")
            _run_step("Nothing has changed since.", "harvest --store central")
            if arguments.serve:
                with _serving(Portal("central", name="modoai demo")) as portal, suppress(KeyboardInterrupt):
                    print(f"\nThe portal is at {portal}/ until you press Ctrl-C", flush=True)
                    threading.Event().wait()
    print("\nTo offer a folder of your own: modoai serve FOLDER")
    return 0


def _run_step(comment: str, command: str) -> None:
    print(f"\n# {comment}\n$ modoai {command}", flush=True)
    if main(shlex.split(command)):
        raise ModoaiError("the demo stopped at that command")


@contextmanager
def _serving(app: WSGIApplication) -> Iterator[str]:
    logging.getLogger("werkzeug").setLevel(logging.WARNING)
    server = make_server("127.0.0.1", 0, app, threaded=True)
    threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
    try:
        yield f"http://127.0.0.1:{server.server_port}"
    finally:
        server.shutdown()
