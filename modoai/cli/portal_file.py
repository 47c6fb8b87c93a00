"""Reads the tables `[portal]`, `[smtp]` and `[[subscriptions]]` from the TOML file that also lists the sources."""

import os
import re
from dataclasses import replace
from email.utils import quote, unquote
from pathlib import Path
from typing import Any

from werkzeug.datastructures import MultiDict

from modoai.cli import config, sources_file
from modoai.cli.config import DATE, NUMBER, TEXT, TEXTS
from modoai.exceptions import UsageError
from modoai.harvester.http.origins import origin
from modoai.harvester.store.store import Store
from modoai.portal import search_params
from modoai.portal.alerts import Smtp, Subscription
from modoai.search import dates, query_filters

_ADDRESS = r"[^\s@<>,;:\"()\\]+@[^\s@<>,;:\"()\\]+"
_PORTS = {"none": 25, "starttls": 587, "tls": 465}
_PORTAL = dict.fromkeys(["name", "base_url", "admin_email", "wordnet"], TEXT)
_SMTP = {**dict.fromkeys(["from", "host", "security", "user", "password_env", "ca_file"], TEXT), "port": NUMBER}
_SUBSCRIPTION = {
    "email": TEXT,
    "query": TEXT,
    "days": NUMBER,
    "written": DATE,
    **dict.fromkeys(search_params.FACETS, TEXTS),
}


def portal_options(path: Path | None) -> dict[str, Any]:
    if path is None:
        return {}
    options = config.checked(config.read(path).get("portal", {}), _PORTAL, f"{path}, [portal]")
    if "base_url" in options:
        origin(options["base_url"])
    if "wordnet" in options:
        options["wordnet"] = config.beside(path, options["wordnet"])
    if not re.fullmatch(_ADDRESS, options.get("admin_email", "a@b")):
        raise UsageError(f"{path}, [portal]: admin_email is not an address")
    return options


def describe_sources(path: Path | None, store: Store) -> None:
    """Copies each source's labels and `public` from the file to the store, so they apply without a harvest."""
    for source in sources_file.read(path)[1] if path else ():
        if (known := store.source_id(source.url)) and source.labels is not None:
            store.describe_source(known, source.labels, source.public)


def smtp(path: Path) -> Smtp:
    where = f"{path}, [smtp]"
    given = config.checked(config.read(path).get("smtp", {}), _SMTP, where)
    sender = given.pop("from", "").strip()
    if not (match := re.fullmatch(rf"{_ADDRESS}|([^<>]*)<({_ADDRESS})>", sender)):
        raise UsageError(f"{where}: from must be the sender's address")
    if match[2]:  # Quote the name. Otherwise a comma or a colon in it would make it a list of addresses.
        sender = f'"{quote(unquote(" ".join(match[1].split())))}" <{match[2]}>'
    if (security := given.get("security", "none")) not in _PORTS:
        raise UsageError(f"{where}: security must be one of {', '.join(_PORTS)}")
    if (variable := given.pop("password_env", None)) and variable not in os.environ:
        raise UsageError(f"{where}: the environment variable {variable} is not set")
    if not 0 < (port := int(given.pop("port", _PORTS[security]))) < 65536:
        raise UsageError(f"{where}: port must be from 1 to 65535")
    password = os.environ[variable] if variable else ""
    if not (given.get("user", "") + password).isascii():
        raise UsageError(f"{where}: the user and the password must be ASCII, since Python's smtplib sends no other")
    given["ca_file"] = config.beside(path, given.get("ca_file"))
    return Smtp(sender, port=port, password=password, **given)


def subscriptions(path: Path) -> list[Subscription]:
    found = []
    for table, where in config.tables(config.read(path), "subscriptions", path):
        given = config.checked(table, _SUBSCRIPTION, where)
        if not re.fullmatch(_ADDRESS, given.get("email", "")):
            raise UsageError(f"{where}: email must be one address")
        if not dates.is_valid(given.get("written", "2000")) or not 1 <= given.get("days", 1) <= query_filters.MAX_DAYS:
            raise UsageError(
                f"{where}: written must be YYYY, YYYY-MM or YYYY-MM-DD, and days from 1 to {query_filters.MAX_DAYS}"
            )
        params = search_params.SearchParams.read(MultiDict({**given, "q": given.get("query", ""), "days": ""}))
        found.append(
            Subscription(given["email"], replace(params, days=int(given.get("days", search_params.ALERT_DAYS))))
        )
    if not found:
        raise UsageError(f"{path} has no [[subscriptions]]")
    return found
