"""Posts URLs to an IndexNow endpoint. See https://www.indexnow.org/documentation."""

import json
from collections.abc import Sequence
from urllib.parse import urlsplit

from modoai.harvester.errors import HarvestError, TransientError
from modoai.harvester.http.connection import Connection
from modoai.harvester.http.options import Options
from modoai.harvester.http.responses import status_error
from modoai.harvester.indexnow.key import KeyFile

DEFAULT_URL = "https://api.indexnow.org/indexnow"
MAX_URLS = 10_000
"""The protocol's limit for one request."""
_RECEIVED, _KEY_NOT_YET_CHECKED = 200, 202
_REFUSALS = {
    400: "it finds the request malformed; check that --endpoint is an IndexNow endpoint",
    403: "it does not accept the key; check that anybody on the internet can fetch the key file",
    422: "it says that the URLs are not the host's, or that the key has a wrong form; give the site's public address",
}


class IndexNowEndpoint:
    def __init__(self, url: str, key_file: KeyFile, options: Options) -> None:
        self.is_key_pending = False
        """Whether the endpoint has taken URLs, but has yet to check the key."""
        self._url = url
        self._key_file = key_file
        self._connection = Connection(url, options)

    def close(self) -> None:
        self._connection.close()

    def submit(self, urls: Sequence[str]) -> None:
        """Raises HarvestError unless the endpoint has accepted the URLs."""
        key, location = self._key_file
        body = json.dumps({"host": urlsplit(location).netloc, "key": key, "keyLocation": location, "urlList": urls})
        self._connection.with_retries(lambda: self._post(body.encode()))

    def _post(self, body: bytes) -> None:
        try:
            with self._connection.post(self._url, body, "application/json; charset=utf-8") as response:
                status = response.status
        except TransientError as error:
            if error.is_answer and error.retry_after is None:
                raise HarvestError(str(error)) from None  # 429 means that it suspects spam, so we must not insist.
            raise
        if status in _REFUSALS:
            raise HarvestError(f"{status_error(response)}: {_REFUSALS[status]}")
        if status not in (_RECEIVED, _KEY_NOT_YET_CHECKED):
            raise HarvestError(f"the server answered {status} {response.reason}; check --endpoint")
        self.is_key_pending = status == _KEY_NOT_YET_CHECKED
