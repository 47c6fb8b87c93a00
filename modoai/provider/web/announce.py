"""Registers the site with registry nodes. A background thread keeps trying until each node has accepted it."""

import logging
import threading
import time
from contextlib import suppress
from http.client import HTTPException
from urllib.error import HTTPError
from urllib.parse import urlencode
from urllib.request import urlopen

from modoai.logs import log_once
from modoai.provider.settings import Settings

FIRST_PAUSE, LONGEST_PAUSE = 1.0, 3600
TIMEOUT_SECONDS = 30


def announce_to_registries(settings: Settings) -> None:
    if settings.announce and not settings.base_url:
        log_once("the site is not announced, since that needs base_url")
    for node in settings.announce if settings.base_url else ():
        arguments = f"{node.removesuffix('/urls')}/urls", f"{settings.base_url}{settings.mount_url_path}"
        threading.Thread(target=_keep_trying, args=arguments, name="modoai-announce", daemon=True).start()


def _keep_trying(registry: str, endpoint: str) -> None:
    """A 400 is tried again too. The node checks the site before it accepts it, and the site may not be up yet."""
    pause = FIRST_PAUSE
    while True:
        time.sleep(pause)
        if not (reason := _submit(registry, endpoint)):
            log_once(f"{endpoint} is registered at {registry}", logging.INFO)
            return
        log_once(f"the site cannot be announced at {registry} yet: {reason}")
        pause = min(pause * 2, LONGEST_PAUSE)


def _submit(registry: str, endpoint: str) -> str | None:
    """Returns why the node did not register the site, or None if it is registered now."""
    try:
        with urlopen(registry, urlencode({"baseURL": endpoint}).encode(), TIMEOUT_SECONDS) as response:
            # After a redirect, urllib has asked for the list and submitted nothing.
            return None if response.url == registry else f"it has moved to {response.url}"
    except HTTPError as refusal:
        with refusal, suppress(OSError, HTTPException):
            return (
                None if refusal.code == 409 else f"{refusal.code} {refusal.read(300).decode(errors='replace').strip()}"
            )
        return str(refusal)
    except (OSError, HTTPException) as fault:
        return str(fault) or repr(fault)
