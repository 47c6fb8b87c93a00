"""Reads the status, the dates and the headers of an HTTP response."""

from email.utils import mktime_tz, parsedate_tz
from functools import lru_cache

from urllib3 import BaseHTTPResponse

from modoai.harvester.errors import HarvestError

GONE_STATUSES = (401, 403, 404, 410)
"""A page that we may no longer fetch counts as gone too, so that our copy of it does not stay public."""


def headers_to_keep(response: BaseHTTPResponse) -> tuple[tuple[str, str], ...]:
    """Returns the headers that an archive stores. A cookie is left out, since it may be a secret."""
    return tuple(each for each in response.headers.items() if each[0].lower() != "set-cookie")


def status_error(response: BaseHTTPResponse) -> HarvestError:
    """Returns the error for a response with an unexpected status."""
    hint = {401: "; give the right user and password", 404: "; check the URL"}.get(response.status, "")
    return HarvestError(f"the server answered {response.status} {response.reason}{hint}")


def sent_at(response: BaseHTTPResponse) -> int | None:
    """Returns the response's `Date` header as a Unix time."""
    return next((http_time(date) for date in reversed(response.headers.getlist("Date"))), None)


@lru_cache(maxsize=64)
def http_time(value: str) -> int | None:
    try:
        parsed = parsedate_tz(value)
        return mktime_tz(parsed) if parsed else None
    except (ValueError, OverflowError):
        return None
