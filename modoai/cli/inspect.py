"""`modoai inspect`: shows what a repository or a website offers."""

import json
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from modoai.cli import logins, sources_file, terminal
from modoai.exceptions import UsageError, printable
from modoai.harvester import inspection

_LISTS_SHOWN = 20


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("url", metavar="URL", help="a repository, a site, a sitemap or a feed")
    parser.add_argument("--config", metavar="FILE", type=Path, help="a TOML file of sources and settings")
    logins.configure(parser)
    parser.add_argument("--json", action="store_true", help="print one line of JSON")


def run(arguments: Namespace) -> int:
    url = sources_file.base_url(arguments.url)
    defaults, listed = sources_file.read(arguments.config)
    source = logins.with_login(next((each for each in listed if each.url == url), defaults.source(url)), arguments.user)
    if source.refusal:
        raise UsageError(source.refusal)
    found = inspection.inspect(url, source.options)
    print(json.dumps(found) if arguments.json else "\n".join(map(printable, _describe(found))))
    for error in found["errors"]:
        terminal.print_error(error)
    return 1 if found["errors"] else 0


def _describe(found: Mapping[str, Any]) -> Iterator[str]:
    rows = _rows_of_repository(found) if found["protocol"] == inspection.OAI_PMH else _rows_of_website(found)
    for label, values in rows.items():
        for place, value in enumerate(values or ["none"]):
            yield f"{'' if place else label:15}{value}"


def _rows_of_website(found: Mapping[str, Any]) -> dict[str, list[str]]:
    lists = [f"{each['url']}  {each['kind']}" for each in found["lists"]]
    if len(lists) > _LISTS_SHOWN:
        lists[_LISTS_SHOWN:] = [f"… and {len(lists) - _LISTS_SHOWN:,} more"]
    return {
        "Source": [found["source"]],
        "Protocol": [found["protocol"]],
        "Lists": lists,
        "URLs": [f"{found['records']:,}, of which {found['dated']:,} have a date or a digest"],
        "Disallowed": [f"{found['disallowed']:,}"] if found["disallowed"] else [],
        "Crawl-delay": [f"{found['crawl_delay']:g} seconds"] if found["crawl_delay"] else [],
    }


def _rows_of_repository(found: Mapping[str, Any]) -> dict[str, list[str]]:
    sets = [f"{each['spec']}  {each['name']}" for each in found["sets"]]
    if len(sets) == inspection.MAX_SETS:
        sets.append("… and perhaps more")
    return {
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
