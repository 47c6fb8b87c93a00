"""Decides which failures are temporary, and repeats a request that met one."""

import random
import ssl
import time
from collections.abc import Callable
from typing import TypeVar
from urllib.parse import urlsplit

from lxml import etree
from urllib3 import BaseHTTPResponse, exceptions

from modoai.harvester.errors import HarvestError, TransientError
from modoai.harvester.http.options import Options
from modoai.harvester.http.responses import http_time, sent_at, status_error
from modoai.logs import log
from modoai.protocol.headers import BUSY

_FIRST_PAUSE = 0.5
_LONGEST_PAUSE = 20.0
_TRIES_TO_CONNECT = 3
"""The limit for an address that has never answered. It is more likely mistyped than down for a moment."""
_WAITS_PAST_RETRY_FOR = 3
_SECONDS_PAST_RETRY_FOR = 10
"""However short `retry_for` is, `Retry-After` is obeyed at least that many times, and for this long."""
_JITTER = 0.5
_LONGEST_JITTERED_WAIT = 60
_EXPLANATION_BYTES = 2000
_EXPLANATION_LENGTH = 400

Result = TypeVar("Result")


class _AskedToWait(TransientError):
    """A modoai site has no worker free, or its app has a rate limit. Nothing is broken, so `max_wait` applies."""


class _Unreachable(TransientError):
    pass


def with_retries(
    attempt: Callable[[], Result], options: Options, has_answered: Callable[[], bool], on_retry: Callable[[], None]
) -> Result:
    """Calls `attempt` again after each TransientError. Raises HarvestError when the time for that is up.

    `has_answered` says whether the server has ever sent a response.
    """
    started = time.monotonic()
    pause = _FIRST_PAUSE
    tries = 0
    while True:
        try:
            return attempt()
        except TransientError as error:
            tries += 1
            elapsed = time.monotonic() - started
            if error.retry_after is None:
                wait = pause
                pause = min(pause * 2, _LONGEST_PAUSE)
                mistyped = isinstance(error, _Unreachable) and not has_answered()
                give_up = elapsed + wait > options.retry_for or (mistyped and tries >= _TRIES_TO_CONNECT)
            elif error.retry_after > options.max_wait:
                asked = f"it asks for a wait of {error.retry_after:.0f} seconds"
                raise HarvestError(f"{error}; {asked}, which would pass max_wait ({options.max_wait:g})") from None
            else:
                wait = max(error.retry_after, _FIRST_PAUSE)
                if wait < _LONGEST_JITTERED_WAIT:
                    # Harvesters that were refused at the same moment must not all come back at the same moment.
                    wait += random.uniform(0, _JITTER)
                give_up = _has_waited_enough(error, tries, elapsed, options)
            if give_up:
                raise HarvestError(f"{error} (tried {tries} times)" if tries > 1 else str(error)) from None
            log.info("%s; trying again in %.1f s", error, wait)
            on_retry()
            time.sleep(wait)


def _has_waited_enough(error: TransientError, tries: int, elapsed: float, options: Options) -> bool:
    """Whether to give up on a server that keeps sending `Retry-After`."""
    if tries == 1 or elapsed < options.retry_for:
        return False
    if elapsed >= options.max_wait:
        return True
    return not isinstance(error, _AskedToWait) and tries > _WAITS_PAST_RETRY_FOR and elapsed >= _SECONDS_PAST_RETRY_FOR


def raise_if_transient(response: BaseHTTPResponse) -> None:
    if response.status in (408, 429) or response.status >= 500:
        explanation = _explanation(response) if response.status == 503 else ""
        message = f'{status_error(response)}: "{explanation}"' if explanation else str(status_error(response))
        kind = _AskedToWait if BUSY in response.headers else TransientError
        raise kind(message, _retry_after(response), is_answer=True)


def _explanation(response: BaseHTTPResponse) -> str:
    """Returns the text of an error response if it is short, or else "".

    It reads only once, so that a slow body causes no delay.
    """
    try:
        body = response.read1(_EXPLANATION_BYTES, decode_content=True)
    except exceptions.HTTPError:
        return ""
    text = body.decode(errors="replace")
    if text.lstrip().startswith("<"):
        root = etree.fromstring(text.encode(), etree.HTMLParser(encoding="utf-8"))
        if root is None:
            return ""
        etree.strip_elements(root, "head", "script", "style", with_tail=False)
        text = " ".join(root.itertext())
    text = " ".join(text.split())
    is_short = len(body) < _EXPLANATION_BYTES and len(text) <= _EXPLANATION_LENGTH
    return text if is_short and text.isprintable() else ""


def _retry_after(response: BaseHTTPResponse) -> float | None:
    value = response.headers.get("Retry-After", "").strip()
    if value.isascii() and value.isdigit():
        return float(value)
    if (then := http_time(value)) is None:
        return None
    # Use the server's clock, which may differ from ours.
    return max(0, then - (sent_at(response) or time.time()))


def translate_error(error: exceptions.HTTPError, url: str, options: Options) -> HarvestError:
    """Returns our own error for one of urllib3's. It is a TransientError if another try may succeed."""
    cause = error.args[0] if error.args else None
    match error:
        case exceptions.SSLError() if isinstance(cause, ssl.SSLCertVerificationError):
            return HarvestError(f"the certificate is not trusted ({cause.verify_message}); name its CA in ca_file")
        case exceptions.LocationValueError():
            return HarvestError(f"{url} cannot be requested: {error}")
        case exceptions.NewConnectionError():
            reason = getattr(error.__cause__, "strerror", None) or error
            return _Unreachable(f"cannot connect to {urlsplit(url).netloc} ({reason})")
        case exceptions.ProxyError():
            return _Unreachable(f"the proxy failed ({error.original_error})")
        case exceptions.SSLError():
            return _Unreachable(f"TLS failed ({cause})")
        case exceptions.TimeoutError():
            return TransientError(f"no answer within {options.timeout:g} seconds")
        case exceptions.DecodeError():
            return TransientError("the response's compression is damaged")
    return TransientError(f"the connection broke ({error.args[-1] if error.args else error!r})")
