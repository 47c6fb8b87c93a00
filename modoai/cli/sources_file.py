"""The harvester's TOML file: settings at the top, and a `[[sources]]` table for each source."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl, urlencode, urlsplit

from modoai.cli import config
from modoai.cli.config import DATE, FLAG, LIMIT, NUMBER, TABLE, TEXT, TEXTS
from modoai.exceptions import UsageError
from modoai.harvester.archive.kinds import KINDS
from modoai.harvester.deletion_limit import DeletionLimit
from modoai.harvester.http.options import HEADER_NAME, Options
from modoai.harvester.http.origins import origin
from modoai.harvester.job import HarvestJob
from modoai.harvester.source import Source
from modoai.protocol import arguments
from modoai.protocol.errors import BadArgument

_KINDS = {
    **dict.fromkeys(["index", "contact", "proxy", "ca_file", "language", *KINDS], TEXT),
    **dict.fromkeys(["formats", "sets", "labels"], TEXTS),
    **dict.fromkeys(["delay", "connections", "timeout", "retry_for", "max_wait"], NUMBER),
    **dict.fromkeys(["max_bytes", "max_record_bytes"], NUMBER),
    **dict.fromkeys(["reconcile", "public", "check_login"], FLAG),
    **dict.fromkeys(["from", "until"], DATE),
    **dict.fromkeys(["headers", "set_labels"], TABLE),
    "max_deletions": LIMIT,
}
# A login at the top would be sent to every source.
_OF_ONE_SOURCE = dict.fromkeys(["url", "user", "password", "password_env"], TEXT)
_TABLES = ("sources", "portal", "smtp", "subscriptions")
_STORED_ELSEWHERE = (
    "url",
    "user",
    "formats",
    "index",
    "sets",
    "from",
    "until",
    "labels",
    "set_labels",
    "public",
    "language",
)
"""The store has these with the source's lists and records, so they are not among the settings that it remembers."""
_HAS_SECRET_PROXY = "has_secret_proxy"
"""Is remembered in place of a proxy whose URL has a login."""
_MAX_LANGUAGE_LENGTH = 50
_MAX_CONNECTIONS = 32
_HEADER_VALUE = re.compile(r"[\t\x20-\x7e\xa0-\xff]*")


@dataclass(frozen=True)
class Defaults:
    """The settings at the top of the file."""

    given: Mapping[str, Any] = field(default_factory=dict)
    where: str = ""

    def source(self, url: str, remembered: Mapping[str, Any] = {}) -> Source:
        """Returns a source that the file does not list. These settings override the `remembered` ones."""
        return _source(url, {**remembered, **self.given}, self.where, is_listed=False)


def read(path: Path | None) -> tuple[Defaults, list[Source]]:
    """Returns the defaults for a source that the file does not list, and the sources that it lists."""
    if path is None:
        return Defaults(), []
    top = config.read(path)
    config.refuse_unknown(top, [*_KINDS, *_TABLES], path)
    defaults = _checked({name: top[name] for name in top if name not in _TABLES}, _KINDS, path, str(path))
    _source("", defaults, str(path), is_listed=False)
    sources = []
    for table, where in config.tables(top, "sources", path):
        if "url" not in (own := _checked(table, _KINDS | _OF_ONE_SOURCE, path, where)):
            raise UsageError(f"{where}: url is missing")
        sources.append(_source(base_url(own["url"]), defaults | own, where, is_listed=True))
    return Defaults(defaults, str(path)), sources


def _checked(table: Mapping[str, Any], kinds: Mapping[str, str], path: Path, where: str) -> dict[str, Any]:
    """Returns the table's values, with absolute paths."""
    values = config.checked(table, kinds, where)
    for name in ("ca_file", *KINDS):
        if values.get(name):
            values[name] = os.path.realpath(str(config.beside(path, values[name])))
    if "ca_file" in values and not os.path.isfile(values["ca_file"]):
        raise UsageError(f"{where}: the ca_file {values['ca_file']} does not exist")
    return values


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


def _source(url: str, given: Mapping[str, Any], where: str, *, is_listed: bool) -> Source:
    start, end = given.get("from"), given.get("until")
    check_period(start, end, where)
    check_language(given.get("language"), f"{where}: language")
    jobs = tuple(
        HarvestJob(prefix, given.get("index"), set_spec, start, end, given.get("reconcile", False), is_recurring=True)
        for prefix in given.get("formats") or [None]
        for set_spec in given.get("sets") or [None]
    )
    try:
        limit = DeletionLimit.parse(given["max_deletions"]) if "max_deletions" in given else None
    except ValueError as error:
        raise UsageError(f"{where}: max_deletions: {error}") from None
    by_set = {spec: config.as_kind(labels, TEXTS) for spec, labels in given.get("set_labels", {}).items()}
    if None in by_set.values():
        raise UsageError(f"{where}: set_labels must give {TEXTS} for each set")
    options = _options(given, where)
    return Source(
        url,
        jobs,
        options,
        {"": given.get("labels", []), **by_set} if is_listed else None,
        given.get("public", False),
        max_deletions=limit,
        refusal=_refusal(given, options),
        language=given.get("language", "" if is_listed else None),
        archives={kind: Path(given[kind]) for kind in KINDS if given.get(kind)},
        settings=_without_secrets(given, options),
    )


def _options(given: Mapping[str, Any], where: str) -> Options:
    options = {each.name: given[each.name] for each in fields(Options) if each.name in given}
    if variable := given.get("password_env"):
        options["password"] = os.environ.get(variable)
    for name, value in {"User-Agent": given.get("contact", ""), **given.get("headers", {})}.items():
        if not (HEADER_NAME.fullmatch(name) and isinstance(value, str) and _HEADER_VALUE.fullmatch(value)):
            raise UsageError(f"{where}: the header {name} has a name or a value that HTTP cannot carry")
    if options.get("timeout") == 0:
        raise UsageError(f"{where}: timeout must be above 0")
    connections = options.get("connections", 1)
    if not (isinstance(connections, int) and 1 <= connections <= _MAX_CONNECTIONS):
        raise UsageError(f"{where}: connections must be a whole number from 1 to {_MAX_CONNECTIONS}")
    return Options(**options)


def _refusal(given: Mapping[str, Any], options: Options) -> str | None:
    if given.get("password_env") and options.password is None:
        return f"no password: set the environment variable {given['password_env']}, which password_env names"
    if given.get(_HAS_SECRET_PROXY) and not options.proxy:
        return "its proxy has a login, which the store does not keep, so it needs the file of --config"
    return None


def _without_secrets(given: Mapping[str, Any], options: Options) -> dict[str, Any]:
    settings = {name: value for name, value in given.items() if name not in (*_STORED_ELSEWHERE, "password")}
    if options.headers:
        secret = options.credential_headers
        settings["headers"] = {name: value for name, value in options.headers.items() if name.lower() not in secret}
    if options.proxy:
        settings[_HAS_SECRET_PROXY] = "@" in options.proxy
        if settings[_HAS_SECRET_PROXY]:
            del settings["proxy"]
    return settings
