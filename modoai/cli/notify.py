"""`modoai notify`: tells search engines by IndexNow which URLs of a site are new, changed or gone."""

import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.parse import urlsplit

from modoai import database
from modoai.cli import store_options, terminal
from modoai.exceptions import UsageError
from modoai.harvester.http.origins import origin
from modoai.harvester.indexnow import endpoint, key
from modoai.harvester.indexnow.notify import notify
from modoai.harvester.store.notified import KINDS
from modoai.harvester.store.store import FILE_NAME, FORMAT, Store
from modoai.locks import lock


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("url", metavar="SITE_URL", help="the public address of the site, or of its sitemap")
    parser.add_argument("--key", required=True, help="the site's IndexNow key, which it serves at /KEY.txt")
    store_options.configure(parser)
    parser.add_argument(
        "--endpoint", metavar="URL", default=endpoint.DEFAULT_URL, help="where to post the URLs (default: %(default)s)"
    )
    parser.add_argument("--dry-run", action="store_true", help="only print the URLs that would be sent")


def run(arguments: Namespace) -> int:
    key.check_format(arguments.key)
    site_url, endpoint_url = _checked(arguments.url, "SITE_URL"), _checked(arguments.endpoint, "--endpoint")
    with (_store_for_reading if arguments.dry_run else _store_for_writing)(arguments.store) as store:
        report = notify(store, site_url, arguments.key, endpoint_url, sys.stdout if arguments.dry_run else None)
    for error in report.errors:
        terminal.print_error(error)
    if report.is_key_pending:
        terminal.print_notice("The endpoint has taken the URLs, and will check the key later")
    if not arguments.dry_run and (report.counts or not report.errors):
        summary = ", ".join(f"{report.counts[kind]:,} {kind}" for kind in KINDS)
        print(f"{site_url}: {summary}{' (incomplete)' if report.errors else ''}")
    return 1 if report.errors else 0


def _checked(url: str, name: str) -> str:
    if not (url := url.strip()):
        raise UsageError(f"{name} is empty")
    origin(url)
    if "@" in urlsplit(url).netloc:
        raise UsageError(f"{name} has a login in it: remove that, since only what is public is sent")
    return url


@contextmanager
def _store_for_writing(folder: Path) -> Iterator[Store]:
    """Waits for another `notify`, so that two deploys do not send the same URLs."""
    with Store(folder, create=True) as store, lock(folder / "notify.lock"):
        yield store


@contextmanager
def _store_for_reading(folder: Path) -> Iterator[Store]:
    """An empty store takes the place of one that does not exist, or is too old to know of notifications."""
    if (folder / FILE_NAME).exists() and database.format_of_file(folder / FILE_NAME, FORMAT) >= 3:
        with Store(folder, reading=True) as store:
            yield store
    else:
        with TemporaryDirectory(prefix="modoai-notify-") as empty, Store(Path(empty), create=True) as store:
            yield store
