"""`modoai inspect`: shows what a repository offers."""

import json
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from modoai.cli import logins, sources_file, terminal
from modoai.exceptions import UsageError, printable
from modoai.harvester.oai import inspection
from modoai.harvester.schedule import Source


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("url", metavar="URL", help="a repository, or a site that has one")
    parser.add_argument("--config", metavar="FILE", type=Path, help="a TOML file of sources and settings")
    logins.configure(parser)
    parser.add_argument("--json", action="store_true", help="print one line of JSON")


def run(arguments: Namespace) -> int:
    url = sources_file.base_url(arguments.url)
    defaults, listed = sources_file.read(arguments.config) if arguments.config else (Source(""), [])
    source = logins.with_login(
        next((each for each in listed if each.url == url), replace(defaults, url=url)), arguments.user
    )
    if source.missing_login:
        raise UsageError(source.missing_login)
    found = inspection.inspect(url, source.options)
    print(json.dumps(found) if arguments.json else "\n".join(map(printable, _describe(found))))
    for error in found["errors"]:
        terminal.print_error(error)
    return 1 if found["errors"] else 0


def _describe(found: Mapping[str, Any]) -> Iterator[str]:
    sets = [f"{each['spec']}  {each['name']}" for each in found["sets"]]
    if len(sets) == inspection.MAX_SETS:
        sets.append("… and perhaps more")
    rows = {
        "Name": [found["name"]],
        "Endpoint": [found["source"]],
        "Contact": found["admin_emails"],
        "Records": ["not stated" if found["records"] is None else f"{found['records']:,}"],
        "Earliest": [found["earliest_datestamp"]],
        "Granularity": [found["granularity"]],
        "Deletions": [found["deleted_record"]],
        "Formats": [f"{each['prefix']}  {each['namespace']}" for each in found["formats"]],
        "Index formats": found["index_prefixes"],
        "Sets": sets,
        "Repairs": [f"{kind} ({count})" for kind, count in found["repairs"].items()],
    }
    for label, values in rows.items():
        for place, value in enumerate(values or ["none"]):
            yield f"{'' if place else label:15}{value}"
