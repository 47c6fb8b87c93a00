"""The harvester's TOML file: settings at the top, and a `[[sources]]` table for each source."""

import os
import re
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl, urlencode, urlsplit

from modoai.cli import config
from modoai.cli.config import DATE, FLAG, LIMIT, NUMBER, TABLE, TEXT, TEXTS
from modoai.exceptions import UsageError
from modoai.harvester.deletion_limit import DeletionLimit
from modoai.harvester.http.options import Options
from modoai.harvester.http.origins import origin
from modoai.harvester.job import HarvestJob
from modoai.harvester.schedule import Source
from modoai.protocol import arguments
from modoai.protocol.errors import BadArgument

_KINDS = {
    **dict.fromkeys(["index", "contact", "proxy", "ca_file", "language"], TEXT),
    **dict.fromkeys(["formats", "sets", "labels"], TEXTS),
    **dict.fromkeys(["delay", "timeout", "retry_for", "max_wait", "max_bytes", "max_record_bytes"], NUMBER),
    **dict.fromkeys(["reconcile", "public", "check_login"], FLAG),
    **dict.fromkeys(["from", "until"], DATE),
    **dict.fromkeys(["headers", "set_labels"], TABLE),
    "max_deletions": LIMIT,
}
# A login at the top would be sent to every source.
_OF_ONE_SOURCE = dict.fromkeys(["url", "user", "password", "password_env"], TEXT)
_TABLES = ("sources", "portal", "smtp", "subscriptions")
_MAX_LANGUAGE_LENGTH = 50
_HEADER_NAME = re.compile(r"[!#$%&'*+.^_`|~0-9A-Za-z-]+")
_HEADER_VALUE = re.compile(r"[\t\x20-\x7e\xa0-\xff]*")


def read(path: Path) -> tuple[Source, list[Source]]:
    """Returns the defaults for a source that the file does not list, and the sources that it lists."""
    top = config.read(path)
    config.refuse_unknown(top, [*_KINDS, *_TABLES], path)
    defaults = config.checked({name: top[name] for name in top if name not in _TABLES}, _KINDS, str(path))
    sources = []
    for table, where in config.tables(top, "sources", path):
        if "url" not in (own := config.checked(table, _KINDS | _OF_ONE_SOURCE, where)):
            raise UsageError(f"{where}: url is missing")
        sources.append(_source(base_url(own["url"]), defaults | own, path, where))
    return _source("", defaults, path, str(path)), sources


def base_url(text: str) -> str:
    """Checks a repository's URL, and removes OAI-PMH arguments from it.

    People often paste the URL of a whole request.
    """
    origin(text := text.strip())
    url = urlsplit(text)
    if "@" in url.netloc:
        raise UsageError(f"the URL at {url.hostname} has a login in it, which would be stored: use --user")
    pairs = parse_qsl(url.query, keep_blank_values=True)
    query = (
        urlencode([pair for pair in pairs if pair[0] not in arguments.NAMES]) if "verb" in dict(pairs) else url.query
    )
    return url._replace(query=query, fragment="").geturl()


def check_period(start: str | None, end: str | None, where: str) -> None:
    try:
        arguments.period(start, end)
    except BadArgument as error:
        raise UsageError(f"{where}: {error}") from None


def check_language(language: str | None, where: str) -> None:
    if language and (len(language) > _MAX_LANGUAGE_LENGTH or not language.isprintable()):
        raise UsageError(f"{where} must be the code or the name of a language, such as de or German")


def _source(url: str, given: Mapping[str, Any], path: Path, where: str) -> Source:
    start, end = given.get("from"), given.get("until")
    check_period(start, end, where)
    check_language(given.get("language"), f"{where}: language")
    jobs = tuple(
        HarvestJob(prefix, given.get("index"), set_spec, start, end, given.get("reconcile", False), is_recurring=True)
        for prefix in given.get("formats") or [None]
        for set_spec in given.get("sets") or [None]
    )
    options = {field.name: given[field.name] for field in fields(Options) if field.name in given}
    if "ca_file" in given:
        options["ca_file"] = config.beside(path, given["ca_file"])
        if not os.path.isfile(options["ca_file"]):
            raise UsageError(f"{where}: the ca_file {options['ca_file']} does not exist")
    missing_login = None
    if variable := given.get("password_env"):
        options["password"] = os.environ.get(variable)
        if options["password"] is None:
            missing_login = f"no password: set the environment variable {variable}, which password_env names"
    try:
        limit = DeletionLimit.parse(given["max_deletions"]) if "max_deletions" in given else None
    except ValueError as error:
        raise UsageError(f"{where}: max_deletions: {error}") from None
    for name, value in {"User-Agent": given.get("contact", ""), **given.get("headers", {})}.items():
        if not (_HEADER_NAME.fullmatch(name) and isinstance(value, str) and _HEADER_VALUE.fullmatch(value)):
            raise UsageError(f"{where}: the header {name} has a name or a value that HTTP cannot carry")
    if options.get("timeout") == 0:
        raise UsageError(f"{where}: timeout must be above 0")
    by_set = {spec: config.as_kind(labels, TEXTS) for spec, labels in given.get("set_labels", {}).items()}
    if None in by_set.values():
        raise UsageError(f"{where}: set_labels must give {TEXTS} for each set")
    labels = {"": given.get("labels", []), **by_set} if url else None
    return Source(
        url,
        jobs,
        Options(**options),
        labels,
        given.get("public", False),
        max_deletions=limit,
        missing_login=missing_login,
        language=given.get("language", "" if url else None),
    )
