"""The key by which a search engine knows that the site's owner is speaking."""

import re
from contextlib import closing
from functools import partial
from typing import NamedTuple
from urllib.parse import urljoin

from modoai.exceptions import UsageError
from modoai.harvester.errors import HarvestError
from modoai.harvester.http.connection import Connection
from modoai.harvester.http.options import Options

_KEY = re.compile(r"[A-Za-z0-9-]{8,128}")
_MAX_FILE_BYTES = 1000


class KeyFile(NamedTuple):
    key: str
    url: str


def check_format(key: str) -> None:
    if not _KEY.fullmatch(key):
        raise UsageError("the key must be 8 to 128 ASCII letters, digits or dashes: `openssl rand -hex 16` makes one")


def find_file(key: str, folder: str, options: Options) -> KeyFile:
    """Looks at the top of the host, and then in the site's folder, where the file counts for the URLs below it."""
    problems = {}
    with closing(Connection(folder, options)) as connection:
        for url in dict.fromkeys([urljoin(folder, f"/{key}.txt"), f"{folder}{key}.txt"]):
            try:
                problems[url] = connection.with_retries(partial(_problem_with, connection, url, key))
            except HarvestError as error:
                raise HarvestError(f"the key file {url} cannot be read: {error}") from None
            if not problems[url]:
                return KeyFile(key, url)
    found = " and ".join(f"{url} {problem}" for url, problem in problems.items())
    raise HarvestError(
        f"{found}. To add the key file, run `echo {key} > {key}.txt` in the site's top folder, and deploy"
    )


def _problem_with(connection: Connection, url: str, key: str) -> str:
    with connection.get_file(url) as response:
        if response.status != 200:
            return f"answers {response.status}"
        text = response.read(_MAX_FILE_BYTES).decode("utf-8-sig", "replace")
    return "" if text.strip() == key else "has something else than the key"
