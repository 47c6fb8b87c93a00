"""Other people's programs read an archive of a real MkDocs site: pywb in Chromium, wacz and cdxj-indexer."""

import json
import subprocess
import time
from pathlib import Path
from types import SimpleNamespace

import pytest

from tests.support import needs, servers

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("replay")]
EDITIONS = {"first": "rgb(1, 2, 3)", "second": "rgb(4, 5, 6)"}
PYWB_CONFIG = "collections:\n  site:\n    index_paths: web/index.cdxj\n    archive_paths: web/\n"


@pytest.fixture(scope="module")
def tools():
    found = subprocess.run([needs.PROJECT / "scripts/replay-tools", "bin"], capture_output=True, text=True)
    if found.returncode:
        needs.absent("pywb, from `scripts/replay-tools install`")
    return Path(found.stdout.strip())


@pytest.fixture(scope="module")
def captured(tools, tmp_path_factory):
    """The site is built and captured once for each edition. The second has no page `old`."""
    top = tmp_path_factory.mktemp("replay")
    (top / "docs").mkdir(), (top / "site").mkdir()
    (top / "mkdocs.yml").write_text(
        "site_name: Tides\nextra_css: [own.css]\ntheme: {name: mkdocs, highlightjs: false}\n"
    )
    (top / "docs/same.md").write_text("# Same\n"), (top / "docs/old.md").write_text("# Old\n")

    def modoai(*arguments):
        return subprocess.check_output([*servers.MODOAI, *arguments], cwd=top, text=True)

    with servers.served(top / "site", "--state", top / "state") as url:
        for edition, colour in EDITIONS.items():
            (top / "docs/index.md").write_text(f"# Home\nThe {edition} home page.\n")
            (top / "docs/guide.md").write_text(f"# Guide\nThe {edition} guide.\n")
            (top / "docs/own.css").write_text(f"h1 {{ color: {colour} }}")
            subprocess.run([tools / "mkdocs", "build", "--quiet"], cwd=top, check=True)
            modoai("harvest", f"{url}/modoai", "--store", "central", "--archive", "web", "--warc", "site.warc.gz")
            (top / "docs/old.md").unlink(missing_ok=True)
            time.sleep(2)
    times = [json.loads(line)["time"] for line in modoai("history", "--archive", "web", "--json").splitlines()]
    stamps = ["".join(filter(str.isdigit, each)) for each in times]
    return SimpleNamespace(top=top, url=url, times=times, stamps=stamps, modoai=modoai)


@pytest.mark.parametrize("kind", ["archive", "warc"])
def test_pywb_shows_each_capture_with_its_navigation_and_styles(tools, captured, kind):
    from playwright.sync_api import sync_playwright

    chromium, port, folder = needs.program("chromium", "chromium"), servers.free_port(), captured.top
    if kind == "archive":
        (folder / "config.yaml").write_text(PYWB_CONFIG)
    else:
        (folder := folder / "pywb").mkdir()
        for arguments in (["init", "site"], ["add", "site", "../site.warc.gz"]):
            subprocess.run([tools / "wb-manager", *arguments], cwd=folder, check=True)
    command = [tools / "wayback", "--bind", "127.0.0.1", "--port", port]
    with servers.running(command, port, cwd=folder) as pywb, sync_playwright() as driver:
        page = driver.chromium.launch(executable_path=chromium).new_page()
        page.route(lambda url: not url.startswith(pywb), lambda route: route.abort())
        frame = page.frame_locator("#replay_iframe")
        for stamp, (edition, colour) in zip(captured.stamps, EDITIONS.items(), strict=True):
            page.goto(f"{pywb}/site/{stamp}/{captured.url}/")
            frame.get_by_text(f"The {edition} home page.").wait_for()
            frame.get_by_role("link", name="Guide", exact=True).first.click()
            frame.get_by_text(f"The {edition} guide.").wait_for()
            page.wait_for_load_state("networkidle")
            assert frame.locator("h1").evaluate("h1 => getComputedStyle(h1).color") == colour
            assert frame.get_by_role("link", name="Old", exact=True).count() == (edition == "first")
        if kind == "archive":
            texts = [page.request.get(f"{pywb}/site/{each}mp_/{captured.url}/old/").text() for each in captured.stamps]
            assert "<h1" in texts[0] and texts[1].strip() == "status: deleted"


def test_wacz_validate_accepts_the_package(tools, captured):
    captured.modoai("wacz", "site.wacz", "--archive", "web", "--as-of", captured.times[0])
    checked = subprocess.run([tools / "wacz", "validate", "-f", "site.wacz"], cwd=captured.top, capture_output=True)
    assert checked.returncode == 0 and b"the passed WACZ is valid" in checked.stdout


def test_the_index_is_what_cdxj_indexer_makes_of_the_warcs(tools, captured):
    def standard_fields(text):
        lines = (line.split(" ", 2) for line in text.splitlines() if not line.startswith("urn:modoai:"))
        names = "url", "mime", "status", "offset", "length", "filename"
        return sorted(str([key, at, *map(json.loads(fields).get, names)]) for key, at, fields in lines)

    theirs = subprocess.check_output([tools / "cdxj-indexer", captured.top / "web"], text=True)
    ours = standard_fields((captured.top / "web/index.cdxj").read_text())
    assert ours == standard_fields(theirs) and len(ours) > 20
